"""Finds the network that a TOPOLOGY argument means."""

import fnmatch
import glob
import os
import re
from pathlib import Path
from random import Random

from coretree.config.modes import name_mode
from coretree.errors import InputError
from coretree.inputs.words import folded, suggestion
from coretree.tools.topology import generators
from coretree.tools.topology.blueprint import MAX_ROUTERS, Blueprint
from coretree.tools.topology.formats.recognise import read_file
from coretree.tools.topology.formats.source import Reading
from coretree.tools.topology.generators import GENERATORS
from coretree.tools.topology.layout import Overrides, lay_out
from coretree.tools.topology.model import Topology

DEFAULT_SEED = 1
AS_IT_SAYS = Reading()


def load_topology(name: str, seed: int = DEFAULT_SEED, overrides: Overrides = ()) -> Topology:
    """Ready to run: the code of any mode that it names has been loaded."""
    return lay_out(load_blueprint(name, seed), overrides)


def preview_topology(name: str, seed: int = DEFAULT_SEED, reading: Reading = AS_IT_SAYS) -> Topology:
    """Only to look at: no code that it names is run."""
    return lay_out(load_blueprint(name, seed, reading), find_mode=name_mode)


def load_blueprint(
    name: str, seed: int = DEFAULT_SEED, reading: Reading = AS_IT_SAYS, ms_per_cost: float = 0
) -> Blueprint:
    """`ms_per_cost` gives each link a delay from its cost, in place of its own."""
    blueprint = _find(name, seed, reading)
    for link in blueprint.links if ms_per_cost else ():
        link.quality.delay_ms = link.cost * ms_per_cost / reading.scale
        link.quality.jitter_ms = min(link.quality.jitter_ms, link.quality.delay_ms)
    return blueprint


def matching(pattern: str) -> list[str]:
    """The files, or else the TopoHub keys, that a pattern such as `topozoo/*` stands for. A name stands for itself."""
    if os.path.exists(pattern) or not re.search(r"[*?[]", pattern):
        return [pattern]
    from coretree.tools.topology.formats import topohub

    found = sorted(glob.glob(pattern)) or [
        key for key in topohub.every_key() if fnmatch.fnmatch(folded(key), folded(pattern))
    ]
    if not found:
        raise InputError(f"{pattern}: no file or topology matches it. `coretree topologies` lists those built in.")
    return found


def _kind_and_size(name: str) -> tuple[str, str]:
    kind, _, size = folded(name).replace("_", "-").partition(":")
    return kind, size


def is_generated(name: str) -> bool:
    return _kind_and_size(name)[0] in GENERATORS and (os.path.isdir(name) or not os.path.exists(name))


def _is_made_here(name: str) -> bool:
    return folded(name) == "example" or is_generated(name)


def _find(name: str, seed: int, reading: Reading) -> Blueprint:
    if not _is_made_here(name) and os.path.exists(name):
        # A Kathará lab is a directory.
        return read_file(Path(name, "lab.conf") if os.path.isfile(Path(name, "lab.conf")) else Path(name), reading)
    blueprint = _built_in(name, seed, reading.scale)
    if unused := [flag for flag, given in (("--format", reading.format), ("--directed", reading.directed)) if given]:
        blueprint.warnings.append(f"a built-in network is read without {' and '.join(unused)}")
    return blueprint


def _built_in(name: str, seed: int, scale: float) -> Blueprint:
    kind, size = _kind_and_size(name)
    if _is_made_here(name):
        blueprint = generators.example() if kind == "example" else _generate(kind, size, seed)
        blueprint.name = blueprint.name or name
        if scale != 1:
            raise InputError(f"{name}: --scale is for files and TopoHub's networks")
        return blueprint
    from coretree.tools.topology.formats import topohub  # networkx is slow to import

    keys = {folded(key): key for key in topohub.every_key()}
    if folded(name) in keys:
        return topohub.load(keys[folded(name)], scale)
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
