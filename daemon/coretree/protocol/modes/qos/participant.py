"""A router with members or senders of one group: its part in selecting the group's cores."""

from coretree.protocol.common.journal import Problem
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import Chain, covering_set, longest_round
from coretree.protocol.modes.qos.selection import select
from coretree.protocol.modes.qos.selections import CoveringSelection, CoveringSelections
from coretree.protocol.modes.registration.registration import Bootstrap
from coretree.protocol.modes.selecting.follower import Follower
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Covers, CoversAck, Roster


class Participant(Follower[CoveringSelections]):
    selections_class = CoveringSelections

    def __init__(self, services: Services, group: Group, bootstrap: Bootstrap) -> None:
        super().__init__(services, group, bootstrap)
        self._chain: Chain | None = None
        self._early_covers: list[tuple[RouterId, Covers]] = []
        self._paths: dict[RouterId, object] = {}

    @property
    def refused(self) -> bool:
        return self.selections.active is not None and self.selections.refuses(self.selections.active)

    def close(self) -> None:
        super().close()
        if self._chain:
            self._chain.close()

    def check_paths(self) -> None:
        """A selection rests on the routes of its time."""
        if self._paths != (paths := self._current_paths()):
            self._paths = paths
            self.ask_for_selection()
        else:
            self.send()

    def receive_roster(self, roster: Roster) -> None:
        members = [member.router for member in roster.members]
        if self._services.context.id not in members or members != sorted(set(members)):
            return
        if self._chain:
            self._chain.close()
        self._chain = Chain(self._services, roster, self._select)
        self._paths = self._current_paths()
        early, self._early_covers = self._early_covers, []
        for sender, covers in early:
            self.receive_from_chain(sender, covers)

    def receive_from_chain(self, sender: RouterId, message: Covers | CoversAck) -> None:
        if self._chain and self._chain.roster.serial == message.serial:
            self._chain.receive(sender, message)
        elif isinstance(message, Covers):
            # A neighbour in the chain may have had the roster before us.
            self._early_covers = [*self._early_covers[-1:], (sender, message)]

    def _activated(self) -> None:
        # Those that have changed since the roster must still be found to have.
        self._paths = {router: self._paths.get(router, path) for router, path in self._current_paths().items()}
        self._report_unmet_bound()

    def _select(self) -> None:
        assert self._chain
        context, roster, covers = self._services.context, self._chain.roster, self._chain.covers
        selection = select(roster.members, covers)
        covering = [core for core in selection.cores if context.id in covers[core]]
        proposed = CoveringSelection(self._services, self._group, roster.serial, selection, covering)
        self.selections.propose(proposed, longest_round(context.timing, roster))

    def _current_paths(self) -> dict[RouterId, object]:
        routers = set(self.selections.active.selection.cores if self.selections.active else ())
        if self._chain and self.is_member:
            routers.update(self._chain.roster.senders, (member.router for member in self._chain.roster.members))
        routing, drains = self._services.routing, self._services.context.settings.drain
        # A measured delay is never quite still, so it counts only by the members that it lets this router cover.
        covered = covering_set(self._services, self._chain.roster) if self._chain and self.is_member else ()
        return {r: (routing.cost(r), routing.next_hop(r), drains, r in covered) for r in routers}

    def _is_bound_unmet(self) -> bool:
        return self.selections.active is not None and not self.selections.active.bound_met

    def _report_unmet_bound(self) -> None:
        if self._is_bound_unmet():
            outcome = "refused" if self.refused else "served best-effort"
            text = (
                f"no core meets the bound of {self.entry.bound_ms} ms for {self._group}: "
                f"members here are {outcome}; give them a slower service_class, or the senders a shorter path"
            )
            problem = Problem("qos_bound_unmet", text, group=self._group)
            self._services.context.journal.warn(problem, self._is_bound_unmet)
