"""Which neighbour a router would like as its parent in a tree."""

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.messages import ACCESS_STAGE, CoreRow


class ShortestPaths:
    """Every router heads for the root."""

    def __init__(self, routing: Routing, root: int) -> None:
        self._routing = routing
        self._root = root
        self.own_stage = ACCESS_STAGE

    def toward_root(self) -> Neighbor | None:
        return self._routing.next_hop(self._root)

    def preferred_parent(self, stage: int) -> Neighbor | None:
        return self.toward_root()

    def waits_for(self, neighbor: Neighbor) -> bool:
        """A dead core may count as a neighbour for longer than its heartbeat took to stop."""
        return not self._routing.is_condemned(neighbor.id)

    def laid_before(self, stage: int) -> int:
        """The cores, as a bit mask, that must be on the tree before a request of this stage is accepted."""
        return 0


class Backbone(ShortestPaths):
    """Cores lay their paths first; then every other router heads for its nearest core.

    A core's stage is its place in the plan, and a router on its path takes that stage on. Each path ends
    at the first router already on the tree, so the order of laying decides the shape.
    """

    def __init__(self, routing: Routing, me: int, cores: tuple[CoreRow, ...]) -> None:
        super().__init__(routing, cores[0].router)
        self._cores = cores
        self._ids = [core.router for core in cores]
        self.own_stage = self._ids.index(me) if me in self._ids else ACCESS_STAGE
        # Paths that all lead to the root merge the same way in any order.
        self._one_at_a_time = any(core.toward != self._root for core in cores)

    def preferred_parent(self, stage: int) -> Neighbor | None:
        target = self._cores[stage].toward if stage < len(self._cores) else self._routing.nearest(self._ids)
        return self._routing.next_hop(target or self._root) or self.toward_root()

    def laid_before(self, stage: int) -> int:
        if stage >= len(self._cores):
            return (1 << len(self._cores)) - 1
        return (1 << stage) - 1 if self._one_at_a_time else 0
