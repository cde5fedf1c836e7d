"""A tree that belongs to no plan. It reaches only the routers that ask for it, and carries traffic at once."""

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.mfib.table import Urgency
from coretree.protocol.trees.tree import Tree
from coretree.wire.messages import Attach, TreeId


class PrivateTree(Tree):
    @property
    def reported_as(self) -> TreeId | None:
        return self.id

    def _receive_attach(self, neighbor: Neighbor, request: Attach) -> None:
        super()._receive_attach(neighbor, request)
        if request.need and not request.repair:
            # The number that comes back vouches for the joins before it.
            self._mfib.invalidate(Urgency.BEFORE_SENDING)
