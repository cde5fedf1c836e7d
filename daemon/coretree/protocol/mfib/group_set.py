"""Sets of groups, or of flows, that the MFIB's entries refer to. A join then changes one element, and no entry."""

from collections.abc import Iterable, Set
from typing import Any, Generic, TypeVar

from coretree.protocol.common.slices import GROUPS_PER_SLICE
from coretree.wire.addresses import Flow, Group, Source

_Key = TypeVar("_Key", Group, Flow)
# For each set, some of its groups or flows.
Elements = dict["KeySet[Any]", set[Any]]


class EditLog:
    """Which keys may have entered or left which sets, so that only differences are installed."""

    def __init__(self) -> None:
        self.touched: Elements = {}
        # Entries leave out whatever depends on an empty set, and keep a large one ready: they must be drawn again.
        self.emptiness_changed = False
        self.count = 0

    def record(self, key_set: "KeySet[_Key]", keys: set[_Key], emptiness_changed: bool) -> None:
        self.touched.setdefault(key_set, set()).update(keys)
        self.emptiness_changed |= emptiness_changed
        self.count += 1

    @property
    def size(self) -> int:
        return sum(map(len, self.touched.values()))

    def take(self) -> Elements:
        touched, self.touched, self.emptiness_changed = self.touched, {}, False
        return touched


class KeySet(Generic[_Key]):
    __slots__ = ("__weakref__", "_edits", "keys", "name")

    def __init__(self, edits: EditLog, name: str) -> None:
        self._edits = edits
        self.name = name
        self.keys: set[_Key] = set()

    @property
    def is_large(self) -> bool:
        """Whether it would take more than a slice to install."""
        return len(self.keys) > GROUPS_PER_SLICE

    @staticmethod
    def admits(keys: Set[Any], group: Group, source: Source | None) -> bool:
        """Whether a set of this kind, with these keys, has such a packet. With no source, any will do."""
        return group in keys

    @staticmethod
    def can_hold(key: Group | Flow) -> bool:
        """Whether it is of this set's kind, and can be routed."""
        return not isinstance(key, Flow) and key.is_routable

    def add(self, keys: Iterable[_Key]) -> set[_Key]:
        """Returns those that were not in it."""
        added = set(keys) - self.keys
        if added:
            was_empty, was_large = not self.keys, self.is_large
            self.keys |= added
            self._edits.record(self, added, was_empty or was_large != self.is_large)
        return added

    def remove(self, keys: Iterable[_Key]) -> set[_Key]:
        """Returns those that were in it."""
        removed = self.keys.intersection(keys)
        if removed:
            self.keys -= removed
            self._edits.record(self, removed, emptiness_changed=not self.keys)
        return removed

    def replace(self, keys: set[_Key]) -> set[_Key]:
        """Returns those that came or went."""
        return self.remove(self.keys - keys) | self.add(keys)


class GroupSet(KeySet[Group]):
    __slots__ = ("groups",)

    def __init__(self, edits: EditLog, name: str) -> None:
        super().__init__(edits, name)
        self.groups = self.keys


class FlowSet(KeySet[Flow]):
    __slots__ = ()

    @staticmethod
    def admits(keys: Set[Any], group: Group, source: Source | None) -> bool:
        return any(flow.group == group for flow in keys) if source is None else (source, group) in keys

    @staticmethod
    def can_hold(key: Group | Flow) -> bool:
        return isinstance(key, Flow) and key.group.is_routable and key.source.family is key.group.family
