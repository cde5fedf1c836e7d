"""Where each router, LAN and link goes on the page."""

import math
from collections import Counter
from typing import Any

from coretree.tools.topology.model import NetworkSegment, Port, RouterNode, Topology

Point = tuple[float, float]
Thing = RouterNode | NetworkSegment
# Above this, networkx's layout needs scipy, which is optional.
LARGEST_FOR_SPRINGS = 499


class Drawing:
    """An edge is a link, or one router's cable to a LAN."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._things: list[Thing] = [*topology.routers, *topology.lans]
        self._index: dict[object, int] = {thing: index for index, thing in enumerate(self._things)}
        self.edges: list[list[Port]] = []
        for segment in topology.segments:
            if segment.kind == "link":
                self.edges.append(segment.ports)
            elif segment.kind == "lan":
                self.edges += [[port] for port in segment.ports if isinstance(port.node, RouterNode)]
        self.edge_of = {port: index for index, ports in enumerate(self.edges) for port in ports}

    def as_json(self) -> dict[str, Any]:
        points = self._positions()
        nodes = [
            {"name": thing.name, "lan": isinstance(thing, NetworkSegment), "x": round(x, 5), "y": round(y, 5)}
            for thing, (x, y) in zip(self._things, points, strict=True)
        ]
        edges = []
        parallel: Counter[frozenset[int]] = Counter()
        for ports in self.edges:
            ends = self._ends(ports)
            cost = "/".join(dict.fromkeys(str(port.cost) for port in ports))
            edges.append({"ends": ends, "cost": cost, "lane": parallel[frozenset(ends)]})
            parallel[frozenset(ends)] += 1
        return {"nodes": nodes, "edges": edges, "geographic": self._topology.geographic}

    def _ends(self, ports: list[Port]) -> tuple[int, int]:
        return self._index[ports[0].node], self._index[ports[1].node if ports[1:] else ports[0].segment]

    def _positions(self) -> list[Point]:
        known = {index: router.position for index, router in enumerate(self._topology.routers) if router.position}
        if len(set(known.values())) < max(2, len(self._topology.routers) / 2):
            return self._arranged()
        if self._topology.geographic:
            # A degree of longitude shrinks away from the equator.
            shrink = math.cos(math.radians(sum(y for _, y in known.values()) / len(known)))
            known = {index: (x * shrink, y) for index, (x, y) in known.items()}
        links = [self._ends(ports) for ports in self.edges]
        # What has no position goes amid its neighbours; the page then moves nodes off each other.
        for index in sorted(set(range(len(self._things))) - known.keys()):
            beside = [known[end] for ends in links if index in ends for end in ends if end in known]
            points = beside or list(known.values())
            known[index] = sum(x for x, _ in points) / len(points), sum(y for _, y in points) / len(points)
        return [known[index] for index in range(len(self._things))]

    def _arranged(self) -> list[Point]:
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(range(len(self._things)))
        graph.add_edges_from(map(self._ends, self.edges))
        if len(graph) > LARGEST_FOR_SPRINGS:
            placed = networkx.circular_layout(graph)
        else:
            # Without these, separate parts repel each other to the corners.
            parts = [min(part) for part in networkx.connected_components(graph)]
            graph.add_edges_from((parts[0], other) for other in parts[1:])
            placed = networkx.spring_layout(graph, seed=1, iterations=300)
        return [(float(placed[index][0]), float(placed[index][1])) for index in range(len(self._things))]
