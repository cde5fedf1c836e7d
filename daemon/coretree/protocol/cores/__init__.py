"""Which routers are the cores, and whether the first of them is alive."""
