"""A multicast router that elects its own cores."""

__version__ = "1.2.0"
