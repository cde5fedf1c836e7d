"""Searches for faults that break a guarantee: at random, or every single one in turn."""
