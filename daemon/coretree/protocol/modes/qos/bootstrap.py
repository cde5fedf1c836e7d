"""The bootstrap router's side of one group: registrations, rosters, and the word to switch (the DCSP paper, III.B).

It selects nothing itself. It hands the members one snapshot to select from, waits until all of them are
on the trees they chose, and only then tells the senders to use those.
"""

from enum import Enum, auto

from coretree.protocol.common.journal import Topic
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.selection import NO_SELECTION, Selection
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Activate, MemberRow, Register, Registered, Roster, Selected

MAX_PARTICIPANTS = 512
GATHER_FOR, GATHER_AT_MOST = 0.02, 0.2
ROUND_TIMEOUT, ROUND_TIMEOUT_PER_MEMBER = 1.5, 0.1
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
        self._roster: Roster | None = None
        self._answers: dict[RouterId, Selection] = {}
        self._state = RoundState.IDLE
        self._active: Activate | None = None
        self._gather = context.debounce(GATHER_FOR, GATHER_AT_MOST, self._start_round)
        self._round_timer = context.timer(self._start_round)
        self._remind_timer = context.timer(self._remind)

    @property
    def settled(self) -> bool:
        return self._state is RoundState.IDLE and not self._behind()

    @property
    def selection(self) -> Selection:
        return Selection(self._active.cores, self._active.standby) if self._active else NO_SELECTION

    def close(self) -> None:
        for timer in (self._gather, self._round_timer, self._remind_timer):
            timer.cancel()

    def register(self, router: RouterId, entry: Register) -> None:
        known = self.entries.get(router)
        if not known and len(self.entries) >= MAX_PARTICIPANTS:
            text = f"{self._group} already has {MAX_PARTICIPANTS} routers, the most that mode qos selects for"
            self._services.context.journal.warn("limit_qos_routers", text)
            return
        self._services.routed.send(router, Registered(self._group, entry.revision))
        if entry.interfaces or entry.sender:
            self.entries[router], self._heard_at[router] = entry, self._services.context.clock.now
            self._remind_timer.within(REMIND_AFTER if known else 0)
            if not known or known.revision != entry.revision:
                self._changed()
        elif known:
            self._remove(router)

    def drop_the_gone(self) -> None:
        long_ago = self._services.context.clock.now - REGISTRATION_LIFETIME
        for router in list(self.entries):
            if not self._services.presence.is_present(router) or self._heard_at[router] < long_ago:
                self._remove(router)

    def receive_answer(self, router: RouterId, answer: Selected) -> None:
        if self._roster and answer.serial == self._roster.serial and router in self.entries:
            self._answers[router] = Selection(answer.cores, answer.standby)
            self._finish_if_agreed()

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
        self._round_timer.restart(ROUND_TIMEOUT + ROUND_TIMEOUT_PER_MEMBER * len(members))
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
        agreed = len(selections) == 1
        if agreed:
            self._activate(roster.serial, selections.pop())
        self._enter(RoundState.IDLE if agreed and self._state is RoundState.SELECTING else RoundState.GATHERING)

    def _activate(self, serial: int, selection: Selection) -> None:
        context = self._services.context
        self._active = Activate(self._group, serial, selection.standby, selection.cores)
        context.journal.log(Topic.SELECTION, f"cores of {self._group} are {context.listed(selection.cores) or 'none'}")
        self._remind()

    def _behind(self) -> list[RouterId]:
        serial = self._active.serial if self._active else 0
        return [router for router, entry in self.entries.items() if serial and entry.active != serial]

    def _remind(self) -> None:
        self._remind_timer.cancel()
        for router in self._behind():
            assert self._active
            self._services.routed.send(router, self._active)
            self._remind_timer.within(REMIND_AFTER)
