"""The MFIB that the router wants, and how soon a change to it must reach the kernel."""

from collections.abc import Callable
from enum import IntEnum
from itertools import count
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.slices import GROUPS_PER_SLICE
from coretree.protocol.mfib.entries import NO_ENTRIES, Entries, SourceFilters
from coretree.protocol.mfib.group_set import EditLog, Elements, FlowSet, GroupSet

LAZY_DELAY = 0.2


class Urgency(IntEnum):
    # It only takes away what neighbours have stopped using, and can keep out of the way of a repair.
    LAZY = 0
    NOW = 1
    # Packets about to be sent tell neighbours that it is already in place.
    BEFORE_SENDING = 2


class MfibUpdate(NamedTuple):
    entries: Entries
    # What may have entered or left each set since the last update.
    edits: Elements
    install_first: bool


class Mfib:
    def __init__(self, context: Context) -> None:
        self.entries = NO_ENTRIES
        self._stale = True
        self._urgency = Urgency.NOW
        self._edits = EditLog()
        self._serials = count(1)
        self._invalidations = 0
        # Traffic is moving to a backup, or may be about to, and is lost meanwhile. No other work may go first.
        self.is_failing_over = False
        self._lazy_timer = context.timer(lambda: self.invalidate(Urgency.NOW))

    @property
    def settled(self) -> bool:
        return not self._lazy_timer.running

    @property
    def version(self) -> int:
        """Rises with every change to what is wanted, installed yet or not."""
        return self._invalidations + self._edits.count

    @property
    def has_a_slice_to_install(self) -> bool:
        return self._edits.size >= GROUPS_PER_SLICE

    def new_set(self, purpose: str) -> GroupSet:
        """Edits to it are lazy, unless `expedite` follows them."""
        return GroupSet(self._edits, f"{purpose}_{next(self._serials)}")

    def new_flow_set(self, purpose: str) -> FlowSet:
        return FlowSet(self._edits, f"{purpose}_{next(self._serials)}")

    def new_source_filters(self) -> SourceFilters:
        return SourceFilters(self.new_set("including"), self.new_flow_set("sources"))

    def invalidate(self, urgency: Urgency) -> None:
        """The entries must be drawn again."""
        self._stale = True
        self._invalidations += 1
        self.expedite(urgency)

    def expect_failover(self) -> None:
        """Other routers may be waiting for the packets that are ready to leave."""
        self.is_failing_over = True

    def fail_over(self, urgency: Urgency = Urgency.NOW) -> None:
        self.is_failing_over = True
        self.invalidate(urgency)

    def expedite(self, urgency: Urgency = Urgency.NOW) -> None:
        self._urgency = max(self._urgency, urgency)

    def publish(self, draw: Callable[[], Entries]) -> MfibUpdate | None:
        """What to install now, if anything."""
        if self.has_a_slice_to_install:
            self.expedite()
        urgency, self._urgency, self.is_failing_over = self._urgency, Urgency.LAZY, False
        if not urgency:
            if self._stale or self._edits.touched:
                self._lazy_timer.within(LAZY_DELAY)
            return None
        self._lazy_timer.cancel()
        if self._stale or self._edits.emptiness_changed:
            self.entries, self._stale = draw(), False
        return MfibUpdate(self.entries, self._edits.take(), install_first=urgency is Urgency.BEFORE_SENDING)
