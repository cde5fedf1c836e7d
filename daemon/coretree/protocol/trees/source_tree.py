"""A tree that carries flows away from their sources' router, and only where they are asked for (RFC 4607).

It is built and repaired as any other, and like them never reshaped. So a root has two, its lanes, and sends on one.
When that one is off the shortest paths it ends: members join the other afresh, and say so; then the root moves over.
"""

from collections.abc import Set

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.mfib.entries import Oif
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.mfib.table import Mfib
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.join_messages import Key
from coretree.protocol.trees.shapes import ShortestPathShape
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import Lane, LaneState, TreeId

LANES = 0, 1


class SourceTree(Tree):
    def __init__(
        self, context: Context, neighbors: Neighbors, mfib: Mfib, tree_id: TreeId, shape: ShortestPathShape
    ) -> None:
        super().__init__(context, neighbors, mfib, tree_id, shape, None)
        # The root's last word on it, which is kept while it is cut off.
        self.state: int | None = None
        self._has_moved = False
        self._heard: dict[Branch, int] = {}
        self._told: dict[Branch, int] = {}

    @property
    def is_sent_on(self) -> bool:
        return self.state in (LaneState.IN_USE, LaneState.ENDING)

    @property
    def standing(self) -> LaneState:
        """Of this router and all behind it."""
        behind = [self._heard.get(child) for child in self.children.values()]
        if self.state == LaneState.ENDING:
            has_moved = (self._has_moved or not self.local.keys) and all(each == LaneState.MOVED for each in behind)
            return LaneState.MOVED if has_moved else LaneState.IN_PLACE
        is_misplaced = self.state == LaneState.IN_USE and (LaneState.MISPLACED in behind or self.misplaced)
        return LaneState.MISPLACED if is_misplaced and self.rooted else LaneState.IN_PLACE

    def oifs(self) -> dict[Branch, Oif]:
        return {branch: oif for branch, oif in super().oifs().items() if branch is not self.parent}

    def declare(self, state: LaneState) -> None:
        """At the root."""
        self.has_work |= state != self.state
        self.state = state

    def set_moved(self, has_moved: bool) -> None:
        """Whether the members here are on the other lane too."""
        self.has_work |= has_moved != self._has_moved
        self._has_moved = has_moved

    def set_local(self, considered: Set[Key], served: Set[Key]) -> None:
        super().set_local(considered, served)
        self._mfib.expedite()

    def routes_changed(self) -> None:
        self.has_work = True

    def receive_lane(self, neighbor: Neighbor, message: Lane) -> None:
        if branch := self._branch_to(neighbor, message.label):
            self._heard[branch], self.has_work = message.state, True

    def _new_set(self, purpose: str) -> KeySet[Key]:
        return self._mfib.new_flow_set(purpose)

    def _report(self) -> None:
        super()._report()
        branches = self.branches
        self._heard = {each: state for each, state in self._heard.items() if each in (*branches, self._candidate)}
        if self.parent and self._heard.get(self.parent, LaneState.IN_PLACE) <= LaneState.ENDING:
            self.state = self._heard[self.parent]
        before, self._told = self._told, {}
        for branch in branches if self.state is not None else ():
            state = self._told[branch] = self.standing if branch is self.parent else self.state or 0
            if state != before.get(branch, LaneState.IN_PLACE):
                self._neighbors.send(branch.neighbor, Lane(self.id, branch.their_label, state))
