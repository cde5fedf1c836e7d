"""The bootstrap router's side of one group: the rounds in which its cores change.

It invites the members to a selection, waits until all of them are on its trees, and only then tells the senders.
"""

from abc import abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from coretree.protocol.common.journal import Topic
from coretree.protocol.common.timers import Debounce
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.registration.registry import Registry
from coretree.protocol.modes.selecting.selections import NO_SELECTION, Selection
from coretree.wire.addresses import Group, RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Activate, Register, Selected

GATHER_FOR, GATHER_AT_MOST = 0.02, 0.2


class Round(NamedTuple):
    serial: int
    members: Sequence[RouterId]
    # What each of them is sent, unless each has had its own, and the time that they have to answer it.
    invitation: Message | None
    lasts: float
    instance: int = 0


class RoundState(Enum):
    IDLE = auto()
    # Registrations have changed, and more may follow.
    GATHERING = auto()
    # The members have been invited, and have yet to answer.
    SELECTING = auto()
    # So they have, but registrations have changed since.
    OUTDATED = auto()


class Rounds(Registry):
    def __init__(self, services: Services, group: Group) -> None:
        super().__init__(services, group)
        self._round: Round | None = None
        self._answers: dict[RouterId, Selection] = {}
        self._state = RoundState.IDLE
        self._gone_cores: set[RouterId] = set()
        self._gather = Debounce(services.context.clock, GATHER_FOR, GATHER_AT_MOST, self._start_round)
        self._round_timer = services.context.timer(self._start_round)

    @abstractmethod
    def _draw_up(self, serial: int) -> Round | None:
        """None if the members have nothing to do."""

    @property
    def settled(self) -> bool:
        return self._state is RoundState.IDLE and super().settled

    @property
    def selection(self) -> Selection:
        active = self._announced
        return Selection(active.cores, active.standby, active.instance) if active else NO_SELECTION

    def close(self) -> None:
        super().close()
        self._gather.cancel()
        self._round_timer.cancel()

    def register(self, router: RouterId, entry: Register) -> None:
        super().register(router, entry)
        if entry.disputed and self.entries.get(router) is entry and self._announced and not self._is_behind(entry):
            self._end_selection()

    def drop_the_gone(self) -> None:
        if self._round and any(map(self._services.presence.is_present, self._gone_since)):
            self._round_timer.restart(0)  # one that is back has missed its invitation
        self._watch_cores()
        super().drop_the_gone()

    def receive_answer(self, router: RouterId, answer: Selected) -> None:
        if self._round and answer.serial == self._round.serial and router in self.entries:
            self._answers[router] = Selection(answer.cores, answer.standby, self._round.instance)
            self._finish_if_agreed()

    def _watch_cores(self) -> None:
        """Routers give up a core that is gone for good, so one that returns must not be handed to a newcomer."""
        is_present, (cores, backup, *_) = self._services.presence.is_present, self.selection
        if any(map(is_present, self._gone_cores)):
            self._end_selection()
            self._changed()
        else:
            self._gone_cores.update(core for core in (*cores, backup) if core and not is_present(core))

    def _end_selection(self) -> None:
        """Routers may disagree on which of its cores are left. Senders fall back on the plan's tree with no loss."""
        self._activate(self._services.context.nonce(), NO_SELECTION)

    def _remove(self, router: RouterId) -> None:
        super()._remove(router)
        self._finish_if_agreed()

    def _changed(self) -> None:
        self._gather_for_round()

    def _gather_for_round(self) -> None:
        """One that is under way ends first."""
        self._enter(RoundState.OUTDATED if self._round else RoundState.GATHERING, self._round)

    def _enter(self, state: RoundState, under_way: Round | None = None) -> None:
        self._state, self._round = state, under_way
        if under_way is None:
            self._round_timer.cancel()
        if state is RoundState.GATHERING:
            self._gather.poke()

    def _start_round(self) -> None:
        # Each attempt has a number of its own, so that answers to an abandoned one count for nothing.
        serial = self._services.context.nonce()
        if (begun := self._draw_up(serial)) is None:
            self._enter(RoundState.IDLE)
            return
        self._answers = {}
        self._enter(RoundState.SELECTING, begun)
        self._round_timer.restart(begun.lasts)
        if begun.invitation:
            for member in begun.members:
                self._services.routed.send(member, begun.invitation)

    def _may_activate(self) -> bool:
        """If not, the round goes on although the members agree."""
        return True

    def _select_nothing(self, serial: int) -> None:
        # Routers may still follow a selection from an earlier bootstrap router.
        if self.selection.cores or (not self._announced and any(entry.active for entry in self.entries.values())):
            self._activate(serial, NO_SELECTION)

    def _finish_if_agreed(self) -> None:
        if self._round is None:
            return
        entries = self.entries
        members = [router for router in self._round.members if router in entries and entries[router].interfaces]
        if not all(router in self._answers for router in members):
            return
        selections = {self._answers[router] for router in members}
        # Senders would switch before a member that came after the invitations is on the new trees.
        has_newcomer = sum(entry.interfaces > 0 for entry in entries.values()) > len(members)
        agreed = len(selections) == 1 and not has_newcomer
        if agreed and not self._may_activate():
            return
        if agreed:
            self._activate(self._round.serial, selections.pop())
        self._enter(RoundState.IDLE if agreed and self._state is RoundState.SELECTING else RoundState.GATHERING)

    def _activate(self, serial: int, selection: Selection) -> None:
        context = self._services.context
        self._gone_cores = set()
        text = f"cores of {self._group} are {context.listed(selection.cores) or 'none'}"
        context.journal.log(Topic.SELECTION, text, groups=[self._group])
        self._announce(Activate(self._group, serial, selection.backup, selection.cores, selection.instance))
