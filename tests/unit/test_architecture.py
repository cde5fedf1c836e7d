"""The rules of docs/internals/architecture.md that the import check cannot hold."""

import ast
from collections import Counter

from coretree.wire.codec import MESSAGE_TYPES
from support import ROOT

SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_text())
    for directory in ("daemon", "mininet_topos", "scripts")
    for path in (ROOT / directory).rglob("*.py")
}
ROUTER = [path for path in SOURCES if {"protocol", "linux"} & set(path.parts)]


def nodes(path, kind):
    return [node for node in ast.walk(SOURCES[path]) if isinstance(node, kind)]


def is_self(node):
    return isinstance(node, ast.Name) and node.id == "self"


def test_no_two_classes_share_a_name():
    names = Counter(node.name for path in SOURCES for node in nodes(path, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_every_message_says_what_it_means():
    # A dataclass with no docstring is given its signature as one.
    assert [kind.__name__ for kind in MESSAGE_TYPES.values() if kind.__doc__.startswith(f"{kind.__name__}(")] == []


def test_the_router_sets_no_attribute_that_another_file_defines():
    foreign = []
    for path in ROUTER:
        assigned = [node for node in nodes(path, ast.Attribute) if isinstance(node.ctx, ast.Store)]
        own = {node.attr for node in assigned if is_self(node.value)}
        own |= {node.target.id for node in nodes(path, ast.AnnAssign) if isinstance(node.target, ast.Name)}
        # What ctypes hands out has no other way to be set up.
        foreign += [f"{path}:{node.lineno}" for node in assigned if node.attr not in {*own, "restype"}]
    assert len(ROUTER) > 50
    assert foreign == []
