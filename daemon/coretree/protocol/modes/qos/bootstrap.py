"""The bootstrap router's side of one group: registrations, rosters, and the word to switch (the DCSP paper, III.B).

It selects nothing itself. It hands the members one snapshot to select from, waits until all of them are
on the trees they chose, and only then tells the senders to use those.
"""

import math
from enum import Enum, auto

from coretree.protocol.common.journal import Problem, Topic
from coretree.protocol.common.timers import Debounce
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import longest_round
from coretree.protocol.modes.qos.selection import NO_SELECTION, Selection
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Activate, MemberRow, Register, Registered, Roster, Selected

MAX_PARTICIPANTS = 512
GATHER_FOR, GATHER_AT_MOST = 0.02, 0.2
REMIND_AFTER = 0.3
REGISTRATION_LIFETIME = 35.0


class RoundState(Enum):
    IDLE = auto()
    # Registrations have changed, and more may follow.
    GATHERING = auto()
    # The members have a roster, and have yet to answer.
    SELECTING = auto()
    # So they have, but registrations have changed since it was drawn up.
    OUTDATED = auto()


class Registry:
    def __init__(self, services: Services, group: Group) -> None:
        self._services = services
        self._group = group
        context = services.context
        self.entries: dict[RouterId, Register] = {}
        self._heard_at: dict[RouterId, float] = {}
        self._gone_since: dict[RouterId, float] = {}
        self._roster: Roster | None = None
        self._answers: dict[RouterId, Selection] = {}
        self._state = RoundState.IDLE
        self._active: Activate | None = None
        self._gone_cores: set[RouterId] = set()
        self._gather = Debounce(context.clock, GATHER_FOR, GATHER_AT_MOST, self._start_round)
        self._round_timer = context.timer(self._start_round)
        self._remind_timer = context.timer(self._remind)
        self._gone_timer = context.timer(self.drop_the_gone)

    @property
    def settled(self) -> bool:
        return self._state is RoundState.IDLE and not self._behind() and not self._gone_timer.running

    @property
    def selection(self) -> Selection:
        return Selection(self._active.cores, self._active.standby) if self._active else NO_SELECTION

    def close(self) -> None:
        for timer in (self._gather, self._round_timer, self._remind_timer, self._gone_timer):
            timer.cancel()

    def register(self, router: RouterId, entry: Register) -> None:
        known = self.entries.get(router)
        if not known and len(self.entries) >= MAX_PARTICIPANTS:
            text = f"{self._group} already has {MAX_PARTICIPANTS} routers, the most that mode qos selects for"
            problem = Problem("limit_qos_routers", f"{text}: give it another mode", group=self._group)
            self._services.context.journal.warn(problem)
            return
        self._services.routed.send(router, Registered(self._group, entry.revision))
        if entry.interfaces or entry.sender:
            self.entries[router], self._heard_at[router] = entry, self._services.context.clock.now
            has_changed = not known or known.revision != entry.revision
            # One that comes back from another bootstrap router has ignored what we told it meanwhile.
            self._remind_timer.within(0 if has_changed and self._is_behind(entry) else self._remind_after)
            if entry.disputed and self._active and entry.active == self._active.serial:
                self._end_selection()
            if has_changed:
                self._changed()
        elif known:
            self._remove(router)

    def drop_the_gone(self) -> None:
        """A selection without a member cuts it off, so one that has no route gets time to come back, or to notice."""
        context, is_present = self._services.context, self._services.presence.is_present
        now = context.clock.now
        if self._roster and any(map(is_present, self._gone_since)):
            self._round_timer.restart(0)  # it has missed its roster
        self._gone_since = {r: self._gone_since.get(r, now) for r in self.entries if not is_present(r)}
        self._watch_cores()
        for router in list(self.entries):
            drop_at = self._gone_since.get(router, math.inf) + context.timing.switchover
            if now >= min(drop_at, self._heard_at[router] + REGISTRATION_LIFETIME + context.timing.reply):
                self._remove(router)
            else:
                self._gone_timer.by(drop_at)

    def receive_answer(self, router: RouterId, answer: Selected) -> None:
        if self._roster and answer.serial == self._roster.serial and router in self.entries:
            self._answers[router] = Selection(answer.cores, answer.standby)
            self._finish_if_agreed()

    def _watch_cores(self) -> None:
        """Routers give up a core that is gone for good, so one that returns must not be handed to a newcomer."""
        is_present, (cores, standby) = self._services.presence.is_present, self.selection
        if any(map(is_present, self._gone_cores)):
            self._end_selection()
            self._changed()
        else:
            self._gone_cores.update(core for core in (*cores, standby) if core and not is_present(core))

    def _end_selection(self) -> None:
        """Routers may disagree on which of its cores are left. Senders can fall back on our own tree with no loss."""
        self._activate(self._services.context.nonce(), NO_SELECTION)

    def _remove(self, router: RouterId) -> None:
        del self.entries[router], self._heard_at[router]
        self._changed()
        self._finish_if_agreed()

    def _changed(self) -> None:
        self._enter(RoundState.OUTDATED if self._roster else RoundState.GATHERING, self._roster)

    def _enter(self, state: RoundState, roster: Roster | None = None) -> None:
        self._state, self._roster = state, roster
        if roster is None:
            self._round_timer.cancel()
        if state is RoundState.GATHERING:
            self._gather.poke()

    def _start_round(self) -> None:
        entries = sorted(self.entries.items())
        members = tuple(MemberRow(router, e.bound_ms, e.interfaces) for router, e in entries if e.interfaces)
        senders = tuple(router for router, entry in entries if entry.sender)
        # Each attempt has a number of its own, so that answers to an abandoned one count for nothing.
        serial = self._services.context.nonce()
        if not members or not senders:
            self._enter(RoundState.IDLE)
            # Routers may still follow a selection from an earlier bootstrap router.
            if self.selection.cores or (not self._active and any(entry.active for _, entry in entries)):
                self._activate(serial, NO_SELECTION)
            return
        roster = Roster(self._group, serial, members, senders)
        self._answers = {}
        self._enter(RoundState.SELECTING, roster)
        self._round_timer.restart(longest_round(self._services.context.timing, roster))
        for member in members:
            self._services.routed.send(member.router, roster)

    def _finish_if_agreed(self) -> None:
        roster = self._roster
        if roster is None:
            return
        entries = self.entries
        members = [m.router for m in roster.members if m.router in entries and entries[m.router].interfaces]
        if not all(router in self._answers for router in members):
            return
        selections = {self._answers[router] for router in members}
        # Senders would switch before a member that came after the roster is on the new trees.
        has_newcomer = sum(entry.interfaces > 0 for entry in entries.values()) > len(members)
        agreed = len(selections) == 1 and not has_newcomer
        if agreed:
            self._activate(roster.serial, selections.pop())
        self._enter(RoundState.IDLE if agreed and self._state is RoundState.SELECTING else RoundState.GATHERING)

    def _activate(self, serial: int, selection: Selection) -> None:
        context = self._services.context
        self._gone_cores = set()
        self._active = Activate(self._group, serial, selection.standby, selection.cores)
        context.journal.log(Topic.SELECTION, f"cores of {self._group} are {context.listed(selection.cores) or 'none'}")
        self._remind()

    @property
    def _remind_after(self) -> float:
        return REMIND_AFTER + self._services.context.timing.reply

    def _is_behind(self, entry: Register) -> bool:
        return self._active is not None and entry.active != self._active.serial

    def _behind(self) -> list[RouterId]:
        return [router for router, entry in self.entries.items() if self._is_behind(entry)]

    def _remind(self) -> None:
        self._remind_timer.cancel()
        for router in self._behind():
            assert self._active
            self._services.routed.send(router, self._active)
            self._remind_timer.within(self._remind_after)
