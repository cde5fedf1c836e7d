"""How long a network's cheapest paths take."""

from collections.abc import Iterable, Mapping
from heapq import heappop, heappush

from coretree.tools.topology.model import NetworkSegment, Node, Port, Topology

# Seconds that each hop is allowed for installing and batching, beyond its link's delay.
PER_HOP, PER_HOP_AND_ROUTER = 0.002, 0.0001
# The diameter of a larger network is taken over paths from this many routers.
MOST_ORIGINS = 48

# One direction of a working link, and its cost.
Arc = tuple[Port, Port, int]


def delay_diameter(
    arcs: Iterable[Arc], links_alone: bool = False, waits: Mapping[NetworkSegment, float] | None = None
) -> float:
    """The longest that any cheapest path takes. Of paths that tie, the slowest counts.

    `waits` are the seconds that queues add to some links.
    """
    leaving: dict[Node, list[tuple[int, float, Node]]] = {}
    for one, other, cost in arcs:
        delay = one.segment.slowest_ms / 1000 + (waits.get(one.segment, 0) if waits else 0)
        leaving.setdefault(one.node, []).append((cost, delay, other.node))
    order = {node: index for index, node in enumerate(leaving)}
    per_hop, longest = 0 if links_alone else PER_HOP + PER_HOP_AND_ROUTER * len(leaving), 0.0
    for origin in list(leaving)[:: len(leaving) // MOST_ORIGINS + 1]:
        frontier, done = [(0, 0.0, 0, origin)], set()
        while frontier:
            total, minus_delay, _, node = heappop(frontier)
            if node not in done:
                done.add(node)
                longest = max(longest, -minus_delay)
                for cost, delay, far in leaving[node]:
                    if far not in done:
                        heappush(frontier, (total + cost, minus_delay - delay - per_hop, order[far], far))
    return longest


def router_arcs(topology: Topology) -> list[Arc]:
    """Those of the network with nothing broken."""
    ports = dict.fromkeys(topology.router_ports)
    return [(port, far, port.cost) for port in ports for far in port.peers if far in ports]
