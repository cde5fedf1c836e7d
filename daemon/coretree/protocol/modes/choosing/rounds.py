"""The bootstrap router's side of one group: when its mode is asked for a core, and the move to that core's tree."""

import math
from collections.abc import Container

from coretree.protocol.modes.base import Services
from coretree.protocol.modes.choosing.chooser import Chooser
from coretree.protocol.modes.choosing.interface import Audience
from coretree.protocol.modes.selecting.rounds import Round, Rounds
from coretree.protocol.modes.selecting.selections import NO_SELECTION, Selection
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Proposal

# The mode is asked this long after a change. It is not told of a router that came in the last COUNTS_AFTER.
ASK_AFTER, COUNTS_AFTER = 5.0, 4.0
# Moves that can wait are spaced further apart the longer they keep coming.
SHORTEST_REST, LONGEST_REST = 10.0, 60.0
ROUND_TIME = 1.5


def longest_move(services: Services) -> float:
    """The proposal goes out, and each member attaches, has its join confirmed, and answers."""
    return ROUND_TIME + 6 * services.context.timing.reply


class ChoiceRounds(Rounds):
    def __init__(self, services: Services, group: Group, mode: int, chooser: Chooser) -> None:
        super().__init__(services, group)
        self._mode = mode
        self._chooser = chooser
        self._chosen = NO_SELECTION
        # Since when each router has had members, or senders.
        self._members: dict[RouterId, float] = {}
        self._senders: dict[RouterId, float] = {}
        self._rest, self._rests_until = SHORTEST_REST, -math.inf
        self._ask_timer = services.context.timer(self._ask)
        self._is_closed = False

    @property
    def settled(self) -> bool:
        """A rest may last far longer than a network takes to settle."""
        return super().settled and (self._is_resting or not self.is_choice_due)

    @property
    def is_choice_due(self) -> bool:
        return self._ask_timer.running

    @property
    def why_no_core(self) -> str:
        """For a group that is on the backbone."""
        listed = self._services.context.listed
        if not self._has_audience:
            return "it has no sender" if self._members else "it has no member"
        if self._chosen.cores:
            awaited = listed(sorted(self._members.keys() - self._answers.keys())) or "its members"
            return f"it is moving to {listed(self._chosen.cores)}, and waits for {awaited} to join that tree"
        if obstacle := self._chooser.obstacle(self._group):
            return obstacle
        if self.is_choice_due or self._chooser.is_pending(self._group):
            return "it rests after a move" if self._is_resting else "it waits for the next choice"
        return "no core gains enough over the backbone, in its mode's judgement"

    def close(self) -> None:
        super().close()
        self._is_closed = True
        self._ask_timer.cancel()
        self._chooser.forget(self._group)

    def network_changed(self) -> None:
        """The routes, the candidates or the backbone have."""
        if self._has_audience:
            self._ask_by(self._services.context.clock.now)

    def check_tree(self) -> None:
        """A group does not rest on a tree that is out of shape, or whose core is gone or drains."""
        if not all(map(self._chooser.may_be_core, self._chosen.cores)):
            self._move_to(NO_SELECTION)
            self._ask()
        elif not self._chooser.is_current(self._chosen):
            self._ask()

    def audience(self, among: Container[RouterId]) -> Audience | None:
        counted = self._services.context.clock.now - COUNTS_AFTER
        if newcomers := [since for since in (*self._members.values(), *self._senders.values()) if since > counted]:
            self._ask_by(min(newcomers) + ASK_AFTER)
        members, senders = (
            tuple(sorted(router for router, since in role.items() if since <= counted and router in among))
            for role in (self._members, self._senders)
        )
        core = next(filter(self._chooser.may_be_core, self._chosen.cores), None)
        return Audience(self._group, members, senders, core) if members and senders else None

    def take(self, chosen: Selection) -> bool:
        if self._is_closed or chosen == self._chosen or not self._has_audience:
            return False
        if chosen.cores != self._chosen.cores:
            self._begin_rest()
        self._move_to(chosen)
        return True

    @property
    def _has_audience(self) -> bool:
        return bool(self._members and self._senders)

    @property
    def _is_resting(self) -> bool:
        return self._services.context.clock.now < self._rests_until

    @property
    def _is_full(self) -> bool:
        """No message lists them all."""
        return False

    def _changed(self) -> None:
        now, before = self._services.context.clock.now, (self._members, self._senders)
        self._members = {r: self._members.get(r, now) for r, entry in self.entries.items() if entry.interfaces}
        self._senders = {r: self._senders.get(r, now) for r, entry in self.entries.items() if entry.sender}
        if not self._has_audience:
            self._chosen = NO_SELECTION
            self._ask_timer.cancel()
        elif (self._members, self._senders) != before:
            self._ask_by(now + ASK_AFTER)
        self._gather_for_round()

    def _move_to(self, chosen: Selection) -> None:
        self._chosen = chosen
        self._gather_for_round()

    def _ask_by(self, time: float) -> None:
        self._ask_timer.by(max(time, self._rests_until))

    def _ask(self) -> None:
        self._chooser.ask(self._group, self)

    def _begin_rest(self) -> None:
        now = self._services.context.clock.now
        self._rest = min(2 * self._rest, LONGEST_REST) if now < self._rests_until + self._rest else SHORTEST_REST
        self._rests_until = now + self._rest
        if self._ask_timer.running:
            self._ask_timer.restart(self._rest)

    def _draw_up(self, serial: int) -> Round | None:
        chosen = self._chosen
        if not chosen.cores:
            self._select_nothing(serial)
        if not chosen.cores or chosen == self.selection:
            return None
        proposal = Proposal(self._group, serial, chosen.cores[0], chosen.instance, self._mode)
        return Round(serial, sorted(self._members), proposal, longest_move(self._services), chosen.instance)
