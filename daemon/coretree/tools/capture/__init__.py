"""Reads captures, and dissects Coretree's packets."""
