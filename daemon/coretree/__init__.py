"""A multicast router that elects its own cores."""

__version__ = "1.1.0"
