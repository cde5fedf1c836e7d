"""Inspection. Importing this package teaches scapy to dissect Coretree's packets."""

from coretree.capture.layers import LAYERS, Coretree

__all__ = ["LAYERS", "Coretree"]
