"""What the modes are measured against: the cheapest tree, and the shortest paths. Neither uses the routers' code."""

from typing import Any

import networkx

from coretree.tools.compare.workload import Session
from coretree.tools.scenario.network import Network
from coretree.tools.topology.model import HostNode, Node


def _graph(network: Network, kind: type) -> tuple[Any, dict[Node, int]]:
    """Of the links that work now, at their present costs."""
    topology = network.topology
    graph = networkx.empty_graph(len(topology.routers), create_using=kind)
    index: dict[Node, int] = {router: number for number, router in enumerate(topology.routers)}
    for one, other in sorted(network.working_links(), key=lambda pair: -network.ports[pair[0]].cost):
        graph.add_edge(index[one.node], index[other.node], weight=network.ports[one].cost, segment=one.segment)
    return graph, index


def steiner_cost(network: Network, groups: list[Session]) -> float:
    """The mean over groups of a cheap tree in each part that has a sender. A LAN counts once."""
    graph, index = _graph(network, networkx.Graph)
    parts = [graph.subgraph(part).copy() for part in networkx.connected_components(graph)]
    total = 0.0
    for group in groups:
        for part in parts:
            terminals = sorted(
                {index[host.managed_routers[0]] for host in (*group.members, *group.senders)} & set(part)
            )
            if len(terminals) > 1 and any(index[sender.managed_routers[0]] in part for sender in group.senders):
                tree = networkx.approximation.steiner_tree(part, terminals, method="mehlhorn")
                total += sum({edge["segment"]: edge["weight"] for *_, edge in tree.edges(data=True)}.values())
    return total / len(groups)


class ShortestPaths:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._graph, self._index = _graph(network, networkx.DiGraph)
        self._from: dict[HostNode, dict[int, int]] = {}

    def between(self, sender: HostNode, member: HostNode) -> int:
        """There must be a path."""
        if sender not in self._from:
            self._from[sender] = networkx.multi_source_dijkstra_path_length(self._graph, self._routers_of(sender))
        costs = self._from[sender]
        return min(costs[router] for router in self._routers_of(member) if router in costs)

    def _routers_of(self, host: HostNode) -> set[int]:
        working = (port for port in host.port.peers if self._network.ports[port].passes)
        return {self._index[port.node] for port in working if port.node in self._index}
