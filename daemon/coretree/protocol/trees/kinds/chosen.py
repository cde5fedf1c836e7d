"""A private tree that is shared by all the groups for which a mode has chosen its root.

A new sequence number proves nothing here about one group's joins: another member's request may have fetched it.
So the message Confirm follows the joins to the root, and comes back the same way.
"""

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.kinds.private import PrivateTree
from coretree.protocol.trees.shapes import ShortestPathShape
from coretree.protocol.trees.tree import TreeMessage, TreeParts
from coretree.wire.messages import Confirm, TreeId


class ChosenTree(PrivateTree):
    def __init__(self, parts: TreeParts, tree_id: TreeId, shape: ShortestPathShape) -> None:
        super().__init__(parts, tree_id, shape)
        # The numbers of our last request that is wanted, that has been sent, and that has been answered.
        self._wanted = self._sent = self.confirmed = 0
        self._sent_to: Branch | None = None
        # For each child: the number to answer it with, by the request of ours that this waits for.
        self._owed: dict[Branch, dict[int, int]] = {}

    def request_confirmation(self) -> int:
        """Once `confirmed` is as high as the number returned, the joins that there are now have reached the root."""
        self._wanted, self.has_work = self._sent + 1, True
        return self._wanted

    def receive(self, neighbor: Neighbor, message: TreeMessage) -> None:
        super().receive(neighbor, message)
        if isinstance(message, Confirm) and (branch := self._branch_to(neighbor, message.label)):
            if message.answer and branch is self.parent:
                self.confirmed = max(self.confirmed, min(message.number, self._sent))
            elif not message.answer:
                self._owed.setdefault(branch, {})[self.request_confirmation()] = message.number

    def _report(self) -> None:
        super()._report()
        if self._wanted > self.confirmed and self.rooted:
            self._ask_parent()
        self._owed = {child: owed for child, owed in self._owed.items() if child in self.children.values()}
        for child, owed in self._owed.items():
            if due := [owed.pop(ours) for ours in list(owed) if ours <= self.confirmed]:
                self._neighbors.send(child.neighbor, Confirm(self.id, child.their_label, max(due), answer=True))

    def _ask_parent(self) -> None:
        if (self._sent_to, self._sent) == (self.parent, self._wanted):
            return
        self._sent_to, self._sent = self.parent, self._wanted
        self._mfib.expedite(Urgency.BEFORE_SENDING)
        if self.parent:
            request = Confirm(self.id, self.parent.their_label, self._sent, answer=False)
            self._neighbors.send(self.parent.neighbor, request)
        else:
            self.confirmed = self._sent
