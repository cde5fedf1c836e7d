"""One plan that this router holds, with its trees."""

from collections.abc import Set
from functools import partial

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.cores.copy_window import CopyWindow
from coretree.protocol.routing.capabilities import STANDBY
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.kinds.coloured import ColouredTree
from coretree.protocol.trees.kinds.spanning import Phase, SpanningTree
from coretree.protocol.trees.kinds.standby import StandbyTree
from coretree.protocol.trees.life_cycle import TreeSet
from coretree.protocol.trees.shapes import BackboneShape, PlannedShape, ShortestPathShape
from coretree.protocol.trees.tree import TreeParts
from coretree.wire.messages import Plan, TreeId, TreeKind


class HeldPlan(TreeSet):
    # For a plan that went live without us: when others that did not have it either will be on its trees.
    joined_late_by: float | None = None

    def __init__(
        self,
        plan: Plan,
        parts: TreeParts,
        routing: Routing,
        copy_window: CopyWindow,
        holders: Set[Neighbor],
        forwards_from: Phase,
    ) -> None:
        super().__init__(plan.id)
        self.plan = plan
        me = parts.context.id
        self.trees: list[SpanningTree] = []
        for root, kind in plan.trees:
            is_backbone = kind == TreeKind.BACKBONE
            shape = BackboneShape(routing, me, plan.cores) if is_backbone else ShortestPathShape(routing, root)
            self.trees.append(SpanningTree(parts, TreeId.of_plan(plan.id, root, kind), shape, holders, forwards_from))
        pair = []
        for tree_id in plan.coloured_trees:
            shape = PlannedShape(routing, parts.neighbors, tree_id, plan.parents_of(me))
            pair.append(ColouredTree(parts, tree_id, shape, holders, forwards_from))
            pair[-1].pair_with(pair, plan, partial(copy_window.under, plan))
        # The plan does not wait for these.
        self.standbys: dict[TreeId, StandbyTree] = {}
        for standby in (tree.id.standby for tree in self.trees if STANDBY.code in plan.capabilities):
            if standby and standby not in self.standbys:
                self.standbys[standby] = StandbyTree(parts, standby, ShortestPathShape(routing, standby.root), holders)
        self.trees += pair
        self.all_trees = [*self.trees, *self.standbys.values()]

    @property
    def is_live(self) -> bool:
        return all(tree.live for tree in self.trees)

    def backup_of(self, tree: TreeId) -> TreeId | None:
        return tree.standby if self.standbys else None

    def root_failed(self, standby_id: TreeId) -> None:
        standby = self.standbys.get(standby_id)
        if standby and standby.live and standby.is_idle:
            self.give_up(tree.id for tree in self.trees if tree.id.standby == standby_id)
            standby.take_over()

    def note_late(self, others_have_joined_by: float) -> None:
        if self.joined_late_by is None:
            self.joined_late_by = others_have_joined_by
