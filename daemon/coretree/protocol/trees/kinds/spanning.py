"""A tree of a plan. It reaches every router, and carries traffic only once they are all on it.

`ready` gathers from the leaves to the root, behind every join, and then `live` spreads back.
"""

from collections.abc import Set
from enum import IntEnum, auto
from itertools import chain

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.trees.shapes import ShortestPathShape
from coretree.protocol.trees.tree import Tree, TreeParts
from coretree.wire.messages import Accept, Detach, TreeId


class Phase(IntEnum):
    BUILDING = auto()
    # This router and all behind it have attached, and sent their joins.
    READY = auto()
    LIVE = auto()


class SpanningTree(Tree):
    def __init__(
        self,
        parts: TreeParts,
        tree_id: TreeId,
        shape: ShortestPathShape,
        holders: Set[Neighbor],
        forwards_from: Phase = Phase.READY,
    ) -> None:
        """`holders` is a live view of the neighbours that hold the plan."""
        super().__init__(parts, tree_id, shape)
        self._holders = holders
        self._forwards_from = forwards_from
        self._phase = Phase.BUILDING
        # The neighbours that have said they have another parent, and those that we have told so.
        self._placed: set[Neighbor] = set()
        self._told_placed: set[Neighbor] = set()

    @property
    def live(self) -> bool:
        return self._phase is Phase.LIVE

    @property
    def forwards(self) -> bool:
        return self._phase >= self._forwards_from

    @property
    def vouches(self) -> bool:
        return not self.live

    @property
    def reported_as(self) -> TreeId | None:
        return self.id.standby

    def go_live(self) -> None:
        self.reconsider()
        self._advance(Phase.LIVE)

    def forget(self, neighbor: Neighbor) -> None:
        self._placed.discard(neighbor)
        self._told_placed.discard(neighbor)
        super().forget(neighbor)

    @property
    def _is_ready(self) -> bool:
        return self._phase >= Phase.READY

    def _takes_part(self, neighbor: Neighbor) -> bool:
        return neighbor in self._holders

    def _follow(self, accept: Accept) -> None:
        super()._follow(accept)
        if accept.live:
            self._advance(Phase.LIVE)

    def _receive_detach(self, neighbor: Neighbor, detach: Detach) -> None:
        super()._receive_detach(neighbor, detach)
        if detach.placed:
            self._placed.add(neighbor)

    def _report(self) -> None:
        awaited = chain(self._neighbors.up, self.children)
        if self._phase is Phase.BUILDING and self.rooted and all(map(self._is_accounted_for, awaited)):
            self._advance(Phase.LIVE if self.is_root else Phase.READY)
        super()._report()
        if self.rooted:
            self._announce_place()

    def _is_accounted_for(self, neighbor: Neighbor) -> bool:
        if child := self.children.get(neighbor):
            return child.accepted and child.request.ready
        return neighbor in self._placed or self._is_parent(neighbor)

    def _advance(self, phase: Phase) -> None:
        if phase > self._phase:
            self._phase = phase
            if self.forwards:
                vouches = self._forwards_from is Phase.READY
                self._mfib.invalidate(Urgency.BEFORE_SENDING if vouches else Urgency.NOW)

    def _announce_place(self) -> None:
        """Tells the other neighbours not to wait for us as their child."""
        for neighbor in self._neighbors.up:
            if neighbor in self._holders and neighbor not in self._told_placed and not self._is_parent(neighbor):
                self._told_placed.add(neighbor)
                self._neighbors.send(neighbor, Detach(self.id, placed=True))
