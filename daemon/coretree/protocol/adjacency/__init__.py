"""Neighbours: finding them, noticing their loss, and talking to them reliably."""
