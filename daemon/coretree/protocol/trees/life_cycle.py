"""Make before break (RFC 3209, 2.5): the one way in which trees that carry traffic are replaced.

Members are on the trees of every set held, and senders on those of one. So no packet is lost or doubled while a new set
is built, senders move to it, and the old one drains. Plans, the selections of mode qos and the instances of a source
tree are such sets. Each kind says only when a set is built, how long it may wait, and what happens then.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from enum import Enum, auto
from typing import Generic, TypeVar

from coretree.protocol.common.context import Context
from coretree.wire.messages import TreeId


class SetState(Enum):
    # Members are joining its trees.
    BUILDING = auto()
    # They have, as far as this router must wait for.
    READY = auto()
    # It is the one for senders to use.
    ACTIVE = auto()
    # It is replaced. Members stay until the last senders have left, and their packets have arrived.
    DRAINING = auto()


class TreeSet:
    def __init__(self, key: Hashable) -> None:
        self.key = key
        self.state = SetState.BUILDING
        # When it was begun, when it entered its state, and when its time in that is up.
        self.begun_at = self.since = self.due = -math.inf
        # Those of its trees whose roots have been given up, for good.
        self.failed: frozenset[TreeId] = frozenset()

    @property
    def is_pending(self) -> bool:
        return self.state in (SetState.BUILDING, SetState.READY)

    def backup_of(self, tree: TreeId) -> TreeId | None:
        """A tree that members are on already, and that can do without this one's root."""
        return None

    def give_up(self, trees: Iterable[TreeId]) -> None:
        self.failed = self.failed.union(trees)

    def for_senders(self, trees: Iterable[TreeId]) -> list[TreeId]:
        """Each of these, or its backup if it has failed."""
        chosen = (self.backup_of(tree) if tree in self.failed else tree for tree in trees)
        return [tree for tree in dict.fromkeys(chosen) if tree and tree not in self.failed]


_Set = TypeVar("_Set", bound=TreeSet)


class LifeCycle(ABC, Generic[_Set]):
    """The sets that succeed one another for one purpose."""

    def __init__(self, context: Context) -> None:
        self._context = context
        # Oldest first.
        self.held: dict[Hashable, _Set] = {}
        self.active: _Set | None = None
        self._deadline_timer = context.timer(self._check_deadlines)

    @abstractmethod
    def is_built(self, pending: _Set) -> bool: ...

    @abstractmethod
    def deadline(self, inactive: _Set) -> float:
        """By which it should have left its state. It is asked again then: a network that has slowed gets more time."""

    @abstractmethod
    def _timed_out(self, overdue: _Set) -> None:
        """A set that is left as it is times out again after a while."""

    @property
    def pending(self) -> list[_Set]:
        return [each for each in self.held.values() if each.is_pending]

    def _begin(self, new: _Set) -> _Set:
        """In place of any with its key."""
        self._remove(new.key)
        self.held[new.key] = new
        new.begun_at = new.since = self._context.clock.now
        self._watch(new)
        return new

    def _find_ready(self) -> list[_Set]:
        """Returns those that have just become so. One that is no longer built goes back to building."""
        building = [each for each in self.pending if each.state is SetState.BUILDING]
        for each in self.pending:
            self._enter(each, SetState.READY if self.is_built(each) else SetState.BUILDING)
        return [each for each in building if each.state is SetState.READY]

    def _activate(self, chosen: _Set) -> None:
        old, self.active = self.active, chosen
        if old and old is not chosen:
            self._drain([old])
        self._enter(chosen, SetState.ACTIVE)

    def _drain(self, replaced: Iterable[_Set]) -> None:
        for each in replaced:
            self._enter(each, SetState.DRAINING)

    def _remove(self, key: Hashable) -> None:
        if self.held.pop(key, None) is self.active:
            self.active = None

    def _clear(self) -> None:
        self.held, self.active = {}, None
        self._deadline_timer.cancel()

    def _enter(self, tree_set: _Set, state: SetState) -> None:
        if state is not tree_set.state:
            tree_set.state, tree_set.since = state, self._context.clock.now
            self._watch(tree_set)

    def _watch(self, tree_set: _Set) -> None:
        tree_set.due = math.inf if tree_set is self.active else self.deadline(tree_set)
        self._deadline_timer.by(tree_set.due)

    def _check_deadlines(self) -> None:
        now = self._context.clock.now
        for each in list(self.held.values()):
            if each.due <= now and self.deadline(each) <= now:
                each.due = now + self._context.timing.linger
                self._timed_out(each)
            elif each.due <= now:
                self._watch(each)
        self._deadline_timer.by(min((each.due for each in self.held.values()), default=math.inf))
