"""All the trees that this router is part of.

A plan's trees span every router and last as long as the plan. A private tree exists only along the
paths of the routers that have asked for it.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Set
from functools import partial

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import LINGER
from coretree.protocol.common.slices import WORK_PER_GROUP, WORK_PER_MESSAGE, Backlog, Slice, Work
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.reservations.admission import AdmissionControl
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.trees.branch import JOIN_REFRESH, Branch
from coretree.protocol.trees.failure_reports import FailureReports
from coretree.protocol.trees.join_messages import Key
from coretree.protocol.trees.kinds.chosen import ChosenTree
from coretree.protocol.trees.kinds.private import PrivateTree
from coretree.protocol.trees.kinds.selection import SelectionTree
from coretree.protocol.trees.kinds.source import SourceTree
from coretree.protocol.trees.seniority import Seniority
from coretree.protocol.trees.shapes import ExplicitShape
from coretree.protocol.trees.tree import Tree, TreeMessage, TreeParts
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Attach, Detach, HopRow, RootLost, TreeId, TreeKind

# The kinds that are made when they are asked for.
_PRIVATE_KINDS: dict[int, type[PrivateTree]] = {
    TreeKind.PRIVATE: SelectionTree,
    TreeKind.SOURCE: SourceTree,
    TreeKind.CHOSEN: ChosenTree,
}
JOIN_SWEEP = 150.0
MOST_AWAITING_ROOM = 4096


class Forest:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        routing: Routing,
        mfib: Mfib,
        admission: AdmissionControl,
        all_know_wildcards: Callable[[], bool],
    ) -> None:
        self._context = context
        self._routing = routing
        self._mfib = mfib
        self.parts = TreeParts(
            context, neighbors, mfib, Seniority(context, self._branches), admission, all_know_wildcards
        )
        self.trees: dict[TreeId, Tree] = {}
        # Those that have work, in the order of their turns.
        self._busy: deque[Tree] = deque()
        self._chores = Backlog(context)
        # The private trees that this router itself uses, by their user; and the users of each, with those of plans.
        self._held_for: dict[Hashable, Set[TreeId]] = {}
        self._held: dict[TreeId, set[Hashable]] = {}
        # Requests for private trees beyond the limit. They are sent only once.
        self._awaiting_room: dict[tuple[TreeId, Neighbor], Attach] = {}
        self.failure_reports = FailureReports(context, neighbors, self.trees)
        self._refresh_timer = context.timer(self._refresh)
        self._sweep_timer = context.timer(self._sweep)
        self._refresh_timer.within(JOIN_REFRESH * context.rng.uniform(0.5, 1))
        self._sweep_timer.within(JOIN_SWEEP)

    @property
    def settled(self) -> bool:
        return all(tree.settled for tree in self.trees.values())

    @property
    def roots(self) -> set[RouterId]:
        return {tree_id.root for tree_id in self.trees}

    def add(self, tree: Tree) -> None:
        """It stays until it is removed."""
        self.trees[tree.id] = tree
        self._held[tree.id] = set()

    def remove(self, tree: Tree) -> None:
        del self.trees[tree.id]
        for branch in tree.branches:
            self.parts.seniority.remember(branch)
        self._held.pop(tree.id, None)
        self._mfib.invalidate(Urgency.LAZY)

    def hold(self, user: Hashable, trees: Set[TreeId]) -> None:
        """Keeps this router on exactly these private trees, for one group or other user of them."""
        for tree_id in self._held_for.pop(user, set()) - trees:
            self._held[tree_id].remove(user)
            if not self._held[tree_id]:
                del self._held[tree_id]
                if tree_id in self.trees:
                    self.trees[tree_id].reconsider()
        if trees:
            self._held_for[user] = trees
        for tree_id in sorted(trees):
            self._held.setdefault(tree_id, set()).add(user)
            self._ensure_private(tree_id)

    def users_of(self, tree_id: TreeId) -> Set[Hashable]:
        return self._held.get(tree_id, frozenset())

    @property
    def chosen_trees(self) -> list[ChosenTree]:
        return [tree for tree in self.trees.values() if isinstance(tree, ChosenTree)]

    def lay(self, tree_id: TreeId, group: Group, path: tuple[HopRow, ...]) -> None:
        """Gives this router's path to a tree that it has just begun to hold."""
        if isinstance(tree := self.trees.get(tree_id), SelectionTree):
            tree.lay(group, path)

    def source_tree(self, root: RouterId, instance: int) -> SourceTree | None:
        tree = self.trees.get(TreeId.of_source(root, instance))
        return tree if isinstance(tree, SourceTree) else None

    def is_rooted(self, tree_id: TreeId) -> bool:
        return tree_id in self.trees and self.trees[tree_id].rooted

    def has_lost_its_root(self, tree_id: TreeId) -> bool:
        """Whether a private tree is cut off here, and most likely for good. Routes take longer to show that."""
        return self.failure_reports.has_failed(tree_id.root) and not self.is_rooted(tree_id)

    @property
    def bypassed_selections(self) -> list[TreeId]:
        """The trees of mode qos whose branch to the parent here is bypassed."""
        trees = self.trees.values() if self.parts.neighbors.bypassed else ()
        return [tree.id for tree in trees if isinstance(tree, SelectionTree) and tree.is_bypassed]

    def has_branch_to(self, neighbor: Neighbor) -> bool:
        return any(branch.neighbor is neighbor for branch in self._branches())

    def confirm_joins(self, tree_id: TreeId) -> bool:
        return tree_id in self.trees and self.trees[tree_id].confirm_joins()

    def receive(self, neighbor: Neighbor, message: TreeMessage) -> None:
        if isinstance(message, Attach) and message.tree.kind in _PRIVATE_KINDS:
            self._ensure_private(message.tree)
            if message.tree not in self.trees and len(self._awaiting_room) < MOST_AWAITING_ROOM:
                self._awaiting_room[message.tree, neighbor] = message
        if tree := self.trees.get(message.tree):
            tree.receive(neighbor, message)
        elif isinstance(message, Detach):
            self._awaiting_room.pop((message.tree, neighbor), None)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        reports = self._reports_of_losing(neighbor)
        for tree in self.trees.values():
            tree.neighbor_down(neighbor)
        self._awaiting_room = {key: each for key, each in self._awaiting_room.items() if key[1] is not neighbor}
        for report in reports:
            self.failure_reports.receive(report, None)

    def root_suspected(self, root: RouterId) -> None:
        """By another router. If it is silent here too, that will do: on a busy machine our probes could take long."""
        for neighbor in self.parts.neighbors.up:
            if neighbor.id == root and neighbor.liveness.has_fallen_silent(self._context.clock.now):
                for report in self._reports_of_losing(neighbor):
                    self.failure_reports.receive(report, None)

    def root_failed(self, root: RouterId) -> None:
        for tree in self.trees.values():
            if tree.id.root == root:
                tree.reconsider()

    def routes_changed(self) -> None:
        for tree in self.trees.values():
            tree.routes_changed()

    def settings_changed(self) -> None:
        """The limit on groups may have been raised."""
        self._chores.add(self._admit_waiting_joins())

    def boundaries_changed(self) -> None:
        for tree in self.trees.values():
            tree.review_joins()

    def work(self, allowed: Slice, are_members_placed: bool) -> bool:
        """Returns whether any tree did anything. Those that vouch for the members here wait until they are placed."""
        if self._awaiting_room:
            self._admit_waiting()
        if not self._busy:
            self._busy.extend(tree for tree in self.trees.values() if tree.has_work)
        if not are_members_placed:
            self._busy = deque(tree for tree in self._busy if not tree.vouches)
        has_worked = False
        while self._busy and not allowed.is_spent:
            tree, has_worked = self._busy.popleft(), True
            if self.trees.get(tree.id) is not tree:
                continue
            if not tree.children and tree.id not in self._held:
                tree.leave()
                self.remove(tree)
                # Our last packets on it must be ahead of the Detach.
                self._mfib.expedite(Urgency.BEFORE_SENDING)
            else:
                tree.work(allowed)
            allowed.spend(WORK_PER_MESSAGE)
        return has_worked

    def _branches(self) -> Iterator[Branch]:
        return (branch for tree in self.trees.values() for branch in tree.branches)

    @property
    def _has_refused(self) -> bool:
        return bool(self._awaiting_room or self._held.keys() - self.trees.keys())

    def _admit_waiting_joins(self) -> Work[None]:
        full = [(tree, branch) for tree in self.trees.values() for branch in tree.branches if branch.was_full]
        for tree, branch in full:
            while admitted := tree.admit_waiting_joins(branch):
                yield admitted * WORK_PER_GROUP

    def _admit_waiting(self) -> None:
        for tree_id, neighbor in list(self._awaiting_room):
            if tree_id in self.trees or len(self.trees) < self._context.settings.limits.trees:
                self.receive(neighbor, self._awaiting_room.pop((tree_id, neighbor)))

    def _ensure_private(self, tree_id: TreeId) -> None:
        if tree_id in self.trees:
            return
        if len(self.trees) >= self._context.settings.limits.trees:
            refused, until = f"no tree toward {self._context.name(tree_id.root)}", self._context.clock.now + LINGER
            self._context.over_limit(
                "trees", refused, lasts=lambda: self._has_refused or self._context.clock.now < until
            )
        else:
            shape = ExplicitShape(self._routing, self.parts.neighbors, tree_id.root)
            self.trees[tree_id] = _PRIVATE_KINDS[tree_id.kind](self.parts, tree_id, shape)
            self._routing.hurry(tree_id.root)

    def _reports_of_losing(self, neighbor: Neighbor) -> list[RootLost]:
        children = (tree for tree in self.trees.values() if tree.parent and tree.parent.neighbor is neighbor)
        orphans = (tree.reported_as for tree in children if tree.id.root == neighbor.id)
        return [RootLost(tree_id, neighbor.port_id) for tree_id in orphans if tree_id]

    def _refresh(self) -> None:
        self._refresh_timer.within(JOIN_REFRESH)
        for branch in self._branches():
            self._chores.for_each_slice(branch.told, partial(self._refresh_some, branch))

    def _refresh_some(self, branch: Branch, keys: list[Key]) -> None:
        if (tree := self.trees.get(branch.tree)) and branch in tree.branches:
            branch.refresh(keys)

    def _sweep(self) -> None:
        self._sweep_timer.within(JOIN_SWEEP)
        for tree in self.trees.values():
            for branch in tree.branches:
                self._chores.for_each_slice(branch.overdue(), partial(tree.expire_joins, branch))
