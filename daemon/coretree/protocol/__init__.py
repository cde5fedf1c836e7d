"""The router, with no I/O and no clock. `router.Router` is the way in."""
