"""Importing this module teaches scapy to dissect Coretree's packets."""

from coretree.tools.capture.layers import LAYERS, Coretree

__all__ = ["LAYERS", "Coretree"]
