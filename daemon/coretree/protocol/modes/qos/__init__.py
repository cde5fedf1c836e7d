"""DCSP: as few cores per group as meet its members' delay bounds (the DCSP paper, III).

Members also stay on the bootstrap router's tree. A sender uses that one until it has been noticed and a
selection is ready, and whenever all the selected cores are gone.
"""

from collections.abc import Sequence
from typing import Any

from coretree.protocol.common.settings import MEASURED
from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.on_trees import KeptOff
from coretree.protocol.modes.qos.broker import Broker
from coretree.protocol.modes.qos.participant import Participant
from coretree.protocol.modes.qos.places import Places
from coretree.protocol.modes.qos.reserving import ReservingRounds, rate_kbps
from coretree.protocol.modes.qos.selections import CoveringSelection, ReservedSelection
from coretree.protocol.modes.selecting import SelectingMode
from coretree.protocol.modes.selecting.selections import NO_SELECTION
from coretree.protocol.routing.capabilities import RESERVATIONS
from coretree.wire.addresses import Group, RouterId, dotted
from coretree.wire.codec import Message
from coretree.wire.messages import Covers, CoversAck, Misplaced, Paths, Plan, Roster, TreeId, TreeKind

CHECK_PATHS_AFTER, CHECK_PATHS_BY = 0.3, 3.0


def _own_part(participant: Participant, active: CoveringSelection, has_rate: bool) -> dict[str, Any]:
    """What `show group` says of the members and senders here."""
    selections = participant.selections
    part: dict[str, Any] = {"send_to": [dotted(tree.root) for tree in active.sent_on]}
    if has_rate:
        part["unreserved_senders"] = [dotted(router) for router in sorted(active.left_out)]
    if has_rate and participant.entry.sender:
        part["sender_unmet"] = selections.sender_unmet.name.lower() if selections.sender_unmet else None
        part["unreserved_sources"] = list(map(str, selections.kept_off().sources))
        part["sender_refused"] = selections.refuses(selections.sender_unmet)
    if participant.is_member:
        core, next_best = [*(dotted(tree.root) for tree in selections.serving(active)), None, None][:2]
        part |= {"core": core, "backup": None if active.is_by_sender else next_best, "bound_met": active.bound_met}
        part |= {"refused": participant.refused, "unmet": active.unmet.name.lower() if active.unmet else None}
        part |= {"reserved": isinstance(active, ReservedSelection) and active.bound_met} if has_rate else {}
    return part


class Qos(SelectingMode[Participant, ReservingRounds]):
    name = "qos"
    registration_class = Participant

    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._places = Places(services.context)
        self._broker = Broker(services.context, services.room_survey)
        self._rates: object = None
        self._ranked: set[RouterId] = set()
        self._paths_check = services.context.debounce(CHECK_PATHS_AFTER, CHECK_PATHS_BY, self._check_paths)

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        return (plan.cores[0].router,)

    def join_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        participant = self._registrations.get(group)
        return [] if participant and participant.refused else super().join_trees(group, plan)

    def kept_off(self, group: Group) -> KeptOff:
        participant = self._registrations.get(group)
        return participant.selections.kept_off() if participant else KeptOff()

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        description = {**super().describe(group, plan), "bootstrap": dotted(plan.cores[0].router)}
        participant, registry = self._registrations.get(group), self._registries.get(group)
        active = participant.selections.active if participant else None
        cores, backup, *_ = active.selection if active else registry.selection if registry else NO_SELECTION
        if rate := rate_kbps(self.services, group):
            description["rate_mbps"] = rate / 1000
        if registry:
            description["registered"] = [dotted(router) for router in sorted(registry.entries)]
            description |= {"over_limit": True} if group in self._places.waiting else {}
        if cores:
            description["cores"] = description["send_to"] = [dotted(core) for core in cores]
            description["standby"] = dotted(backup) if backup else None
        if cores and participant and active:
            description |= _own_part(participant, active, bool(rate))
        return description

    @property
    def settled(self) -> bool:
        return not self._paths_check.running and self._broker.settled and super().settled

    def receive(self, sender: RouterId, message: Message) -> None:
        match message:
            case Roster() if participant := self._addressed_by(sender, message.group):
                participant.receive_roster(message)
            case Paths() if participant := self._addressed_by(sender, message.group):
                participant.receive_paths(message)
            case Covers() | CoversAck() if participant := self._registrations.get(message.group):
                participant.receive_from_chain(sender, message)
            case Misplaced(tree) if tree.kind == TreeKind.PRIVATE:
                for registry in self._registries.values():
                    registry.replace(tree)
            case _:
                super().receive(sender, message)

    def tables_changed(self) -> None:
        super().tables_changed()
        self._follow_rates()

    def survey_finished(self) -> None:
        self._broker.review_all()

    def routes_changed(self) -> None:
        self._paths_check.poke()
        self._broker.resume()

    def delays_changed(self) -> None:
        if self._registrations and self.services.context.settings.delay_metric == MEASURED:
            self._paths_check.poke()

    def routers_changed(self) -> None:
        ranked = {rank.router for rank in self.services.election.ranking}
        if ranked != self._ranked:
            self._ranked = ranked
            self.services.context.emit(GroupsChanged(set(self._registrations)))
        super().routers_changed()
        self._follow_rates()
        self.trees_changed()

    def plan_switched(self, plan: Plan) -> None:
        super().plan_switched(plan)
        self._paths_check.poke()

    def trees_changed(self) -> None:
        for participant in self._registrations.values():
            if participant.selections.are_in_use:
                participant.check_trees()

    def _new_registry(self, group: Group) -> ReservingRounds:
        return ReservingRounds(self.services, group, self._places, self._broker)

    def _follow_rates(self) -> None:
        rates = self.services.capabilities.is_shared(RESERVATIONS) and self.services.context.settings.groups
        if rates != self._rates:
            self._rates = rates
            self._for_each(self._registries, ReservingRounds.follow_rate)

    def _check_paths(self) -> None:
        # The members' own routes need not have changed.
        for tree in self.services.forest.bypassed_selections:
            self.services.routed.send(self._bootstrap.router, Misplaced(tree))
            self._paths_check.poke()
        if self._backlog.running:
            self._paths_check.poke()
        else:
            self._for_each(self._registrations, Participant.check_paths)
