"""The core-selection schemes, by the names that configurations use."""

import importlib
from collections import UserDict
from typing import Any

from coretree.protocol.modes.base import Mode


class ModeTable(UserDict[str, Any]):
    """Each name's class. One that is given as "module:Class" is imported when it is first looked up."""

    def __getitem__(self, name: str) -> type[Mode]:
        if isinstance(self.data[name], str):
            module, _, class_name = self.data[name].partition(":")
            self.data[name] = getattr(importlib.import_module(module, __name__), class_name)
        mode: type[Mode] = self.data[name]
        return mode


MODES = ModeTable(
    backbone=".backbone:Backbone",
    single=".single:Single",
    locality=".locality:Locality",
    spread=".spread:Spread",
    qos=".qos:Qos",
    hash=".hashed:Hashed",
    redundant=".redundant:Redundant",
    source=".source:SourceSpecific",
)
# Every router has these. Any other must be negotiated.
RELEASE_1_0_MODES = frozenset({"backbone", "single", "locality", "spread", "qos", "hash"})
