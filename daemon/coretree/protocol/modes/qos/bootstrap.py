"""The bootstrap router's side of one group: rosters, and the word to switch (the DCSP paper, III.B).

It selects nothing itself. It hands the members one snapshot to select from, waits until all of them are
on the trees they chose, and only then tells the senders to use those.
"""

from enum import Enum, auto

from coretree.protocol.common.journal import Topic
from coretree.protocol.common.timers import Debounce
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import longest_round
from coretree.protocol.modes.qos.places import Places
from coretree.protocol.modes.qos.selection import NO_SELECTION, Selection
from coretree.protocol.modes.registration.registry import Registry
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Activate, MemberRow, Register, Roster, Selected

GATHER_FOR, GATHER_AT_MOST = 0.02, 0.2


class RoundState(Enum):
    IDLE = auto()
    # Registrations have changed, and more may follow.
    GATHERING = auto()
    # The members have a roster, and have yet to answer.
    SELECTING = auto()
    # So they have, but registrations have changed since it was drawn up.
    OUTDATED = auto()


class SelectionRounds(Registry):
    def __init__(self, services: Services, group: Group, places: Places) -> None:
        super().__init__(services, group)
        self._places = places
        self._roster: Roster | None = None
        self._answers: dict[RouterId, Selection] = {}
        self._state = RoundState.IDLE
        self._gone_cores: set[RouterId] = set()
        self._gather = Debounce(services.context.clock, GATHER_FOR, GATHER_AT_MOST, self._start_round)
        self._round_timer = services.context.timer(self._start_round)

    @property
    def settled(self) -> bool:
        return self._state is RoundState.IDLE and super().settled

    @property
    def selection(self) -> Selection:
        return Selection(self._announced.cores, self._announced.standby) if self._announced else NO_SELECTION

    def close(self) -> None:
        super().close()
        self._places.release(self._group)
        self._gather.cancel()
        self._round_timer.cancel()

    def register(self, router: RouterId, entry: Register) -> None:
        super().register(router, entry)
        if entry.disputed and self.entries.get(router) is entry and self._announced and not self._is_behind(entry):
            self._end_selection()

    def drop_the_gone(self) -> None:
        if self._roster and any(map(self._services.presence.is_present, self._gone_since)):
            self._round_timer.restart(0)  # one that is back has missed its roster
        self._watch_cores()
        super().drop_the_gone()

    def receive_answer(self, router: RouterId, answer: Selected) -> None:
        if self._roster and answer.serial == self._roster.serial and router in self.entries:
            self._answers[router] = Selection(answer.cores, answer.standby)
            self._finish_if_agreed()

    def _watch_cores(self) -> None:
        """Routers give up a core that is gone for good, so one that returns must not be handed to a newcomer."""
        is_present, (cores, backup) = self._services.presence.is_present, self.selection
        if any(map(is_present, self._gone_cores)):
            self._end_selection()
            self._changed()
        else:
            self._gone_cores.update(core for core in (*cores, backup) if core and not is_present(core))

    def _end_selection(self) -> None:
        """Routers may disagree on which of its cores are left. Senders can fall back on our own tree with no loss."""
        self._activate(self._services.context.nonce(), NO_SELECTION)

    def _remove(self, router: RouterId) -> None:
        super()._remove(router)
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
            self._places.release(self._group)
        if not (members and senders and self._places.take(self._group, self._changed)):
            self._enter(RoundState.IDLE)
            # Routers may still follow a selection from an earlier bootstrap router.
            if self.selection.cores or (not self._announced and any(entry.active for _, entry in entries)):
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
        text = f"cores of {self._group} are {context.listed(selection.cores) or 'none'}"
        context.journal.log(Topic.SELECTION, text, groups=[self._group])
        self._announce(Activate(self._group, serial, selection.backup, selection.cores))
