"""A tree that stays whole when its root dies, to which that root's senders can move at once.

The root has one child in each part that its death would leave. It takes one, the tree spreads from there by flooding,
and only when that child reports all behind it ready does the root take another. Members are on it all along.
"""

from dataclasses import dataclass

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.trees.branch import Upstream
from coretree.protocol.trees.kinds.spanning import SpanningTree
from coretree.protocol.trees.tree import Attachment
from coretree.wire.messages import Attach, TreeId


@dataclass(slots=True)
class StandbySpent(Event):
    """It may not outlast its root any more, so a new plan is needed."""


class StandbyTree(SpanningTree):
    # Whether this router's senders use it, in place of the root's other trees.
    _is_in_use = False
    _has_begun = False
    # Whether the root took this router without waiting its turn.
    _came_late = False

    @property
    def is_idle(self) -> bool:
        return not self._is_in_use

    @property
    def defers_joins(self) -> bool:
        return self.is_idle

    @property
    def misplaced(self) -> bool:
        return self._is_in_use or self._came_late or self.is_bypassed

    @property
    def reported_as(self) -> TreeId | None:
        """None, or senders would move to a tree that has just been cut."""
        return None

    def status(self, is_current: bool) -> str:
        if self._is_in_use:
            return super().status(is_current)
        return "building" if not self.live else "standing by" if is_current else "live"

    def begin(self) -> None:
        """Its plan is active, so building it holds up nothing."""
        self._has_begun = True
        self.reconsider()

    def take_over(self) -> None:
        self._is_in_use = True
        self._mfib.fail_over()
        self._context.emit(StandbySpent())
        self._context.journal.log(Topic.STANDBY, f"senders move to tree {self}: its root is lost on two links")

    @property
    def _carries_traffic(self) -> bool:
        return self._is_in_use

    def _preferred_parent(self) -> Neighbor | None:
        if self._candidate and self._candidate.neighbor.id != self.id.root and self._candidate.neighbor.is_up:
            return self._candidate.neighbor
        placed = (each for each in self._placed if each.is_up)
        return min(placed, key=lambda each: (each.id == self.id.root, each.cost, each.precedence), default=None)

    def _has_its_turn(self, request: Attach) -> bool:
        return not self.is_root or all(child.request.ready for child in self.children.values() if child.accepted)

    def _replace_parent(self, parent: Upstream) -> None:
        is_built = self.attachment is Attachment.CUT_OFF or bool(parent.answer and parent.answer.live)
        self._came_late = parent.neighbor.id == self.id.root and (is_built or self._repairing)
        if self._came_late:
            self._context.emit(StandbySpent())
        super()._replace_parent(parent)

    def _announce_place(self) -> None:
        if self._has_begun or not self.is_root:
            super()._announce_place()
