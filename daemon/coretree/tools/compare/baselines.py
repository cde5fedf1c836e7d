"""What the modes are measured against: the cheapest tree, and the shortest paths. Neither uses the routers' code."""

from typing import Any

import networkx

from coretree.tools.compare.workload import Session
from coretree.tools.topology.model import HostNode, Node, Topology


def _graph(topology: Topology, kind: type) -> tuple[Any, dict[Node, int]]:
    graph = networkx.empty_graph(len(topology.routers), create_using=kind)
    index: dict[Node, int] = {router: number for number, router in enumerate(topology.routers)}
    inside = (segment for segment in topology.segments if not segment.is_outside)
    pairs = [(a, b) for s in inside for a in s.ports for b in a.peers if a.node in index and b.node in index]
    for one, other in sorted(pairs, key=lambda pair: -pair[0].cost):
        graph.add_edge(index[one.node], index[other.node], weight=one.cost, segment=one.segment)
    return graph, index


def steiner_cost(topology: Topology, groups: list[Session]) -> float:
    """The mean over groups of a cheap tree in each part that has a sender. A LAN counts once."""
    graph, index = _graph(topology, networkx.Graph)
    parts = [graph.subgraph(part).copy() for part in networkx.connected_components(graph)]
    total = 0.0
    for group in groups:
        for part in parts:
            terminals = sorted({index[host.routers[0]] for host in (*group.members, *group.senders)} & set(part))
            if len(terminals) > 1 and any(index[sender.routers[0]] in part for sender in group.senders):
                tree = networkx.approximation.steiner_tree(part, terminals, method="mehlhorn")
                total += sum({edge["segment"]: edge["weight"] for *_, edge in tree.edges(data=True)}.values())
    return total / len(groups)


class ShortestPaths:
    def __init__(self, topology: Topology) -> None:
        self._graph, self._index = _graph(topology, networkx.DiGraph)
        self._from: dict[HostNode, dict[int, int]] = {}

    def between(self, sender: HostNode, member: HostNode) -> int:
        """There must be a path."""
        if sender not in self._from:
            starts = {self._index[router] for router in sender.routers}
            self._from[sender] = networkx.multi_source_dijkstra_path_length(self._graph, starts)
        return min(self._from[sender][self._index[router]] for router in member.routers)
