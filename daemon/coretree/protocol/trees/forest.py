"""All the trees that this router is part of.

A plan's trees span every router and last as long as the plan. A private tree exists only along the
paths of the routers that have asked for it.
"""

from collections.abc import Set

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.mfib.table import Table
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.shapes import Backbone, ShortestPaths
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import Accept, Attach, Detach, Join, Plan, Prune, TreeId, TreeKind

JOIN_REFRESH = 60.0
JOIN_SWEEP = 150.0


class Forest:
    def __init__(self, context: Context, neighbors: Neighbors, routing: Routing, table: Table) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._table = table
        self.trees: dict[TreeId, Tree] = {}
        self._held_by: dict[TreeId, set[int]] = {}
        self._holds: dict[int, Set[TreeId]] = {}
        self._refresh_timer = context.timer(self._refresh)
        self._sweep_timer = context.timer(self._sweep)
        self._refresh_timer.within(JOIN_REFRESH * context.rng.uniform(0.5, 1))
        self._sweep_timer.within(JOIN_SWEEP)

    def plant(self, plan: Plan, participants: Set[Neighbor]) -> list[Tree]:
        planted = []
        for root, kind in plan.trees:
            shape = ShortestPaths(self._routing, root)
            if kind == TreeKind.BACKBONE:
                shape = Backbone(self._routing, self._context.id, plan.cores)
            planted.append(self._add(TreeId(*plan.id, root, kind), shape, participants))
        return planted

    def fell(self, tree: Tree) -> None:
        del self.trees[tree.id]
        self._table.reshape(urgently=False)

    def hold(self, group: int, trees: Set[TreeId]) -> None:
        """Keeps this router on exactly these private trees for the group."""
        for tree_id in self._holds.pop(group, set()) - trees:
            self._held_by[tree_id].discard(group)
            if not self._held_by[tree_id]:
                del self._held_by[tree_id]
                if tree_id in self.trees:
                    self.trees[tree_id].dirty = True
        if trees:
            self._holds[group] = trees
        for tree_id in sorted(trees):
            self._held_by.setdefault(tree_id, set()).add(group)
            self._private(tree_id)

    def is_rooted(self, tree_id: TreeId) -> bool:
        return tree_id in self.trees and self.trees[tree_id].rooted

    def receive(self, neighbor: Neighbor, message: Attach | Accept | Detach | Join | Prune) -> None:
        if isinstance(message, Attach) and message.tree.kind == TreeKind.PRIVATE:
            self._private(message.tree)
        if tree := self.trees.get(message.tree):
            tree.receive(neighbor, message)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        for tree in self.trees.values():
            tree.forget(neighbor)

    def routes_changed(self) -> None:
        for tree in self.trees.values():
            tree.dirty |= not tree.rooted

    def settle(self) -> bool:
        """Returns whether any tree had something to do."""
        dirty = [tree for tree in self.trees.values() if tree.dirty]
        for tree in dirty:
            if tree.id.kind == TreeKind.PRIVATE and not tree.children and tree.id not in self._held_by:
                tree.leave()
                self.fell(tree)
            else:
                tree.settle()
        return bool(dirty)

    def _private(self, tree_id: TreeId) -> None:
        if tree_id in self.trees:
            return
        if len(self.trees) >= self._context.settings.limits.trees:
            self._context.over_limit("trees", f"no tree toward {self._context.name(tree_id.root)}")
        else:
            self._add(tree_id, ShortestPaths(self._routing, tree_id.root), None)

    def _add(self, tree_id: TreeId, shape: ShortestPaths, participants: Set[Neighbor] | None) -> Tree:
        tree = Tree(self._context, self._neighbors, self._table, tree_id, shape, participants)
        self.trees[tree_id] = tree
        return tree

    def _refresh(self) -> None:
        self._refresh_timer.within(JOIN_REFRESH)
        for tree in self.trees.values():
            for branch in tree.branches:
                branch.refresh()

    def _sweep(self) -> None:
        self._sweep_timer.within(JOIN_SWEEP)
        for tree in self.trees.values():
            tree.expire_joins()
