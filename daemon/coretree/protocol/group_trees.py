"""Puts this router's members and senders on the trees that their modes choose."""

from collections import defaultdict

from coretree.protocol.common.context import Context
from coretree.protocol.common.slices import WORK_PER_GROUP, WORK_PER_MESSAGE, Slice
from coretree.protocol.cores.presence import Presence
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.senders import Senders
from coretree.protocol.mfib.group_set import GroupSet
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.modes.in_use import ModesInUse
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.held_plan import HeldPlan
from coretree.protocol.trees.plans import Plans
from coretree.wire.addresses import Flow, Group, Source
from coretree.wire.messages import TreeId

# Joins on standby trees keep out of the way of those that a new member is waiting for.
DEFERRED_JOINS_AFTER = 0.05


class GroupTrees:
    def __init__(
        self,
        context: Context,
        mfib: Mfib,
        hosts: Hosts,
        senders: Senders,
        forest: Forest,
        plans: Plans,
        modes: ModesInUse,
    ) -> None:
        self._context = context
        self._mfib = mfib
        self._hosts = hosts
        self._senders = senders
        self._forest = forest
        self._plans = plans
        self._modes = modes
        self._changed: set[Group] = set()
        # Those being worked through. Later changes wait their turn, so that a flood cannot keep the trees waiting.
        self._in_hand: set[Group] = set()
        # Senders to most groups follow the trees of their range, by its mode's name.
        self.range_trees: dict[str, list[TreeId]] = {}
        # These groups have been given trees of their own, listed here.
        self.singled_out = mfib.new_set("noticed")
        self.sent_on: dict[TreeId, GroupSet] = {}
        # These of their flows may not use those trees. The diverted ones among them use the trees of their range.
        self.kept_off, self.diverted = mfib.new_flow_set("kept_off"), mfib.new_flow_set("diverted")
        self._choice_timer = context.timer(self.choose_range_trees)
        self._deferral_timer = context.timer(self._send_deferred_joins)

    @property
    def settled(self) -> bool:
        return not (self._choice_timer.running or self._deferral_timer.running or self._in_hand)

    @property
    def is_amid_changes(self) -> bool:
        return bool(self._in_hand)

    def send_trees(self, group: Group, length: int = 0, source: Source | None = None) -> list[TreeId]:
        """The trees that a host's packet to this group takes now."""
        active = self._plans.active
        if active is None:
            return []
        if source is not None and Flow(source, group) in self.kept_off.keys:
            if Flow(source, group) not in self.diverted.keys:
                return []
        elif group in self.singled_out.groups:
            return active.for_senders(tree_id for tree_id, groups in self.sent_on.items() if group in groups.groups)
        oversize = self._modes.of(group, active.plan).oversize_trees(active.plan)
        if oversize and length > active.plan.numbered_mtu(self._context.id):
            return active.for_senders(oversize)
        is_routed = self._modes.routes(group.family, active.plan)
        return active.for_senders(self.range_trees.get(self._context.settings.mode_of(group), []) if is_routed else [])

    def groups_changed(self, groups: set[Group]) -> None:
        self._changed |= groups

    def plan_adopted(self, held: HeldPlan) -> None:
        served: dict[TreeId, set[Group]] = defaultdict(set)
        for group in self._first_slice(self._hosts.groups_with_members()):
            for tree_id in self._joined_under(held, group):
                served[tree_id].add(group)
        for tree in held.all_trees:
            tree.set_local(served[tree.id], served[tree.id])

    def plan_switched(self) -> None:
        self._place_senders(self._first_slice(set(self._senders.last_seen)))
        self.choose_range_trees()

    def routes_changed(self) -> None:
        """The failure that has made another core nearer may have cut its tree too, so that gets time to be repaired."""
        if self._best_range_trees() != self.range_trees:
            self._choice_timer.restart(self._context.timing.switchover)

    def presence_changed(self, presence: Presence) -> None:
        if not all(presence.is_present(tree.root) for trees in self.range_trees.values() for tree in trees):
            self.choose_range_trees()

    def choose_range_trees(self) -> None:
        self._choice_timer.cancel()
        if (chosen := self._best_range_trees()) != self.range_trees:
            self.range_trees = chosen
            self._mfib.invalidate(Urgency.NOW)

    def work(self, allowed: Slice) -> bool:
        """Returns whether it did anything."""
        if allowed.is_spent or not (self._in_hand or self._changed):
            return False
        if not self._in_hand:
            self._in_hand, self._changed = self._changed, set()
        changed = allowed.take(self._in_hand, WORK_PER_MESSAGE if self._modes.stateful else WORK_PER_GROUP)
        with_members = self._hosts.groups_with_members(changed)
        served: dict[TreeId, set[Group]] = defaultdict(set)
        for group in changed:
            for mode in self._modes.stateful_for(group):
                mode.hosts_changed(group)
            for tree_id in self._member_trees(group) if group in with_members else ():
                served[tree_id].add(group)
        for tree in self._forest.trees.values():
            tree.set_local(changed, served[tree.id])
            if tree.defers_joins:
                self._deferral_timer.within(DEFERRED_JOINS_AFTER)
        self._place_senders(changed)
        return True

    def _send_deferred_joins(self) -> None:
        for tree in self._forest.trees.values():
            if tree.defers_joins:
                tree.reconsider()

    def _first_slice(self, groups: set[Group]) -> set[Group]:
        """The rest are left to `work`."""
        first = Slice().take(groups)
        self._in_hand |= groups
        return first

    def _best_range_trees(self) -> dict[str, list[TreeId]]:
        if (plan := self._plans.active_plan) is None:
            return {}
        return {name: self._modes.named(name, plan).range_trees(plan) for name in self._modes.names_under(plan)}

    def _member_trees(self, group: Group) -> list[TreeId]:
        trees = [tree for mode in self._modes.stateful_for(group) for tree in mode.private_trees(group)]
        for held in self._plans.held.values():
            trees += self._joined_under(held, group)
        return trees

    def _joined_under(self, held: HeldPlan, group: Group) -> list[TreeId]:
        trees = self._modes.of(group, held.plan).join_trees(group, held.plan)
        return [*trees, *filter(None, map(held.backup_of, trees))]

    def _sender_trees(self, group: Group) -> list[TreeId]:
        """None at all means those of its range."""
        if (plan := self._plans.active_plan) is None:
            return []
        mode = self._modes.of(group, plan)
        return mode.sender_trees(group, plan) if mode.per_group else []

    def _keep_off(self, considered: set[Group], placed: set[Group]) -> None:
        plan, refused = self._plans.active_plan, dict[Flow, bool]()
        for group in placed & self._senders.sources.keys():
            sources, are_refused = self._modes.of(group, plan).kept_off(group)
            refused |= {Flow(source, group): are_refused for source in sources}
        for flows, now in ((self.kept_off, set(refused)), (self.diverted, {f for f in refused if not refused[f]})):
            flows.replace(now | {flow for flow in flows.keys if flow.group not in considered})

    def _place_senders(self, groups: set[Group]) -> None:
        chosen: dict[TreeId, set[Group]] = defaultdict(set)
        for group in groups & self._senders.last_seen.keys():
            for tree_id in self._sender_trees(group):
                chosen[tree_id].add(group)
        placed: set[Group] = set().union(*chosen.values())
        self.singled_out.remove(groups - placed)
        self.singled_out.add(placed)
        self._keep_off(groups, placed)
        for tree_id in chosen:
            if tree_id not in self.sent_on:
                self.sent_on[tree_id] = self._mfib.new_set("sent")
        for tree_id, sent in list(self.sent_on.items()):
            sent.remove(groups - chosen[tree_id])
            sent.add(chosen[tree_id])
            if not sent.groups:
                del self.sent_on[tree_id]
        self._mfib.expedite()
