"""Networks that arrive as networkx graphs: GraphML, GML and TopoHub."""

import html
import importlib.resources
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx
import topohub

from coretree.config.reader import MAX_COST
from coretree.errors import InputError
from coretree.inputs import toml
from coretree.inputs.text import decode_text, read_bytes, read_text
from coretree.inputs.words import folded
from coretree.tools.topology import toml_file
from coretree.tools.topology.blueprint import Blueprint, LinkSpec, Quality, RouterSpec, cost_from, cost_from_km

EARTH_RADIUS_KM = 6371
# In characters; leaves room for a number that tells namesakes apart.
LONGEST_NAME = 28


def _lowered(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in attributes.items() if value != ""}


def _position(attributes: Mapping[str, Any]) -> tuple[tuple[float, float] | None, bool]:
    """The position if there is one, and whether it is said to be geographic."""
    for x, y in (("longitude", "latitude"), ("lon", "lat"), ("x", "y")):
        if x in attributes and y in attributes:
            coordinate = toml.number(-1e9, 1e9)
            return (coordinate(attributes[x]), coordinate(attributes[y])), x != "x"
    pair = attributes.get("pos")
    if isinstance(pair, list | tuple) and len(pair) == 2:
        return (toml.number(-1e9, 1e9)(pair[0]), toml.number(-1e9, 1e9)(pair[1])), False
    return None, False


def _km_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    lon1, lat1, lon2, lat2 = map(math.radians, (*one, *other))
    chord = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(abs(chord))))


def _link(one: RouterSpec, other: RouterSpec, attributes: Mapping[str, Any], geographic: bool) -> LinkSpec:
    def first(*keys: str) -> Any:
        return next((attributes[key] for key in keys if key in attributes), None)

    length = toml.number(0, MAX_COST)
    if (stated := first("cost", "weight", "metric")) is not None:
        cost = cost_from(length(stated))
    elif (km := first("dist")) is not None:
        cost = cost_from_km(length(km))
    elif geographic and one.position and other.position:
        cost = cost_from_km(_km_between(one.position, other.position))
    else:
        cost = 1
    quality = Quality(
        toml_file.delay_ms(str(first("delay_ms", "delay") or 0).removesuffix("ms")),
        toml_file.loss_percent(first("loss_percent", "loss") or 0),
        toml_file.bandwidth_mbps(first("bandwidth_mbps", "bw") or 0),
    )
    return LinkSpec(one.name, other.name, cost, None, quality)


def from_graph(graph: Any, source: str) -> Blueprint:
    routers: dict[Any, RouterSpec] = {}
    taken: set[str] = set()
    geographic = False
    links: list[LinkSpec] = []
    unanswered: dict[tuple[str, str], list[LinkSpec]] = {}
    place = ""
    try:
        for node, raw in graph.nodes(data=True):
            place, attributes = f"node {node!r}", _lowered(raw)
            label = html.unescape(str(attributes.get("label", attributes.get("name", node))))
            name = stem = " ".join("".join(c if c.isprintable() else " " for c in label).split())[:LONGEST_NAME]
            number = 1
            while not name or folded(name) in taken:
                number += 1
                name = f"{stem} {number}".strip()
            taken.add(folded(name))
            position, on_earth = _position(attributes)
            geographic |= on_earth
            routers[node] = RouterSpec(name, position)
        for one, other, raw in graph.edges(data=True):
            place = f"edge {routers[one].name!r} to {routers[other].name!r}"
            link = _link(routers[one], routers[other], _lowered(raw), geographic)
            # In a directed graph, two opposite edges are one link with a cost each way.
            if graph.is_directed() and (opposite := unanswered.get((link.other, link.one))):
                opposite.pop().cost_back = link.cost
            elif one != other:
                links.append(link)
                unanswered.setdefault((link.one, link.other), []).append(link)
    except ValueError as error:
        raise InputError(f"{source}: {place}: {error}") from None
    return Blueprint(Path(source).name, list(routers.values()), links, geographic=geographic)


def read_graphml(path: Path) -> Blueprint:
    data = read_bytes(path)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data)
    text = decode_text(data, path, declared[1].decode() if declared else "utf-8")
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not supported: remove the DOCTYPE")
    try:
        with warnings.catch_warnings(action="ignore"):
            # The text is decoded already, so its declaration no longer holds.
            graph = networkx.parse_graphml(re.sub(r"<\?xml[^>]*\?>", "", text, count=1), force_multigraph=True)
    except Exception as error:  # networkx lets all kinds through from a damaged file
        raise InputError(f"{path}: this is not valid GraphML: {error}") from None
    return from_graph(graph, str(path))


def read_gml(path: Path) -> Blueprint:
    # The Topology Zoo repeats edges without saying that its graphs are multigraphs.
    text = re.sub(r"(?m)^(\s*)multigraph\s+\d", r"\1", read_text(path))
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except Exception as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error))[:200]
        raise InputError(f"{path}: this is not valid GML: {cause}") from None
    return from_graph(graph, str(path))


def topohub_keys() -> list[str]:
    root = Path(str(importlib.resources.files(topohub))) / "data"
    return sorted(path.relative_to(root).as_posix().removesuffix(".json") for path in root.rglob("*.json"))


def read_topohub(key: str) -> Blueprint:
    document = _topohub_document(key)
    graph = networkx.MultiGraph()
    graph.add_nodes_from((node["id"], node) for node in document["nodes"])
    graph.add_edges_from((edge["source"], edge["target"], edge) for edge in document["edges"])
    blueprint = from_graph(graph, key)
    positions = [router.position for router in blueprint.routers if router.position]
    blueprint.name = key
    blueprint.geographic = not key.startswith("gabriel") and all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions)
    return blueprint


def topohub_size(key: str) -> dict[str, int]:
    document = _topohub_document(key)
    return {"routers": len(document["nodes"]), "links": len(document["edges"])}


def _topohub_document(key: str) -> Any:
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # it leaves its file open
        return topohub.get(key)
