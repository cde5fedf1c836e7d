"""GML, as networkx, igraph, Gephi, yEd and the Topology Zoo write it."""

import re
from collections.abc import Callable

import networkx

from coretree.tools.topology.blueprint import Blueprint, check_size, links_among
from coretree.tools.topology.formats.graph import from_lists, mirrored
from coretree.tools.topology.formats.source import TopologyFile

_STRING_OR_COMMENT = r'"[^"]*"|#.*'
_ENDS = re.compile(rf'source\s++(\d++|"[^"]*+")\s++target\s++(\d++|"[^"]*+")|{_STRING_OR_COMMENT}')
_MULTIGRAPH = " multigraph 1 "
# What those programs write and networkx would misread or refuse. The Zoo repeats edges, and does not say so.
_MENDS: dict[str, Callable[[str], str]] = {
    r"graph\s*\[": lambda found: found + _MULTIGRAPH,
    r'Creator[ \t]+[^\s"][^\n"]*': lambda found: "",
    r"multigraph[ \t]+\d": lambda found: "",
    r"\d+[eE][+-]?\d+": lambda found: found.lower().replace("e", ".0e"),
    r"(?:NaN|Inf)\b": str.upper,
}
_TO_MEND = re.compile(rf"{_STRING_OR_COMMENT}|(?<![\w.])(?:({')|('.join(_MENDS)}))")


def _mended(found: re.Match[str]) -> str:
    return list(_MENDS.values())[found.lastindex - 1](found[0]) if found.lastindex else found[0]


def read(file: TopologyFile) -> Blueprint:
    bare = re.sub(_STRING_OR_COMMENT, "", file.text)
    nodes, edges = (len(re.findall(rf"{word}\s*\[", bare)) for word in ("node", "edge"))
    # Gephi says so of each edge, and not of the graph.
    is_directed = bool(re.search(r"\bdirected\s+1", bare))
    links = max(edges // (1 + is_directed), links_among(filter(all, _ENDS.findall(file.text))))
    check_size(file.name, nodes, links)
    text = _TO_MEND.sub(_mended, file.text).replace(_MULTIGRAPH, _MULTIGRAPH + "directed 1 " * is_directed, 1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except RecursionError:
        raise
    except Exception as error:  # networkx lets all kinds through from a damaged file
        file.fail("this is not valid GML: " + re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error)))
    # yEd's boxes are nodes too.
    routers = {node: data for node, data in graph.nodes(data=True) if not data.get("isGroup") or graph.degree[node]}
    two_way = mirrored(list(graph.edges(data=True)), lambda edge: is_directed and edge.get("directed") == 0)
    return from_lists(file, routers, two_way, is_directed)
