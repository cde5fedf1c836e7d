"""Coretree in Mininet. docs/learning/python-api.md lists what is public."""

from mininet_topos.api import Lab
from mininet_topos.nodes import CoretreeRouter, wait_for_routers
from mininet_topos.topos import CoretreeTopo

__all__ = ["CoretreeRouter", "CoretreeTopo", "Lab", "wait_for_routers"]
