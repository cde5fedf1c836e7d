"""Node-link JSON, as networkx and d3 write it."""

import json
from typing import Any

from coretree.tools.topology.blueprint import Blueprint, check_size
from coretree.tools.topology.formats.graph import Attributes, from_lists
from coretree.tools.topology.formats.source import TopologyFile

# By the keys at the top of their documents.
_OTHERS = {
    ("hosts", "switches"): "a MiniEdit topology",
    ("project_id", "topology"): "a GNS3 project",
    ("elements",): "Cytoscape JSON",
    ("adjacency",): "networkx's adjacency JSON",
}


def _id(value: Any) -> Any:
    """networkx writes a tuple as a list."""
    return value if isinstance(value, str | int | float) else json.dumps(value)


def _objects(file: TopologyFile, document: Any, key: str, required: tuple[str, ...] = ()) -> list[Attributes]:
    found = document[key]
    if not isinstance(found, list):
        file.fail(f"`{key}` should be a list, as networkx's node_link_data writes it")
    for number, each in enumerate(found, 1):
        if not isinstance(each, dict) or not all(name in each for name in required):
            file.fail(f"entry {number} of `{key}` should be an object{' with a source and a target' * bool(required)}")
    return found


def from_document(file: TopologyFile, document: Any) -> Blueprint:
    keys = [key for key in ("edges", "links") if key in document]
    if "nodes" not in document or len(keys) != 1:
        file.fail("this JSON is not a node-link graph, which has `nodes`, and either `edges` or `links`")
    listed, edges = _objects(file, document, "nodes"), _objects(file, document, keys[0], ("source", "target"))
    check_size(file.name, len(listed), len(edges) // 2)
    ends = [(_id(edge["source"]), _id(edge["target"])) for edge in edges]
    nodes: dict[Any, Attributes] = {}
    for index, node in enumerate(listed):
        if nodes.setdefault(name := _id(node.get("id", node.get("name", index))), node) is not node:
            file.fail(f"two nodes have the id {name!r}: give each its own")
    # d3, and networkx before 2.0, give a node's place in the list.
    if all(isinstance(end, int) and end not in nodes and 0 <= end < len(nodes) for pair in ends for end in pair):
        ids = list(nodes)
        ends = [(ids[one], ids[other]) for one, other in ends]
    links = [(*pair, edge) for pair, edge in zip(ends, edges, strict=True)]
    return from_lists(file, nodes, links, document.get("directed") is True)


def read(file: TopologyFile) -> Blueprint:
    try:
        document = json.loads(file.text)
    except json.JSONDecodeError as error:
        file.fail(f"line {error.lineno}: this is not valid JSON: {error.msg}")
    except ValueError:
        file.fail("a number has thousands of digits")
    document = document if isinstance(document, dict) else {}
    for keys, name in _OTHERS.items():
        if document.keys() >= set(keys):
            file.refuse(name)
    return from_document(file, document)
