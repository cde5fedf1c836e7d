"""DCSP: as few cores per group as meet its members' delay bounds (the DCSP paper, III).

Members also stay on the bootstrap router's tree. A sender uses that one until it has been noticed and a
selection is ready, and whenever all the selected cores are gone.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from coretree.protocol.hosts.membership import GroupsChanged
from coretree.protocol.modes.base import Mode, Services
from coretree.protocol.modes.qos.bootstrap import Registry
from coretree.protocol.modes.qos.participant import Participant
from coretree.protocol.modes.qos.registration import withdrawal
from coretree.protocol.modes.qos.selection import NO_SELECTION
from coretree.wire.addresses import NO_ROUTER, Group, RouterId, dotted
from coretree.wire.codec import Message
from coretree.wire.messages import Activate, Covers, CoversAck, Plan, Register, Registered, Roster, Selected, TreeId

TIDY_EVERY = 3.0
CHECK_PATHS_AFTER, CHECK_PATHS_BY = 0.3, 3.0


class Qos(Mode):
    name = "qos"
    per_group = True

    def __init__(self, services: Services) -> None:
        super().__init__(services)
        self._participants: dict[Group, Participant] = {}
        self._registries: dict[Group, Registry] = {}
        self._bootstrap: RouterId | None = None
        self._bootstrap_session = 0
        # From when senders here may use the bootstrap router's selections.
        self._open_at = -math.inf
        self._ranked: set[RouterId] = set()
        self._idle: set[Group] = set()
        self._paths_check = services.context.debounce(CHECK_PATHS_AFTER, CHECK_PATHS_BY, self._check_paths)
        self._tidy_timer = services.context.timer(self._tidy)
        self._tidy_timer.within(TIDY_EVERY)

    def roots(self, plan: Plan) -> Sequence[RouterId]:
        return (plan.cores[0].router,)

    def join_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        participant = self._participants.get(group)
        return [] if participant and participant.refused else super().join_trees(group, plan)

    def private_trees(self, group: Group) -> list[TreeId]:
        participant = self._participants.get(group)
        return participant.member_trees() if participant else []

    def sender_trees(self, group: Group, plan: Plan) -> list[TreeId]:
        participant = self._participants.get(group)
        return participant.sender_trees() if participant else []

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        description = {**super().describe(group, plan), "bootstrap": dotted(plan.cores[0].router)}
        participant, registry = self._participants.get(group), self._registries.get(group)
        active = participant.active if participant and participant.registration.is_needed else None
        cores, standby = active.selection if active else registry.selection if registry else NO_SELECTION
        if registry:
            description["registered"] = [dotted(router) for router in sorted(registry.entries)]
        if cores:
            description["cores"] = description["send_to"] = [dotted(core) for core in cores]
            description["standby"] = dotted(standby) if standby else None
        if cores and participant and active:
            description["send_to"] = [dotted(core) for core in participant.targets(active)]
            if participant.registration.is_member:
                core, backup = [*map(dotted, participant.serving(active)), None, None][:2]
                description |= {"core": core, "backup": backup, "bound_met": active.bound_met}
                description["refused"] = participant.refused
        return description

    @property
    def settled(self) -> bool:
        return (
            not self._paths_check.running
            and all(participant.settled for participant in self._participants.values())
            and all(registry.settled for registry in self._registries.values())
        )

    def receive(self, sender: RouterId, message: Message) -> None:
        if isinstance(message, Register | Selected):
            self._receive_as_bootstrap(sender, message)
        elif isinstance(message, Registered | Roster | Covers | CoversAck | Activate):
            self._receive_as_participant(sender, message)

    def groups_with_state(self) -> Iterable[Group]:
        return self._participants

    def hosts_changed(self, group: Group) -> None:
        services = self.services
        if group not in self._participants and (group in services.senders.last_seen or services.hosts.bounds_ms(group)):
            self._participants[group] = Participant(services, group, self._bootstrap, self._open_at)
        if participant := self._participants.get(group):
            self._idle.discard(group)
            participant.update()

    def routes_changed(self) -> None:
        self._paths_check.poke()

    def routers_changed(self) -> None:
        ranked = {rank.router for rank in self.services.election.ranking}
        if ranked != self._ranked:
            self._ranked = ranked
            self.services.context.emit(GroupsChanged(set(self._participants)))
        for registry in self._registries.values():
            registry.drop_the_gone()
        self._follow(self._bootstrap)
        self.trees_changed()

    def plan_switched(self, plan: Plan) -> None:
        self._follow(plan.cores[0].router)
        self._paths_check.poke()
        if self._bootstrap != self.services.context.id:
            for group in list(self._registries):
                self._registries.pop(group).close()

    def trees_changed(self) -> None:
        for participant in self._participants.values():
            participant.check_trees()

    def _follow(self, bootstrap: RouterId | None) -> None:
        """Registers afresh with a new bootstrap router, or with one that has restarted."""
        advert = self.services.adverts.by_origin.get(bootstrap or NO_ROUTER)
        session = advert.session if advert else 0
        if (bootstrap, session) != (self._bootstrap, self._bootstrap_session):
            if self._bootstrap is not None:
                # Its first selections are of whoever has registered so far, and would cut off the rest.
                self._open_at = self.services.context.clock.now + self.services.context.timing.switchover
            self._bootstrap, self._bootstrap_session = bootstrap, session
            for participant in self._participants.values():
                participant.move_to(bootstrap, self._open_at)

    def _check_paths(self) -> None:
        for participant in self._participants.values():
            participant.check_paths()

    def _receive_as_bootstrap(self, sender: RouterId, message: Register | Selected) -> None:
        context = self.services.context
        if self._bootstrap != context.id:
            return  # it crossed a change of plan, and will be sent again to the right router
        if message.group not in self._registries:
            if len(self._registries) >= context.settings.limits.groups:
                context.over_limit("groups", f"not selecting cores for {message.group}")
                return
            self._registries[message.group] = Registry(self.services, message.group)
        if isinstance(message, Register):
            self._registries[message.group].register(sender, message)
        else:
            self._registries[message.group].receive_answer(sender, message)

    def _receive_as_participant(
        self, sender: RouterId, message: Registered | Roster | Covers | CoversAck | Activate
    ) -> None:
        participant = self._participants.get(message.group)
        if participant is None:
            if isinstance(message, Roster | Activate):
                # It has a registration from before this router restarted.
                self.services.routed.send(sender, withdrawal(message.group))
            return
        if isinstance(message, Covers):
            participant.receive_covers(sender, message)
        elif isinstance(message, CoversAck):
            participant.receive_covers_ack(sender, message.serial)
        elif sender != self._bootstrap:
            self.services.context.counters["qos_from_other_bootstrap"] += 1
        elif isinstance(message, Registered):
            participant.registration.acknowledge(message.revision)
        elif isinstance(message, Roster):
            participant.receive_roster(message)
        else:
            participant.activate(message)

    def _tidy(self) -> None:
        self._tidy_timer.within(TIDY_EVERY)
        # A router that has just left stays a while, in case the chain still runs through it.
        for group in self._idle:
            self._participants.pop(group).close()
        self._idle = {group for group, each in self._participants.items() if not each.registration.is_needed}
        for group, registry in list(self._registries.items()):
            registry.drop_the_gone()
            if not registry.entries:
                self._registries.pop(group).close()
