"""A tree that stays whole when its root dies, to which that root's senders can move at once.

The root has one child in each part that its death would leave. It takes one, the tree spreads from there by flooding,
and only when that child reports all behind it ready does the root take another. Members are on it all along.
"""

from dataclasses import dataclass
from functools import cached_property

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.trees.branch import Upstream
from coretree.protocol.trees.tree import Attachment, Tree
from coretree.protocol.trees.witnesses import Witnesses
from coretree.wire.addresses import Address
from coretree.wire.messages import Attach, RootLost


@dataclass(slots=True)
class StandbySpent(Event):
    """It may not outlast its root any more, so a new plan is needed."""


class StandbyTree(Tree):
    # Whether this router's senders use it, in place of the root's other trees.
    is_in_use = False
    _has_begun = False
    # Whether the root took this router without waiting its turn.
    _came_late = False

    @cached_property
    def _witnesses(self) -> Witnesses:
        return Witnesses(self._context)

    @property
    def misplaced(self) -> bool:
        return self.is_in_use or self._came_late

    def begin(self) -> None:
        """Its plan is in force, so building it holds up nothing."""
        self._has_begun = self.has_work = True

    def note_root_lost(self, port: Address, told_by: Neighbor | None) -> bool:
        """Returns whether it is the word that moves senders."""
        context = self._context
        if not self._witnesses.note(port):
            return False
        onward = [branch.neighbor for branch in self.branches if branch.neighbor is not told_by]
        self._neighbors.send_all(onward, RootLost(self.id, port))
        if not self._witnesses.agree:
            return False
        if self.live and not self.is_in_use:
            self.is_in_use = True
            self._mfib.invalidate(Urgency.NOW)
            context.emit(StandbySpent())
            context.journal.log(Topic.STANDBY, f"senders move to tree {self}: its root is lost on two links")
        return True

    @property
    def _carries_traffic(self) -> bool:
        """Until then its joins can wait, and leave the processor to those that a member is waiting for."""
        return self.is_in_use

    def _preferred_parent(self) -> Neighbor | None:
        if self._candidate and self._candidate.neighbor.id != self.id.root:
            return self._candidate.neighbor
        return min(self._placed, key=lambda each: (each.id == self.id.root, each.cost, each.precedence), default=None)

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
