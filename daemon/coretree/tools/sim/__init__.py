"""The daemon's routers on a virtual clock, with a checker watching every change."""
