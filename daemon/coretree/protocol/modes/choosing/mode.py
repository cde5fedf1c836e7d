"""Carries out the choices of a `GroupMode`: the messages, the trees and the moves.

A group starts on the backbone, and its members never leave that. So senders can fall back on it at any moment, as when
the core dies. The bootstrap router is the plan's issuer, since the table survey goes there.
"""

import math
from typing import Any

from coretree.protocol.hosts.members import GroupsChanged
from coretree.protocol.modes.backbone import Backbone
from coretree.protocol.modes.base import Services
from coretree.protocol.modes.choosing.chooser import Chooser
from coretree.protocol.modes.choosing.follower import ChoiceFollower
from coretree.protocol.modes.choosing.interface import GroupMode
from coretree.protocol.modes.choosing.rounds import ChoiceRounds
from coretree.protocol.modes.choosing.tree_watch import TreeWatch
from coretree.protocol.modes.selecting import SelectingMode
from coretree.protocol.routing.capabilities import mode_capability
from coretree.wire.addresses import Group, RouterId, dotted
from coretree.wire.codec import Message
from coretree.wire.messages import Misplaced, Plan, Proposal


class ChoosingMode(GroupMode, Backbone, SelectingMode[ChoiceFollower, ChoiceRounds]):
    registration_class = ChoiceFollower
    wants_routes = True
    limit = "groups"

    def __init__(self, services: Services) -> None:
        self._capability = mode_capability(self.name)
        super().__init__(services)
        self._chooser = Chooser(services, self.name, self.choose_core)
        self._watch = TreeWatch(services)
        self._plan: Plan | None = None
        self._route_to_bootstrap: object = None
        self._ranking: set[tuple[RouterId, bool]] = set()
        # The groups whose selections may have something to do, though no tree has changed.
        self._to_check: set[Group] = set()
        # Once a plan has turned the mode off, members stay until other routers' senders have switched too.
        self._on_until = -math.inf
        self._off_timer = services.context.timer(self._review_hosts)

    @property
    def settled(self) -> bool:
        return self._chooser.settled and self._watch.settled and not self._off_timer.running and super().settled

    @property
    def code(self) -> int:
        return self._capability.code

    def serves(self, group: Group) -> bool:
        return self.services.context.clock.now < self._on_until and super().serves(group)

    def describe(self, group: Group, plan: Plan) -> dict[str, Any]:
        description, core = super().describe(group, plan), self._core_of(group)
        description |= {"bootstrap": dotted(plan.id.issuer), "core": core and dotted(core)}
        description["no_core_because"] = None if core else self._why_no_core(group)
        if core:
            description["cores"] = [dotted(core)]
        if trees := self.sender_trees(group, plan):
            description["send_to"] = [dotted(tree.root) for tree in trees]
        if rounds := self._registries.get(group):
            description["registered"] = [dotted(router) for router in sorted(rounds.entries)]
            description["choice_due"] = rounds.is_choice_due
        return description

    def receive(self, sender: RouterId, message: Message) -> None:
        if isinstance(message, Misplaced):
            if self._chooser.retire(message.tree):
                self._for_each(self._registries, ChoiceRounds.check_tree)
        elif not isinstance(message, Proposal):
            super().receive(sender, message)
        elif (follower := self._addressed_by(sender, message.group)) and follower.is_member:
            follower.selections.receive_proposal(message)

    def hosts_changed(self, group: Group) -> None:
        super().hosts_changed(group)
        if group in self._registrations:
            self._to_check.add(group)

    def routes_changed(self) -> None:
        self._watch.routes_changed()
        routing, bootstrap = self.services.routing, self._bootstrap.router
        route = routing.cost(bootstrap), routing.next_hop(bootstrap)
        if route != self._route_to_bootstrap and bootstrap in routing.reachable:
            self._for_each(self._registrations, ChoiceFollower.hasten)
        self._route_to_bootstrap = route

    def routers_changed(self) -> None:
        super().routers_changed()
        self._review_network()

    def survey_finished(self) -> None:
        self._review_network()

    def plan_switched(self, plan: Plan) -> None:
        context, was_on = self.services.context, self._on_until == math.inf
        self._plan = plan
        super().plan_switched(plan)
        is_on = self.services.capabilities.is_on(self._capability, plan)
        if is_on and not was_on:
            self._on_until = math.inf
            self._off_timer.cancel()
            self.tables_changed()
            self._review_hosts()
        elif was_on and not is_on:
            self._on_until = context.clock.now + context.timing.linger
            self._off_timer.by(self._on_until)
        self._review_network()

    def trees_changed(self) -> None:
        groups, self._to_check = self._to_check | self._watch.groups_on_changed_trees(), set()
        if groups:
            self._for_each(self._registrations, self._check, sorted(groups))

    def _bootstrap_under(self, plan: Plan) -> RouterId:
        return plan.id.issuer

    def _new_registry(self, group: Group) -> ChoiceRounds:
        return ChoiceRounds(self.services, group, self.code, self._chooser)

    def _core_of(self, group: Group) -> RouterId | None:
        """As far as this router knows."""
        follower, rounds = self._registrations.get(group), self._registries.get(group)
        if follower and (active := follower.selections.active):
            cores = [] if active.is_orphaned else [tree.root for tree in active.sent_on]
        else:
            cores = list(rounds.selection.cores) if rounds else self._watch.roots_joined_for(group)
        return cores[-1] if cores else None

    def _why_no_core(self, group: Group) -> str:
        context = self.services.context
        if group in self._unregistered:
            return "this router has reached limits.groups"
        if self._bootstrap.router != context.id:
            return f"this router knows of none: ask {context.name(self._bootstrap.router)}, which chooses"
        if rounds := self._registries.get(group):
            return rounds.why_no_core
        is_full = len(self._registries) >= context.settings.limits.groups
        return "this router has reached limits.groups" if is_full else "it has no member and no sender"

    def _check(self, follower: ChoiceFollower) -> None:
        follower.check_trees()
        if follower.selections.are_building:
            self._to_check.add(follower.entry.group)

    def _review_hosts(self) -> None:
        services = self.services
        groups = services.hosts.groups_with_members().union(services.senders.last_seen, self._registrations)
        services.context.emit(GroupsChanged(groups))

    def _review_network(self) -> None:
        services, plan = self.services, self._plan
        if self._chooser.review_map(plan if plan and plan.id.issuer == services.context.id else None):
            self._for_each(self._registries, ChoiceRounds.network_changed)
        if (ranking := {(rank.router, rank.is_draining) for rank in services.election.ranking}) != self._ranking:
            self._ranking = ranking
            self._for_each(self._registrations, self._check)
            self._for_each(self._registries, ChoiceRounds.check_tree)
