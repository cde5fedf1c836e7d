"""Reads what users type, forgiving its form and naming the place of each mistake."""
