"""Routes to every router, and what travels along them."""
