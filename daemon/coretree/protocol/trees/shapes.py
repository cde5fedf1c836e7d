"""Which neighbour a router would like as its parent in a tree."""

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.routing.distance_vector import Routing
from coretree.wire.addresses import RouterId
from coretree.wire.messages import ACCESS_STAGE, CoreRow, HopRow, ParentsRow, TreeId, TreeKind


class ShortestPathShape:
    """Every router heads for the root."""

    def __init__(self, routing: Routing, root: RouterId) -> None:
        self._routing = routing
        self._root = root
        self.own_stage = ACCESS_STAGE

    @property
    def own_bit(self) -> int:
        """What this router adds to the attached cores once it is on the tree."""
        return 0 if self.own_stage == ACCESS_STAGE else 1 << self.own_stage

    def toward_root(self) -> Neighbor | None:
        """For a repair, which need not wait for the route to be proved free of loops: the tree has its own proof."""
        return self._routing.way_to(self._root)

    def preferred_parent(self, stage: int) -> Neighbor | None:
        return self._routing.next_hop(self._root)

    @property
    def has_failed(self) -> bool:
        """Whether this router cannot take its place in the shape, and must find one as in a repair."""
        return False

    def has_its_turn(self, stage: int, attached_cores: int) -> bool:
        """Whether a request of this stage may be accepted, given the cores that are on the tree."""
        return True


class PlannedShape(ShortestPathShape):
    """The plan names every router's parent."""

    def __init__(self, routing: Routing, neighbors: Neighbors, tree: TreeId, row: ParentsRow | None) -> None:
        super().__init__(routing, tree.root)
        self._neighbors = neighbors
        is_blue = tree.kind == TreeKind.BLUE
        self._parent = row and ((row.blue, row.blue_address) if is_blue else (row.red, row.red_address))

    @property
    def has_failed(self) -> bool:
        return self.preferred_parent(ACCESS_STAGE) is None

    def preferred_parent(self, stage: int) -> Neighbor | None:
        return next((each for each in self._neighbors.up if (each.id, each.port_id) == self._parent), None)


class ExplicitShape(ShortestPathShape):
    """A router that has been given a path takes its first hop."""

    def __init__(self, routing: Routing, neighbors: Neighbors, root: RouterId) -> None:
        super().__init__(routing, root)
        self._neighbors = neighbors
        self.path: tuple[HopRow, ...] = ()

    def take(self, path: tuple[HopRow, ...]) -> None:
        self.path = path

    def leads_to(self, neighbor: Neighbor) -> bool:
        return bool(self.path) and self.path[0][:3] == (
            neighbor.interface.device.port_id,
            neighbor.id,
            neighbor.port_id,
        )

    @property
    def has_failed(self) -> bool:
        return bool(self.path) and self.preferred_parent(ACCESS_STAGE) is None

    def preferred_parent(self, stage: int) -> Neighbor | None:
        return next(filter(self.leads_to, self._neighbors.up), None) if self.path else super().preferred_parent(stage)


class BackboneShape(ShortestPathShape):
    """Cores attach first; then every other router heads for its nearest core (the backbone paper, III).

    A core's stage is its place in the plan, and a router on its path takes that stage on. Each path ends
    at the first router already on the tree, so their order decides the shape.
    """

    def __init__(self, routing: Routing, me: RouterId, cores: tuple[CoreRow, ...]) -> None:
        super().__init__(routing, cores[0].router)
        self._cores = cores
        self._ids = [core.router for core in cores]
        self.own_stage = self._ids.index(me) if me in self._ids else ACCESS_STAGE
        # Paths that all lead to the root merge the same way in any order.
        self._one_at_a_time = any(core.toward != self._root for core in cores)

    def preferred_parent(self, stage: int) -> Neighbor | None:
        target = self._cores[stage].toward if stage < len(self._cores) else self._routing.nearest(self._ids)
        return self._routing.next_hop(target or self._root) or super().preferred_parent(stage)

    def has_its_turn(self, stage: int, attached_cores: int) -> bool:
        if stage < len(self._cores) and not self._one_at_a_time:
            return True
        earlier_cores = (1 << min(stage, len(self._cores))) - 1
        return attached_cores & earlier_cores == earlier_cores
