"""Shared trees, and the plans that call for them."""
