"""What the modes are measured against: the cheapest tree, and the shortest paths. Neither uses the routers' code."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx

from coretree.tools.compare.workload import Session
from coretree.tools.scenario.network import Network, PortState, healthy
from coretree.tools.topology.delays import router_arcs
from coretree.tools.topology.model import HostNode, Node, Port, Topology

Links = Iterable[tuple[Port, Port]]


def _graph(
    topology: Topology, links: Links, ports: Mapping[Port, PortState], kind: type
) -> tuple[Any, dict[Node, int]]:
    graph = networkx.empty_graph(len(topology.routers), create_using=kind)
    index: dict[Node, int] = {router: number for number, router in enumerate(topology.routers)}
    for one, other in sorted(links, key=lambda pair: -ports[pair[0]].cost):
        graph.add_edge(index[one.node], index[other.node], weight=ports[one].cost, segment=one.segment)
    return graph, index


def steiner_cost(network: Network, groups: list[Session]) -> float:
    """The mean over groups of a cheap tree in each part that has a sender. A LAN counts once."""
    graph, index = _graph(network.topology, network.working_links(), network.ports, networkx.Graph)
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
    """Over these links, at the costs of these ports."""

    def __init__(self, topology: Topology, links: Links, ports: Mapping[Port, PortState]) -> None:
        self._graph, index = _graph(topology, links, ports, networkx.DiGraph)
        self._routers_of = {
            host: {index[port.node] for port in host.port.peers if port.node in index and ports[port].passes}
            for host in topology.hosts
        }
        self._from: dict[HostNode, dict[HostNode, int]] = {}

    @classmethod
    def as_built(cls, topology: Topology, ports: Mapping[Port, PortState] | None = None) -> "ShortestPaths":
        managed = set(topology.managed)
        links = [(one, other) for one, other, _ in router_arcs(topology) if {one.node, other.node} <= managed]
        return cls(topology, links, ports or ports_as_built(topology))

    def distances(self, sender: HostNode) -> dict[HostNode, int]:
        """To each host that it reaches."""
        if sender not in self._from:
            costs = networkx.multi_source_dijkstra_path_length(self._graph, self._routers_of[sender])
            self._from[sender] = {
                host: min(costs[router] for router in reached)
                for host, routers in self._routers_of.items()
                if (reached := routers & costs.keys())
            }
        return self._from[sender]


def ports_as_built(topology: Topology) -> dict[Port, PortState]:
    return {port: healthy(port) for segment in topology.segments for port in segment.ports}
