"""One lost link says little about a router. So a root is taken for lost when its children have lost it at two ports."""

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.wire.addresses import Address, RouterId
from coretree.wire.messages import RootLost

WITNESSES = 2
MOST_FLOODS_REMEMBERED = 64


class Witnesses:
    __slots__ = ("_context", "_lost_at")

    def __init__(self, context: Context) -> None:
        self._context = context
        self._lost_at: tuple[tuple[Address, float], ...] = ()

    @property
    def ports(self) -> dict[Address, float]:
        """Those at which the root has lately been lost, and when we heard."""
        since = self._context.clock.now - self._context.timing.switchover
        return {port: time for port, time in self._lost_at if time > since}

    @property
    def agree(self) -> bool:
        return len(self.ports) >= WITNESSES

    def note(self, port: Address) -> bool:
        """Returns whether it is news to pass on."""
        recent = self.ports
        if port in recent or len(recent) >= WITNESSES:
            return False
        self._lost_at = (*recent.items(), (port, self._context.clock.now))
        return True


class PrivateRoots:
    """Keeps count for the roots of private trees. No tree is sure to outlast those, so word of them is flooded."""

    def __init__(self, context: Context, neighbors: Neighbors) -> None:
        self._context = context
        self._neighbors = neighbors
        self._witnesses: dict[RouterId, Witnesses] = {}
        # A copy may come by a link so slow that its witness has been forgotten, and must not start the flood again.
        self._flooded: list[RootLost] = []

    def is_lost(self, root: RouterId) -> bool:
        return root in self._witnesses and self._witnesses[root].agree

    def note(self, notice: RootLost, told_by: Neighbor | None) -> bool:
        """Returns whether it is the word that makes its root lost."""
        if notice in self._flooded:
            return False
        witnesses = self._witnesses.setdefault(notice.tree.root, Witnesses(self._context))
        if not witnesses.note(Address(notice.port)):
            return False
        self._flooded = [*self._flooded, notice][-MOST_FLOODS_REMEMBERED:]
        others = (each for each in self._neighbors.up if each is not told_by and not each.is_of_first_release)
        self._neighbors.send_all(others, notice)
        self._witnesses = {root: each for root, each in self._witnesses.items() if each.ports}
        return witnesses.agree
