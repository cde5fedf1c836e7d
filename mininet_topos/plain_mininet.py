"""Mininet's own classes, imported without `distutils`.

Mininet takes one class from it, to compare versions of Open vSwitch. Where setuptools provides it, that one import
loads all of setuptools, which would be a fifth of a lab's imports.
"""

import importlib
import sys
from types import SimpleNamespace
from typing import Any

__all__ = ["Intf", "Link", "Mininet", "Node", "Topo"]
_DEFERRED = "distutils.version"


def _strict_version(text: str) -> Any:
    return importlib.import_module(_DEFERRED).StrictVersion(text)


_stand_in: Any = SimpleNamespace(StrictVersion=_strict_version)
sys.modules.setdefault(_DEFERRED, _stand_in)
try:
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Node
    from mininet.topo import Topo
finally:
    if sys.modules[_DEFERRED] is _stand_in:
        del sys.modules[_DEFERRED]
