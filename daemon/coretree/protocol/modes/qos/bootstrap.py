"""The bootstrap router's side of one group: registrations, rosters, and the word to switch.

It selects nothing itself. It hands the members one snapshot to select from, waits until all of them are
on the trees they chose, and only then tells the senders to use those.
"""

from coretree.protocol.common.log import Kind
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.selection import Selection
from coretree.wire.addresses import dotted
from coretree.wire.messages import Activate, MemberRow, Register, Registered, Roster, Selected

MAX_PARTICIPANTS = 512
GATHER_FOR, GATHER_AT_MOST = 0.02, 0.2
ROUND_TIMEOUT, ROUND_TIMEOUT_PER_MEMBER = 1.5, 0.1
REMIND_AFTER = 0.3
REGISTRATION_LIFETIME = 35.0


class Registry:
    def __init__(self, services: Services, group: int) -> None:
        self._services = services
        self._group = group
        context = services.context
        self.entries: dict[int, Register] = {}
        self._heard_at: dict[int, float] = {}
        self._roster: Roster | None = None
        self._answers: dict[int, Selection] = {}
        self._outdated = False
        self._active: Activate | None = None
        self._gather = context.debounce(GATHER_FOR, GATHER_AT_MOST, self._start_round)
        self._round_timer = context.timer(self._start_over)
        self._remind_timer = context.timer(self._remind)

    @property
    def busy(self) -> bool:
        return self._gather.running or self._roster is not None or bool(self._behind())

    @property
    def selection(self) -> Selection:
        return Selection(self._active.cores, self._active.standby) if self._active else Selection((), 0)

    def close(self) -> None:
        for timer in (self._gather, self._round_timer, self._remind_timer):
            timer.cancel()

    def register(self, router: int, entry: Register) -> None:
        known = self.entries.get(router)
        if not known and len(self.entries) >= MAX_PARTICIPANTS:
            text = f"{dotted(self._group)} already has {MAX_PARTICIPANTS} routers, the most that mode qos selects for"
            self._services.context.warn("limit_qos_routers", text)
            return
        self._services.mail.send(router, Registered(self._group, entry.revision))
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
            if not self._services.election.is_present(router) or self._heard_at[router] < long_ago:
                self._remove(router)

    def receive_answer(self, router: int, answer: Selected) -> None:
        if self._roster and answer.serial == self._roster.serial and router in self.entries:
            self._answers[router] = Selection(answer.cores, answer.standby)
            self._finish_if_agreed()

    def _remove(self, router: int) -> None:
        del self.entries[router], self._heard_at[router]
        self._changed()
        self._finish_if_agreed()

    def _changed(self) -> None:
        self._outdated = True
        if self._roster is None:
            self._gather.poke()

    def _start_over(self) -> None:
        self._roster = None
        self._start_round()

    def _start_round(self) -> None:
        self._outdated = False
        entries = sorted(self.entries.items())
        members = tuple(MemberRow(router, e.bound_ms, e.interfaces) for router, e in entries if e.interfaces)
        senders = tuple(router for router, entry in entries if entry.sender)
        # Each attempt has a number of its own, so that answers to an abandoned one count for nothing.
        serial = self._services.context.nonce()
        if not members or not senders:
            # Routers may still follow a selection from an earlier bootstrap router.
            if self.selection.cores or (not self._active and any(entry.active for _, entry in entries)):
                self._activate(serial, Selection((), 0))
            return
        self._roster, self._answers = Roster(self._group, serial, members, senders), {}
        self._round_timer.restart(ROUND_TIMEOUT + ROUND_TIMEOUT_PER_MEMBER * len(members))
        for member in members:
            self._services.mail.send(member.router, self._roster)

    def _finish_if_agreed(self) -> None:
        roster = self._roster
        if roster is None:
            return
        entries = self.entries
        members = [m.router for m in roster.members if m.router in entries and entries[m.router].interfaces]
        if not all(router in self._answers for router in members):
            return
        self._roster = None
        self._round_timer.cancel()
        selections = {self._answers[router] for router in members}
        if len(selections) == 1:
            self._activate(roster.serial, selections.pop())
        else:
            self._outdated = True
        if self._outdated:
            self._gather.poke()

    def _activate(self, serial: int, selection: Selection) -> None:
        context = self._services.context
        self._active = Activate(self._group, serial, selection.standby, selection.cores)
        context.log(Kind.SELECTION, f"cores of {dotted(self._group)} are {context.listed(selection.cores) or 'none'}")
        self._remind()

    def _behind(self) -> list[int]:
        serial = self._active.serial if self._active else 0
        return [router for router, entry in self.entries.items() if serial and entry.active != serial]

    def _remind(self) -> None:
        self._remind_timer.cancel()
        for router in self._behind():
            assert self._active
            self._services.mail.send(router, self._active)
            self._remind_timer.within(REMIND_AFTER)
