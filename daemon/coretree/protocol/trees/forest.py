"""All the trees that this router is part of.

A plan's trees span every router and last as long as the plan. A private tree exists only along the
paths of the routers that have asked for it.
"""

from collections.abc import Hashable, Set

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import LINGER
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.branch import JOIN_REFRESH
from coretree.protocol.trees.shapes import BackboneShape, PlannedShape, ShortestPathShape
from coretree.protocol.trees.source_tree import SourceTree
from coretree.protocol.trees.standby import StandbyTree
from coretree.protocol.trees.tree import Phase, Tree, TreeMessage
from coretree.protocol.trees.witnesses import PrivateRoots
from coretree.wire.addresses import Address, RouterId
from coretree.wire.messages import Attach, Detach, Lane, Plan, RootLost, TreeId, TreeKind

JOIN_SWEEP = 150.0
MOST_AWAITING_ROOM = 4096


class Forest:
    def __init__(self, context: Context, neighbors: Neighbors, routing: Routing, mfib: Mfib) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._mfib = mfib
        self.trees: dict[TreeId, Tree] = {}
        # The private trees that this router itself uses: by their user, and all together.
        self._held_for: dict[Hashable, Set[TreeId]] = {}
        self._held: set[TreeId] = set()
        # Requests for private trees beyond the limit. They are sent only once.
        self._awaiting_room: dict[tuple[TreeId, Neighbor], Attach] = {}
        self._private_roots = PrivateRoots(context, neighbors)
        self._has_alarm = False
        self._refresh_timer = context.timer(self._refresh)
        self._sweep_timer = context.timer(self._sweep)
        self._refresh_timer.within(JOIN_REFRESH * context.rng.uniform(0.5, 1))
        self._sweep_timer.within(JOIN_SWEEP)

    def add_trees_of(self, plan: Plan, participants: Set[Neighbor], forwards_from: Phase) -> list[Tree]:
        added = []
        for tree_id in (*(TreeId.of_plan(plan.id, *row) for row in plan.trees), *plan.coloured_trees):
            shape = self._shape(tree_id, plan)
            added.append(Tree(self._context, self._neighbors, self._mfib, tree_id, shape, participants, forwards_from))
        self.trees.update((tree.id, tree) for tree in added)
        return added

    def add_standbys_of(self, plan: Plan, participants: Set[Neighbor]) -> list[StandbyTree]:
        added = []
        for root in dict.fromkeys(row.root for row in plan.trees):
            tree_id, shape = TreeId.of_plan(plan.id, root, TreeKind.STANDBY), ShortestPathShape(self._routing, root)
            added.append(StandbyTree(self._context, self._neighbors, self._mfib, tree_id, shape, participants))
        self.trees.update((tree.id, tree) for tree in added)
        return added

    def in_place_of(self, tree_id: TreeId) -> TreeId:
        """The tree that this one's senders use now."""
        standby = self._standby(tree_id.standby)
        return standby.id if standby and standby.is_in_use else tree_id

    def remove(self, tree: Tree) -> None:
        del self.trees[tree.id]
        self._mfib.invalidate(Urgency.LAZY)

    def hold(self, user: Hashable, trees: Set[TreeId]) -> None:
        """Keeps this router on exactly these private trees, for one group or other user of them."""
        for tree_id in self._held_for.pop(user, set()) - trees:
            self._held.remove(tree_id)
            if tree_id in self.trees:
                self.trees[tree_id].reconsider()
        if trees:
            self._held_for[user] = trees
            self._held |= trees
        for tree_id in sorted(trees):
            self._ensure_private(tree_id)

    def source_tree(self, root: RouterId, lane: int) -> SourceTree | None:
        tree = self.trees.get(TreeId.of_source(root, lane))
        return tree if isinstance(tree, SourceTree) else None

    def is_rooted(self, tree_id: TreeId) -> bool:
        return tree_id in self.trees and self.trees[tree_id].rooted

    def has_lost_its_root(self, tree_id: TreeId) -> bool:
        """Whether a private tree is cut off here, and most likely for good. Routes take longer to show that."""
        return self._private_roots.is_lost(tree_id.root) and not self.is_rooted(tree_id)

    def confirm_joins(self, tree_id: TreeId) -> bool:
        return tree_id in self.trees and self.trees[tree_id].confirm_joins()

    def receive(self, neighbor: Neighbor, message: TreeMessage) -> None:
        if isinstance(message, Attach) and message.tree.is_private:
            self._ensure_private(message.tree)
        if tree := self.trees.get(message.tree):
            tree.receive(neighbor, message)
        elif isinstance(message, Detach):
            self._awaiting_room.pop((message.tree, neighbor), None)
        elif isinstance(message, Attach) and message.tree.is_private and len(self._awaiting_room) < MOST_AWAITING_ROOM:
            self._awaiting_room[message.tree, neighbor] = message

    def receive_lane(self, neighbor: Neighbor, message: Lane) -> None:
        if isinstance(tree := self.trees.get(message.tree), SourceTree):
            tree.receive_lane(neighbor, message)

    def receive_root_lost(self, neighbor: Neighbor | None, notice: RootLost) -> None:
        """With no neighbour, this router is the witness."""
        if standby := self._standby(notice.tree):
            self._has_alarm |= standby.note_root_lost(Address(notice.port), neighbor)
        elif notice.tree.kind == TreeKind.PRIVATE and self._private_roots.note(notice, neighbor):
            for tree in (tree for tree in self.trees.values() if tree.id.root == notice.tree.root):
                tree.reconsider()

    def neighbor_down(self, neighbor: Neighbor) -> None:
        children = (tree for tree in self.trees.values() if tree.parent and tree.parent.neighbor is neighbor)
        # A standby's own link is no witness: senders would move to a tree that has just been cut.
        orphans = [tree.id for tree in children if tree.id.root == neighbor.id and tree.id.kind != TreeKind.STANDBY]
        for tree in self.trees.values():
            tree.forget(neighbor)
        self._awaiting_room = {key: each for key, each in self._awaiting_room.items() if key[1] is not neighbor}
        for tree_id in orphans:
            self.receive_root_lost(None, RootLost(tree_id.standby or tree_id, neighbor.port_id))

    def take_alarm(self) -> bool:
        """Whether a root has proved to be lost since the last call."""
        has_alarm, self._has_alarm = self._has_alarm, False
        return has_alarm

    def routes_changed(self) -> None:
        for tree in self.trees.values():
            tree.routes_changed()

    def boundaries_changed(self) -> None:
        for tree in self.trees.values():
            tree.review_joins()

    def work(self) -> bool:
        """Returns whether any tree had something to do."""
        self._admit_waiting()
        busy = [tree for tree in self.trees.values() if tree.has_work]
        for tree in busy:
            if tree.id.is_private and not tree.children and tree.id not in self._held:
                tree.leave()
                self.remove(tree)
                # Our last packets on it must be ahead of the Detach.
                self._mfib.expedite(Urgency.BEFORE_SENDING)
            else:
                tree.work()
        return bool(busy)

    @property
    def _has_refused(self) -> bool:
        return bool(self._awaiting_room or self._held - self.trees.keys())

    def _admit_waiting(self) -> None:
        for tree_id, neighbor in list(self._awaiting_room):
            if tree_id in self.trees or len(self.trees) < self._context.settings.limits.trees:
                self.receive(neighbor, self._awaiting_room.pop((tree_id, neighbor)))

    def _standby(self, tree_id: TreeId | None) -> StandbyTree | None:
        tree = self.trees.get(tree_id) if tree_id else None
        return tree if isinstance(tree, StandbyTree) else None

    def _shape(self, tree: TreeId, plan: Plan) -> ShortestPathShape:
        if tree.is_coloured:
            return PlannedShape(self._routing, self._neighbors, tree, plan.parents_of(self._context.id))
        if tree.kind == TreeKind.BACKBONE:
            return BackboneShape(self._routing, self._context.id, plan.cores)
        return ShortestPathShape(self._routing, tree.root)

    def _ensure_private(self, tree_id: TreeId) -> None:
        if tree_id in self.trees:
            return
        if len(self.trees) >= self._context.settings.limits.trees:
            refused, until = f"no tree toward {self._context.name(tree_id.root)}", self._context.clock.now + LINGER
            self._context.over_limit(
                "trees", refused, lasts=lambda: self._has_refused or self._context.clock.now < until
            )
        else:
            parts = self._context, self._neighbors, self._mfib, tree_id, ShortestPathShape(self._routing, tree_id.root)
            self.trees[tree_id] = SourceTree(*parts) if tree_id.is_of_source else Tree(*parts, None)

    def _refresh(self) -> None:
        self._refresh_timer.within(JOIN_REFRESH)
        for tree in self.trees.values():
            for branch in tree.branches:
                branch.refresh()

    def _sweep(self) -> None:
        self._sweep_timer.within(JOIN_SWEEP)
        for tree in self.trees.values():
            tree.expire_joins()
