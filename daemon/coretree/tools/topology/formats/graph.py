"""What the graph formats share: nodes and edges with attributes, made into routers and links."""

import html
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import networkx

from coretree.inputs.words import counted, suggestion
from coretree.tools.topology.blueprint import Blueprint, RouterSpec, check_size, coordinate, links_among
from coretree.tools.topology.formats.geography import Globe
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.quantities import is_absent
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.names import NameNumbering

# In characters; leaves room for a number that tells namesakes apart.
LONGEST_NAME = 28
_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))

Attributes = dict[str, Any]
Edge = tuple[Any, Any, Attributes]


class Names:
    """Makes any label a name, and numbers namesakes."""

    def __init__(self) -> None:
        self._numbering = NameNumbering(" ", 2 * LONGEST_NAME)

    def make(self, label: str) -> str:
        words = "".join(c if c.isprintable() else " " for c in html.unescape(label[:1000])).split()
        return self._numbering.unique(" ".join(words)[:LONGEST_NAME])[0]


def _position(attributes: Mapping[str, Any]) -> tuple[tuple[float, float] | None, bool]:
    """The position if there is one, and whether it is said to be geographic."""
    for x, y in _AXES:
        if x in attributes and y in attributes:
            return (coordinate(attributes[x]), coordinate(attributes[y])), x != "x"
    pair = attributes.get("pos")
    if isinstance(pair, list | tuple) and len(pair) == 2 and not any(map(is_absent, pair)):
        return (coordinate(pair[0]), coordinate(pair[1])), False
    return None, False


def mirrored(edges: list[Edge], is_two_way: Callable[[Attributes], bool]) -> list[Edge]:
    """For a directed graph in which some edges have no direction."""
    return edges + [(other, one, attributes) for one, other, attributes in edges if is_two_way(attributes)]


def from_lists(file: TopologyFile, nodes: Mapping[Any, Attributes], edges: list[Edge], is_directed: bool) -> Blueprint:
    check_size(file.name, len(nodes), len(edges) // (1 + is_directed))
    check_size(file.name, links=links_among(edge[:2] for edge in edges))
    for one, other, _ in edges:
        for end in (end for end in (one, other) if end not in nodes):
            hint = suggestion(str(end), map(str, nodes))
            file.fail(f"the edge from {one!r} to {other!r} ends at {end!r}, which is not among the nodes.{hint}")
    graph = networkx.MultiDiGraph() if is_directed or file.reading.directed else networkx.MultiGraph()
    graph.add_nodes_from(nodes.items())
    graph.add_edges_from(edges)
    return _from_graph(file, graph)


def _from_graph(file: TopologyFile, graph: Any) -> Blueprint:
    """Links come in the graph's own order, which decides their addresses."""
    routers: dict[Hashable, RouterSpec] = {}
    on_earth: dict[Hashable, tuple[float, float]] = {}
    names, links = Names(), LinkMaker(file, graph.is_directed())
    for node, raw in graph.nodes(data=True):
        with file.at(f"node {node!r}"):
            position, is_geographic = _position({str(key).lower(): raw[key] for key in raw if not is_absent(raw[key])})
        routers[node] = RouterSpec(names.make(str(_label(raw, node))), position)
        on_earth.update({node: position} if position and is_geographic else {})
    globe = Globe(graph, on_earth)
    for one, other, raw in graph.edges(data=True):
        ends = routers[one].name, routers[other].name
        with file.at(place := f"the edge from {ends[0]!r} to {ends[1]!r}"):
            links.add_edge(place, *ends, raw, partial(globe.km_between, one, other))
    if globe.relied_on:
        first = routers[next(iter(globe.relied_on))].name
        file.warn(
            f"no position is given for {counted(len(globe.relied_on), 'router')}, first {first!r}: each is placed "
            "among its neighbours, so the costs of its links are guesses"
        )
    return Blueprint("", list(routers.values()), links.finish(), geographic=bool(on_earth))


def _label(attributes: Attributes, node: Hashable) -> Any:
    # "NA" is a place, though a missing number too.
    given = {str(key).lower(): value for key, value in attributes.items() if value not in ("", None)}
    return given.get("label", given.get("name", node))
