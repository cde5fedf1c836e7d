"""Graphviz's DOT language. pydot is not used: its time doubles with each level of subgraphs."""

import re
from collections.abc import Iterable
from functools import cache
from itertools import pairwise, product
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput

from coretree.tools.topology.blueprint import Blueprint, check_size
from coretree.tools.topology.formats.graph import Attributes, from_lists, mirrored
from coretree.tools.topology.formats.source import TopologyFile

_STRING, _HTML = r'"(?:[^"\\]|\\[\s\S])*+"', r"<(?:[^<>]|<[^<>]*+>)*+>"
_COMMENT = r"(?:#|\/\/).*|\/\*[\s\S]*?(?:\*\/|\Z)"
_GRAMMAR = rf"""
start: [STRICT] (GRAPH | DIGRAPH) [id] body
body: "{{" (_statement ";"?)* "}}"
_statement: defaults | setting | chain
defaults: (GRAPH | NODE | EDGE) attributes
setting: id "=" id
chain: _end (_JOIN _end)* [attributes]
_end: nodes | subgraph
nodes: node ("," node)*
node: id (":" id)*
subgraph: ["subgraph"i [id]] body
attributes: ("[" (id "=" id ("," | ";")?)* "]")+
?id: WORD | NUMBER | HTML | STRING ("+" STRING)*
STRICT: "strict"i
GRAPH: "graph"i
DIGRAPH: "digraph"i
NODE: "node"i
EDGE: "edge"i
_JOIN: "--" | "->"
WORD: /[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*/
NUMBER: /-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?![\w.])/
STRING: /{_STRING}/
HTML: /{_HTML}/
COMMENT: /{_COMMENT}/
%ignore COMMENT
%ignore /[ \t\n]+/
"""
# One that is never closed must be passed over at once, and not tried again from each quote within it.
_ANY_STRING = f"{_STRING}?"
_ID = rf"(?:{_ANY_STRING}|{_HTML}|[\w.]++)"
# Passes over comments, attributes, keywords, graphs' names, settings and ports.
_NAME = re.compile(
    rf'{_COMMENT}|\[(?:{_ANY_STRING}|{_HTML}|[^]["<])*+|(?i:strict|node|edge)\b|(?:(?i:(?:sub|di)?graph)\b|[:+])\s*+{_ID}?'
    rf"|{_ID}\s*+=\s*+-?{_ID}|({_ID})"
)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic")


def _text(name: Any) -> str:
    if isinstance(name, Tree):
        return "".join(map(_text, name.children))
    if name.type == "STRING":
        return str(name[1:-1].replace("\\\n", "").replace('\\"', '"'))
    return re.sub(r"<[^<>]*>", " ", name[1:-1]).strip() if name.type == "HTML" else str(name)


def _attributes(tree: Any) -> Attributes:
    words = [_text(child) for child in tree.children] if tree else []
    return dict(zip(words[::2], words[1::2], strict=True))


def _of_node(name: str, attributes: Attributes) -> Attributes:
    label = re.sub(r"\\[nlr]", " ", attributes.get("label", "")).replace("\\N", name)
    position = re.fullmatch(r"(-?[\d.]+(?:e[+-]?\d+)?),(-?[\d.]+(?:e[+-]?\d+)?)!?", attributes.get("pos", ""))
    return {**attributes, "label": label, "pos": position and position.groups()}


class _Drawing:
    def __init__(self, file: TopologyFile, is_strict: bool, is_directed: bool) -> None:
        self._file, self._is_strict, self._is_directed = file, is_strict, is_directed
        self._subgraphs: dict[str, dict[str, None]] = {}
        self.nodes: dict[str, Attributes] = {}
        self.edges: dict[object, tuple[str, str, Attributes]] = {}

    def add_body(self, body: Any, inherited: dict[str, Attributes]) -> dict[str, None]:
        """Returns the nodes that it names. Defaults hold from where they stand to the end of their braces."""
        defaults, members = dict(inherited), dict[str, None]()
        for statement in body.children:
            *parts, attributes = statement.children
            if statement.data == "defaults":
                defaults[parts[0].type] = self._file.copy_of(defaults[parts[0].type]) | _attributes(attributes)
            elif statement.data == "chain":
                ends, given = [self._end(part, defaults) for part in parts], _attributes(attributes)
                members.update((name, None) for end in ends for name in end)
                for name in ends[0] if len(parts) == 1 and parts[0].data == "nodes" else ():
                    self.nodes[name].update(self._file.copy_of(given))
                for tails, heads in pairwise(ends):
                    check_size(
                        self._file.name, links=(len(self.edges) + len(tails) * len(heads)) // (1 + self._is_directed)
                    )
                    self._add_edges(product(tails, heads), defaults["EDGE"], given)
        return members

    def _end(self, part: Any, defaults: dict[str, Attributes]) -> list[str]:
        if part.data == "nodes":
            names = [_text(node.children[0]) for node in part.children]
            self.nodes.update((name, self._file.copy_of(defaults["NODE"])) for name in names if name not in self.nodes)
            return names
        name, body = part.children
        members = self._subgraphs.setdefault(_text(name), {}) if name else {}
        members.update(self.add_body(body, defaults))
        return list(members)

    def _add_edges(self, pairs: Iterable[tuple[str, str]], defaults: Attributes, given: Attributes) -> None:
        for pair in pairs:
            # In a strict graph, an edge that is named again is the same edge.
            key = len(self.edges) if not self._is_strict else pair if self._is_directed else frozenset(pair)
            self.edges.setdefault(key, (*pair, self._file.copy_of(defaults)))[2].update(self._file.copy_of(given))


def read(file: TopologyFile) -> Blueprint:
    bare = re.sub(f"{_ANY_STRING}|{_COMMENT}", " ", file.text)
    names = {name.strip('"') for name in _NAME.findall(file.text) if name}
    # A rough count, so that a file too large is refused without being parsed.
    check_size(file.name, len(names), bare.count("--") + bare.count("->"))
    try:
        strict, kind, _, body = _parser().parse(file.text).children
    except UnexpectedInput as error:
        found = getattr(error, "token", None) or getattr(error, "char", None)
        file.fail(
            f"line {error.line}: this is not valid DOT: "
            + (f"{found!s:.40} is out of place" if found else "it ends too soon")
        )
    is_directed = isinstance(kind, Token) and kind.type == "DIGRAPH"
    drawing = _Drawing(file, bool(strict), is_directed)
    drawing.add_body(body, {"GRAPH": {}, "NODE": {}, "EDGE": {}})
    nodes = {name: _of_node(name, attributes) for name, attributes in drawing.nodes.items()}
    # An invisible edge only shapes the picture.
    edges = [edge for edge in drawing.edges.values() if "invis" not in edge[2].get("style", "")]
    edges = mirrored(edges, lambda edge: is_directed and edge.get("dir") in ("both", "none"))
    return from_lists(file, nodes, edges, is_directed)
