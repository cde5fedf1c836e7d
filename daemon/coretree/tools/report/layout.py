"""Where each router, LAN, host and link goes on the page."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import networkx
import numpy

from coretree.tools.report import geometry
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.geometry import Points
from coretree.tools.report.moment import costs
from coretree.tools.topology.model import NetworkSegment, RouterNode

Point = tuple[float, float]
# Above this, springs take too long to settle.
LARGEST_FOR_SPRINGS = 499


def _middle(points: Collection[Point]) -> Point:
    return sum(x for x, _ in points) / len(points), sum(y for _, y in points) / len(points)


def _beyond(point: Point, others: Collection[Point]) -> Point:
    """Half as far again from their middle."""
    (x, y), (middle_x, middle_y) = point, _middle(others)
    return x + (x - middle_x) / 2, y + (y - middle_y) / 2


class Layout:
    def __init__(self, drawing: Drawing, size: Mapping[str, int], earlier: Mapping[str, Any] | None = None) -> None:
        """Of so much of the drawing. With an `earlier` layout, from before it grew, nodes stay near their places."""
        self._earlier = earlier or {"nodes": [], "edges": []}
        self._drawing = drawing
        self._topology = drawing.topology
        self._things = drawing.things[: size["nodes"]]
        self._edges = drawing.edges[: size["edges"]]
        self._hosts = drawing.hosts[: size["hosts"]]

    def as_json(self) -> dict[str, Any]:
        ends = list(map(self._drawing.ends, self._edges))
        points = geometry.place(self._positions(), ends, self._topology.geographic)
        lines = geometry.route(points, ends)
        nodes = [
            {"name": thing.name, "lan": isinstance(thing, NetworkSegment), "x": x, "y": y}
            for thing, (x, y) in zip(self._things, points.round(1).tolist(), strict=True)
        ]
        edges = [
            {"ends": pair, "cost": costs(port.cost for port in ports), "line": line.round(1).tolist()}
            for ports, pair, line in zip(self._edges, ends, lines, strict=True)
        ]
        size = {"width": geometry.WIDTH, "height": geometry.HEIGHT, "radius": geometry.radius_for(len(nodes))}
        return {"nodes": nodes, "edges": edges, "hosts": list(self._placed_hosts(points, lines)), **size}

    def _placed_hosts(self, points: Points, lines: list[Points]) -> Iterator[dict[str, Any]]:
        """Each goes beside its router or LAN, where there is most room. Names go below, so it does not."""
        radius, is_large = geometry.radius_for(len(points)), len(points) > geometry.MOST_ROUTED
        angles = numpy.radians(numpy.arange(180, 361, 15))
        ring = numpy.stack([numpy.cos(angles), numpy.sin(angles)], 1)
        spots = numpy.concatenate([ring * distance * radius for distance in (2.5, 3.1)])
        taken = points
        for host in self._hosts:
            beside = [self._drawing.index_of[port.far_end] for port in host.ports]
            candidates = points[beside[0]] + spots
            others = numpy.delete(taken, beside[0], 0) if len(taken) > 1 else taken
            x, y = spot = candidates[0 if is_large else geometry.roomiest(candidates, lines, others)]
            taken = taken if is_large else numpy.concatenate([taken, spot[None]])
            yield {"name": host.name, "beside": beside, "x": round(x, 1), "y": round(y, 1)}

    def _positions(self) -> list[Point]:
        if not (known := self._kept() or self._given()):
            return self._arranged()
        links = [self._drawing.ends(ports) for ports in self._edges]
        # What has no position goes amid its neighbours; nodes are then moved off each other.
        for index in sorted(set(range(len(self._things))) - known.keys()):
            beside = [known[end] for ends in links if index in ends for end in ends if end in known]
            known[index] = _beyond(beside[0], known.values()) if len(beside) == 1 else _middle(beside or known.values())
        return [known[index] for index in range(len(self._things))]

    def _kept(self) -> dict[int, Point]:
        """A router that had no link yet is placed again."""
        linked = {end for edge in self._earlier["edges"] for end in edge["ends"]}
        return {index: (node["x"], -node["y"]) for index, node in enumerate(self._earlier["nodes"]) if index in linked}

    def _given(self) -> dict[int, Point]:
        routers = [thing for thing in self._things if isinstance(thing, RouterNode)]
        known = {self._drawing.index_of[router]: router.position for router in routers if router.position}
        if len(set(known.values())) < max(2, len(routers) / 2):
            return {}
        # A degree of longitude shrinks away from the equator.
        shrink = math.cos(math.radians(_middle(known.values())[1])) if self._topology.geographic else 1
        return {index: (x * shrink, y) for index, (x, y) in known.items()}

    def _arranged(self) -> list[Point]:
        graph = networkx.Graph()
        graph.add_nodes_from(range(len(self._things)))
        graph.add_edges_from(map(self._drawing.ends, self._edges))
        if len(graph) > LARGEST_FOR_SPRINGS:
            placed = networkx.circular_layout(graph)
        else:
            # Without these, separate parts repel each other to the corners.
            parts = [min(part) for part in networkx.connected_components(graph)]
            graph.add_edges_from((parts[0], other) for other in parts[1:])
            placed = networkx.spring_layout(graph, seed=1, iterations=500)
        points = numpy.array([placed[index] for index in range(len(self._things))])
        # The map is wider than it is high, so the network lies along its longest axis.
        _, axes = numpy.linalg.eigh(points.T @ points)
        return [(x, y) for y, x in (points @ axes).tolist()]
