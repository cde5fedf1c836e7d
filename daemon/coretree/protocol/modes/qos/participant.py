"""A router with members or senders of one group: its part in selecting the group's cores."""

from coretree.protocol.common.journal import Problem
from coretree.protocol.common.settings import UNBOUNDED
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.qos.chain import Chain, covering_set, longest_round
from coretree.protocol.modes.qos.reserving import longest_reserving_round, rate_kbps
from coretree.protocol.modes.qos.selection import select
from coretree.protocol.modes.qos.selections import CoveringSelection, CoveringSelections, ReservedSelection
from coretree.protocol.modes.registration.registration import Bootstrap
from coretree.protocol.modes.selecting.follower import Follower
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Covers, CoversAck, Paths, Roster, Unmet

_WHO_HAS_IT = "to see who has the room, run `show reservations` on the routers along the way"


class Participant(Follower[CoveringSelections]):
    selections_class = CoveringSelections

    def __init__(self, services: Services, group: Group, bootstrap: Bootstrap) -> None:
        super().__init__(services, group, bootstrap)
        self._chain: Chain | None = None
        self._early_covers: list[tuple[RouterId, Covers]] = []
        self._paths: dict[RouterId, object] = {}

    @property
    def refused(self) -> bool:
        return self.selections.active is not None and self.selections.refuses(self.selections.active.unmet)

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

    def receive_paths(self, paths: Paths) -> None:
        reasons = paths.unmet, *(sender.unmet for sender in paths.senders)
        if len(paths.lengths) != len(paths.cores) or max(reasons) > max(Unmet):
            self._services.context.nonsense(f"the bootstrap router sent unusable paths for {self._group}")
            return
        if not paths.cores:
            self.selections.call_off(paths.serial)
            return
        if self._chain:
            self._chain.close()
        self._chain = None
        self.selections.propose(ReservedSelection(self._services, paths), longest_reserving_round(self._services))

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
        self._report_senders_left_out()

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

    def _report_unmet_bound(self) -> None:
        def unmet() -> Unmet:
            return self.selections.active.unmet if self.selections.active and self.is_member else Unmet.NONE

        group, bound, reason = self._group, self.entry.bound_ms, unmet()
        outcome = f"members here are {'refused' if self.refused else 'served best-effort'}"
        if reason is Unmet.NO_ROOM:
            within = "" if bound == UNBOUNDED else f" within the bound of {bound} ms"
            lack = f"the paths{within} have no room for {self._rate} from each sender of {group} at once"
            text = f"{lack}: {outcome} until they have; {_WHO_HAS_IT}"
            problem = Problem("qos_no_room", text, group=group)
        elif reason is Unmet.NO_PATH:
            remedy = "give them a slower service_class, or the senders a shorter path"
            text = f"no core meets the bound of {bound} ms for {group}: {outcome}; {remedy}"
            problem = Problem("qos_bound_unmet", text, group=group)
        else:
            return
        self._services.context.journal.warn(problem, lambda: unmet() is reason)

    def _report_senders_left_out(self) -> None:
        if not (reason := self.selections.sender_unmet):
            return
        if reason is Unmet.NO_ROOM:
            lack = f"the paths to the members of {self._group} have no room for another {self._rate}"
            remedy = _WHO_HAS_IT
        else:
            lack = f"no path from here meets the bound of every member that {self._group} already serves"
            remedy = "give those a slower service_class, or the senders a shorter path"
        outcome = "are refused" if self.selections.refuses(reason) else "send best-effort"
        which = "the newest senders" if self.selections.active and self.selections.active.served_hosts else "senders"
        problem = Problem("qos_sender_unmet", f"{lack}: {which} here {outcome}; {remedy}", group=self._group)
        self._services.context.journal.warn(problem, lambda: self.selections.sender_unmet is reason)

    @property
    def _rate(self) -> str:
        return f"{rate_kbps(self._services, self._group) / 1000:g} Mbit/s"
