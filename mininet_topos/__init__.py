"""Coretree in Mininet. docs/learning/python-api.md lists what is public."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["CoretreeRouter", "CoretreeTopo", "Lab", "wait_for_routers"]
_MODULES = {"CoretreeRouter": "nodes", "CoretreeTopo": "topos", "Lab": "api", "wait_for_routers": "nodes"}

if TYPE_CHECKING:
    from mininet_topos.api import Lab
    from mininet_topos.nodes import CoretreeRouter, wait_for_routers
    from mininet_topos.topos import CoretreeTopo


def __getattr__(name: str) -> Any:
    """On demand, because `coretree exec` and the lab's helper processes need none of them."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]
