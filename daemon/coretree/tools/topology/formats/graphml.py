"""GraphML. networkx's own reader drops defaults and yEd's folders, and makes a node of any misspelt end."""

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from coretree.tools.topology.blueprint import Blueprint, check_size
from coretree.tools.topology.formats.graph import Attributes, from_lists, mirrored
from coretree.tools.topology.formats.quantities import is_amount
from coretree.tools.topology.formats.source import TopologyFile

_TYPES = {"int": int, "integer": int, "long": int, "float": float, "double": float}


class _Keys:
    """The attributes that the file declares."""

    def __init__(self, file: TopologyFile, root: Element) -> None:
        self._file = file
        self._keys = {key.get("id"): key for key in root.findall("key")}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        for key in self._keys.values():
            for kind, defaults in self._defaults.items():
                if key.get("for", "all") in (kind, "all") and (default := key.findtext("default")):
                    defaults.update(self._typed(key, default))

    def attributes(self, element: Element) -> Attributes:
        found = self._file.copy_of(self._defaults[element.tag])
        for data in element.findall("data"):
            if (key := self._keys.get(data.get("key"))) is None:
                self._file.fail(f"this is not valid GraphML: no <key> declares {data.get('key')!r}")
            found.update(_drawn(data) if len(data) else self._typed(key, data.text) if data.text else {})
        return found

    @staticmethod
    def _typed(key: Element, text: str) -> Attributes:
        value: Any = text
        with suppress(KeyError, ValueError):
            value = _TYPES[key.get("attr.type", "")](text)
        return {key.get("attr.name") or key.get("id", ""): value}


def _drawn(data: Element) -> Attributes:
    """What yEd shows."""
    labels = ((each.text or "").strip() for each in data.iter() if each.tag in ("NodeLabel", "EdgeLabel"))
    first, *others = list(filter(None, labels)) or [""]
    found: Attributes = {
        name: text for name, text in (("label", first), ("second label", next(filter(is_amount, others), ""))) if text
    }
    box = data.find(".//Geometry")
    return found if box is None else {**found, "x": box.get("x"), "y": box.get("y")}


def _parse(file: TopologyFile) -> Element:
    if "<!ENTITY" in file.text:
        file.fail("XML entities are not supported: remove the DOCTYPE")
    try:
        # The text is decoded already, so its declaration no longer holds.
        root = ElementTree.fromstring(re.sub(r"<\?xml[^<>]*\?>", "", file.text, count=1))
    except ElementTree.ParseError as error:
        file.fail(f"this is not valid GraphML: {error}")
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read(file: TopologyFile) -> Blueprint:
    root = _parse(file)
    if root.find("graph") is None:
        file.fail(f"this is not valid GraphML: its <{root.tag}> holds no <graph>")
    graph, *others = root.findall("graph")
    if others:
        file.warn(f"it holds {len(others) + 1} graphs, and only the first is read")
    if graph.find(".//hyperedge") is not None:
        file.fail("hyperedges cannot be read: put a node in the middle of each")
    listed, drawn = graph.findall(".//node"), graph.findall(".//edge")
    default = str(graph.get("edgedefault") == "directed")
    is_arrow = [edge.get("directed", default).lower() == "true" for edge in drawn]
    arrows = sum(is_arrow)
    check_size(file.name, sum(node.find("graph") is None for node in listed), len(drawn) - arrows // 2)
    keys, ends = _Keys(file, root), {edge.get(end) for edge in drawn for end in ("source", "target")}
    nodes: dict[str | None, Attributes] = {}
    for node in listed:
        name, is_box = node.get("id"), node.find("graph") is not None or "yfiles.foldertype" in node.attrib
        if name is None or name in nodes:
            file.fail("a node has no id" if name is None else f"two nodes have the id {name!r}: give each its own")
        if name in ends and node.find("graph/node") is not None:
            file.fail(f"an edge ends at the group {name!r}: join it to one of the routers inside")
        if name in ends or not is_box:
            nodes[name] = keys.attributes(node)
    edges = [
        (edge.get("source"), edge.get("target"), keys.attributes(edge) | {"directed": directed})
        for edge, directed in zip(drawn, is_arrow, strict=True)
    ]
    return from_lists(file, nodes, mirrored(edges, lambda edge: arrows > 0 and not edge["directed"]), arrows > 0)
