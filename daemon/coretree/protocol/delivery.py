"""Puts members and senders on the trees that their modes choose, and draws up the forwarding table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.mfib.group_map import GroupMap
from coretree.protocol.mfib.table import LOCAL, GroupSet, Inlet, Output, Table
from coretree.protocol.modes.base import Mode
from coretree.protocol.trees.forest import Forest
from coretree.protocol.trees.plans import HeldPlan, Plans
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import TreeId


class Delivery:
    def __init__(
        self, table: Table, hosts: Hosts, forest: Forest, plans: Plans, group_map: GroupMap, modes: Mapping[str, Mode]
    ) -> None:
        self._table = table
        self._hosts = hosts
        self._forest = forest
        self._plans = plans
        self._group_map = group_map
        self._modes = modes
        self._changed: set[int] = set()
        # Senders to most groups follow their range's trees. These groups have been given their own.
        self._singled_out = table.new_set("noticed")
        self._sent_on: dict[TreeId, GroupSet] = {}
        self._range_trees: dict[str, list[TreeId]] = {}

    def mode_of(self, group: int) -> Mode:
        return self._modes[self._group_map.mode_of(group)]

    def send_trees(self, group: int) -> list[TreeId]:
        """The trees that a host's packet to this group takes now."""
        if group in self._singled_out.groups:
            return [tree_id for tree_id, groups in self._sent_on.items() if group in groups.groups]
        return self._range_trees.get(self._group_map.mode_of(group), [])

    def groups_changed(self, groups: set[int]) -> None:
        self._changed |= groups

    def plan_adopted(self, held: HeldPlan) -> None:
        served: dict[TreeId, set[int]] = defaultdict(set)
        for group in self._hosts.groups_with_members():
            for tree_id in self.mode_of(group).join_trees(group, held.plan):
                served[tree_id].add(group)
        for tree in held.trees:
            tree.set_local(served[tree.id], served[tree.id])

    def plan_switched(self) -> None:
        self._place_senders(set(self._hosts.senders))
        self._table.urgent = True
        self.choose_range_trees()

    def choose_range_trees(self) -> None:
        if in_force := self._plans.in_force:
            chosen = {name: mode.range_trees(in_force.plan) for name, mode in self._modes.items()}
            if chosen != self._range_trees:
                self._range_trees = chosen
                self._table.reshape(promised=False)

    def settle(self) -> bool:
        """Returns whether there was anything to do."""
        if not self._changed:
            return False
        changed, self._changed = self._changed, set()
        with_members = self._hosts.groups_with_members(changed)
        served: dict[TreeId, set[int]] = defaultdict(set)
        for group in changed:
            mode = self.mode_of(group)
            mode.hosts_changed(group)
            if group in with_members:
                for tree_id in mode.member_trees(group, [held.plan for held in self._plans.held.values()]):
                    served[tree_id].add(group)
        for tree in self._forest.trees.values():
            tree.set_local(changed, served[tree.id])
        self._place_senders(changed)
        self._table.urgent = True
        return True

    def rebuild(self) -> None:
        members = {name: groups for name, groups in self._hosts.served.items() if groups.groups}
        inlets: dict[Inlet, tuple[Output, ...]] = {}
        onward: dict[TreeId, list[Output]] = {}
        for tree in self._forest.trees.values():
            if tree.forwards:
                onward[tree.id] = self._add_tree(tree, members, inlets)
        from_hosts = list(self._sender_outputs(onward))
        for name in self._hosts.served:
            # Hosts behind one router reach each other directly, whatever state the trees are in.
            # Only programs on the node itself have not already seen each other's packets on the wire.
            others = (other for other in members if other != name or name == LOCAL)
            nearby = [Output(other, inside=(members[other],)) for other in others]
            inlets[Inlet(name, None)] = (*nearby, *from_hosts)
        self._table.inlets, self._table.leased = inlets, self._hosts.shared
        self._table.needs_rebuild = False

    def _add_tree(
        self, tree: Tree, members: dict[str, GroupSet], inlets: dict[Inlet, tuple[Output, ...]]
    ) -> list[Output]:
        to_hosts = [Output(name, inside=(tree.local, groups)) for name, groups in members.items() if tree.local.groups]
        outputs = tree.outputs()
        for branch in tree.branches:
            to_routers = (output for other, output in outputs.items() if other is not branch)
            inlets[Inlet(branch.neighbor.interface.name, branch.label)] = (*to_hosts, *to_routers)
        return list(outputs.values())

    def _sender_outputs(self, onward: dict[TreeId, list[Output]]) -> Iterator[Output]:
        for tree_id, groups in self._sent_on.items():
            for output in onward.get(tree_id, ()):
                yield output._replace(inside=(groups, *output.inside))
        for first, last, mode in self._group_map.spans:
            outside = self._singled_out if self._modes[mode].per_group and self._singled_out.groups else None
            for tree_id in self._range_trees.get(mode, ()):
                for output in onward.get(tree_id, ()):
                    yield output._replace(outside=outside, span=(first, last))

    def _place_senders(self, groups: set[int]) -> None:
        in_force = self._plans.in_force
        chosen: dict[TreeId, set[int]] = defaultdict(set)
        for group in groups & self._hosts.senders.keys():
            mode = self.mode_of(group)
            for tree_id in mode.sender_trees(group, in_force.plan) if in_force and mode.per_group else ():
                chosen[tree_id].add(group)
        placed: set[int] = set().union(*chosen.values())
        self._singled_out.remove(groups - placed)
        self._singled_out.add(placed)
        for tree_id in chosen:
            if tree_id not in self._sent_on:
                self._sent_on[tree_id] = self._table.new_set("sent")
        for tree_id, sent in list(self._sent_on.items()):
            sent.remove(groups - chosen[tree_id])
            sent.add(chosen[tree_id])
            if not sent.groups:
                del self._sent_on[tree_id]
