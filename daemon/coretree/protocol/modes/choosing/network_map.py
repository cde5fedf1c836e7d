"""What a mode is told of the network, when it chooses a group's core. All of it is public, and none of it changes."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

from coretree.protocol.cores.table_survey import AllRoutes
from coretree.protocol.routing.distance_vector import DRAIN_COST
from coretree.wire.addresses import RouterId
from coretree.wire.messages import CoreRow


class NetworkMap:
    def __init__(self, routes: AllRoutes, candidates: Sequence[RouterId], cores: Sequence[CoreRow]) -> None:
        self._costs, self._next_hops = routes.costs, routes.next_hops
        self._cores = cores
        self.routers = tuple(routes.costs)
        # The routers that may be a core, best ranked first.
        self.candidates = tuple(candidates)

    def cost(self, one: RouterId, other: RouterId) -> int:
        """The sum of the links' costs along the first router's route to the other."""
        return self._costs[one][other] % DRAIN_COST

    def next_hop(self, one: RouterId, other: RouterId) -> RouterId | None:
        """None if they are the same router."""
        return self._next_hops[other][one] or None

    def tree(self, core: RouterId | None) -> "MappedTree":
        """The tree that a group would have with that core. With None, the backbone."""
        return self._backbone if core is None else MappedTree(self, self._next_hops[core], {core})

    @cached_property
    def _backbone(self) -> "MappedTree":
        """As `BackboneShape` builds it."""
        root, ids = self._cores[0].router, [core.router for core in self._cores]
        parents = {root: self._next_hops[root][root]}
        for router, _, toward in self._cores:
            onward = self._next_hops[toward if toward in parents else root]
            while router not in parents:
                parents[router] = onward[router]
                router = onward[router]
        on_backbone = set(parents)
        for router in self._costs.keys() - on_backbone:
            parents[router] = self._next_hops[min(ids, key=self._costs[router].__getitem__)][router]
        return MappedTree(self, parents, on_backbone)


class MappedTree:
    def __init__(
        self, network: NetworkMap, parents: Mapping[RouterId, RouterId], on_backbone: Collection[RouterId]
    ) -> None:
        """Every packet goes up as far as a router `on_backbone`. In a shortest-path tree, that is the root alone."""
        self._network = network
        self._parents = parents
        self._on_backbone = on_backbone

    def path(self, one: RouterId, other: RouterId) -> list[RouterId]:
        """The routers that a packet crosses from one to the other, with both ends."""
        up, down = self._to_root(one), self._to_root(other)
        while up and down and up[-1] == down[-1]:
            fork = down.pop()
            up.pop()
        return [*up, fork, *reversed(down)]

    def delay(self, sender: RouterId, member: RouterId) -> int:
        """The sum of the links' costs along that path."""
        return sum(self._network.cost(*link) for link in pairwise(self.path(sender, member)))

    def cost(self, senders: Collection[RouterId], members: Collection[RouterId]) -> int:
        """The sum of the costs of the links that would carry these senders' packets."""
        sending, wanting = (
            Counter(above for router in routers for above in self._to_root(router)[:-1])
            for routers in (senders, members)
        )
        up = {child for child in sending if child not in self._on_backbone or wanting[child] < len(members)}
        down = {child for child in wanting if sending[child] < len(senders)}
        return sum(self._network.cost(child, self._parents[child]) for child in up | down)

    def _to_root(self, router: RouterId) -> list[RouterId]:
        path = [router]
        while router := self._parents[router]:
            path.append(router)
        return path
