"""Finds the network that a TOPOLOGY argument means."""

import os
import re
from pathlib import Path
from random import Random

from coretree.errors import InputError
from coretree.inputs.words import folded, suggestion
from coretree.tools.topology import generators
from coretree.tools.topology.blueprint import MAX_ROUTERS, Blueprint
from coretree.tools.topology.edge_list import read_edge_list
from coretree.tools.topology.generators import GENERATORS
from coretree.tools.topology.layout import Overrides, lay_out
from coretree.tools.topology.model import Topology
from coretree.tools.topology.toml_file import read_toml_topology

DEFAULT_SEED = 1


def load_topology(name: str, seed: int = DEFAULT_SEED, overrides: Overrides = (), ms_per_cost: float = 0) -> Topology:
    """`ms_per_cost` gives each link a delay from its cost, in place of its own."""
    blueprint = load_blueprint(name, seed)
    for link in blueprint.links if ms_per_cost else ():
        link.quality.delay_ms = link.cost * ms_per_cost
    return lay_out(blueprint, overrides)


def load_blueprint(name: str, seed: int = DEFAULT_SEED) -> Blueprint:
    kind, _, size = folded(name).replace("_", "-").partition(":")
    if folded(name) == "example":
        return generators.example()
    if os.path.exists(name) and not (os.path.isdir(name) and kind in GENERATORS):
        return _read_file(Path(name))
    if kind in GENERATORS:
        blueprint = _generate(kind, size, seed)
        blueprint.name = name
        return blueprint
    from coretree.tools.topology import graphs  # networkx is slow to import

    keys = {folded(key): key for key in graphs.topohub_keys()}
    if folded(name) in keys:
        return graphs.read_topohub(keys[folded(name)])
    same_end = [key for key in keys.values() if folded(key).endswith("/" + folded(name))]
    hint = suggestion(name if "/" in name else kind, [*keys.values(), "example", *GENERATORS])
    hint = f" Did you mean {same_end[0]!r}?" if same_end else hint
    raise InputError(f"{name}: no such file or topology.{hint} `coretree topologies` lists those built in.")


def _generate(kind: str, size: str, seed: int) -> Blueprint:
    generator = GENERATORS[kind]
    sides = re.fullmatch(r"([1-9]\d{0,3})x([1-9]\d{0,3})", size, re.ASCII)
    if kind == "grid" and sides and int(sides[1]) * int(sides[2]) <= MAX_ROUTERS:
        return generators.grid(int(sides[1]), int(sides[2]))
    if size and not (re.fullmatch(r"[1-9]\d{0,5}", size, re.ASCII) and int(size) <= generator.largest):
        example = "grid:3 or grid:3x4" if kind == "grid" else f"{kind}:{generator.default_size}"
        raise InputError(f"{kind}:{size}: the size should be from 1 to {generator.largest}, as in {example}")
    return generator.make(int(size or generator.default_size), Random(seed))


def _read_file(path: Path) -> Blueprint:
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return read_toml_topology(path)
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: workbooks cannot be read: save the sheet as CSV")
    if suffix in (".graphml", ".xml", ".gml"):
        from coretree.tools.topology import graphs

        return graphs.read_gml(path) if suffix == ".gml" else graphs.read_graphml(path)
    return read_edge_list(path)
