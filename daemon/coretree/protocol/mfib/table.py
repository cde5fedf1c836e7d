"""The forwarding table that a router wants, in terms that the kernel and the simulator both follow.

A packet enters by an inlet: an interface, and the label in its source MAC (none, for a host's packet).
It is copied to each of the inlet's outputs whose conditions its group meets.
"""

from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from coretree.wire.addresses import FIRST_GROUP, LAST_GROUP

# Programs on the router's own node count as hosts on this interface.
LOCAL = "lo"
EVERY_GROUP = (FIRST_GROUP, LAST_GROUP)
# In hello intervals: just short of the time after which neighbours give a router up.
LEASE = 3


class Table:
    def __init__(self) -> None:
        self.inlets: dict[Inlet, tuple[Output, ...]] = {}
        # Interfaces shared with other routers. Their hosts are served only while this router's control
        # packets keep leaving there, so that a frozen daemon does not double its successor's traffic.
        self.leased: frozenset[str] = frozenset()
        self.needs_rebuild = True
        # Whatever only takes away what neighbours have already stopped using can wait a moment, and so
        # keep out of the way of a repair. Nothing else can.
        self.urgent = True
        # Whether packets about to be sent tell neighbours that a change is already in place.
        self.promised = False
        self.edited: dict[GroupSet, None] = {}
        self._serials = count(1)

    def reshape(self, urgently: bool = True, promised: bool = True) -> None:
        self.needs_rebuild = True
        self.urgent |= urgently
        self.promised |= urgently and promised

    def new_set(self, purpose: str) -> "GroupSet":
        return GroupSet(self, f"{purpose}_{next(self._serials)}")

    def take_edits(self) -> "dict[GroupSet, set[int]]":
        """The groups that may have entered or left each set since the last call."""
        edits = {group_set: group_set.take_touched() for group_set in self.edited}
        self.edited.clear()
        return edits


class GroupSet:
    """A set of groups that outputs refer to. It records its edits, so that only differences are installed."""

    __slots__ = ("_table", "_touched", "groups", "name")

    def __init__(self, table: Table, name: str) -> None:
        self._table = table
        self.name = name
        self.groups: set[int] = set()
        self._touched: set[int] = set()

    def add(self, groups: Iterable[int]) -> set[int]:
        """Returns those that were not in it."""
        added = set(groups) - self.groups
        if added:
            self._note(added, reshapes=not self.groups)
            self.groups |= added
        return added

    def remove(self, groups: Iterable[int]) -> set[int]:
        """Returns those that were in it."""
        removed = self.groups.intersection(groups)
        if removed:
            self.groups -= removed
            self._note(removed, reshapes=not self.groups)
        return removed

    def take_touched(self) -> set[int]:
        touched, self._touched = self._touched, set()
        return touched

    def _note(self, groups: set[int], reshapes: bool) -> None:
        self._touched |= groups
        self._table.edited[self] = None
        # Outputs that depend on an empty set are left out of the table.
        self._table.needs_rebuild |= reshapes


class Inlet(NamedTuple):
    interface: str
    label: bytes | None


class Output(NamedTuple):
    """To a neighbour, with its MAC and the label it gave us; or, with neither, to the hosts there."""

    interface: str
    mac: bytes | None = None
    label: bytes | None = None
    inside: tuple[GroupSet, ...] = ()
    outside: GroupSet | None = None
    span: tuple[int, int] = EVERY_GROUP

    def carries(self, group: int) -> bool:
        return (
            self.span[0] <= group <= self.span[1]
            and all(group in group_set.groups for group_set in self.inside)
            and not (self.outside and group in self.outside.groups)
        )
