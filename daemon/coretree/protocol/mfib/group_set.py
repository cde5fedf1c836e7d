"""Sets of groups that the MFIB's entries refer to. A join then changes one element, and no entry."""

from collections.abc import Iterable

from coretree.wire.addresses import Group


class EditLog:
    """Which groups may have entered or left which sets, so that only differences are installed."""

    def __init__(self) -> None:
        self.touched: dict[GroupSet, set[Group]] = {}
        # Entries leave out whatever depends on an empty set, so they must then be drawn again.
        self.emptiness_changed = False

    def record(self, group_set: "GroupSet", groups: set[Group], emptiness_changed: bool) -> None:
        self.touched.setdefault(group_set, set()).update(groups)
        self.emptiness_changed |= emptiness_changed

    def take(self) -> "dict[GroupSet, set[Group]]":
        touched, self.touched, self.emptiness_changed = self.touched, {}, False
        return touched


class GroupSet:
    __slots__ = ("_edits", "groups", "name")

    def __init__(self, edits: EditLog, name: str) -> None:
        self._edits = edits
        self.name = name
        self.groups: set[Group] = set()

    def add(self, groups: Iterable[Group]) -> set[Group]:
        """Returns those that were not in it."""
        added = set(groups) - self.groups
        if added:
            self._edits.record(self, added, emptiness_changed=not self.groups)
            self.groups |= added
        return added

    def remove(self, groups: Iterable[Group]) -> set[Group]:
        """Returns those that were in it."""
        removed = self.groups.intersection(groups)
        if removed:
            self.groups -= removed
            self._edits.record(self, removed, emptiness_changed=not self.groups)
        return removed
