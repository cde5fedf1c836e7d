"""What the emulators' formats share: devices, and the segments that they are plugged into."""

from collections.abc import Iterable
from typing import NamedTuple

from coretree.tools.topology.blueprint import Blueprint, LanSpec, RouterSpec, check_size
from coretree.tools.topology.formats.graph import Attributes, Names
from coretree.tools.topology.formats.links import LinkMaker, cost_among
from coretree.tools.topology.formats.quantities import meaning_of
from coretree.tools.topology.formats.source import TopologyFile


class Plug(NamedTuple):
    device: str
    # Of the way out of the device.
    attributes: Attributes


class Wire(NamedTuple):
    name: str
    plugs: list[Plug]


def _is_quality(name: str) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and meaning.quantity != "cost"


def _of_link(there: Attributes, back: Attributes) -> Attributes:
    """What only one end says holds both ways."""
    costs = cost_among(there), cost_among(back)
    differs = None not in costs and costs[0] != costs[1]
    return {**back, **there, **({"cost_back": costs[1]} if differs else {})}


def from_wires(file: TopologyFile, devices: Iterable[str], wires: list[Wire]) -> Blueprint:
    """Every device is a router. A wire between two is a link, and one among more is a LAN."""
    names, links, lans, with_costs = Names(), LinkMaker(file, is_ordered=False), [], []
    listed = list(devices)
    check_size(file.name, len(listed), len(wires))
    routers = {device: names.make(device) for device in listed}
    for wire in wires:
        ends = {routers[device]: attributes for device, attributes in wire.plugs}
        if len(ends) > 2:
            lans.append(LanSpec(names.make(wire.name), list(ends)))
            with_costs += [wire.name] * any(map(cost_among, ends.values()))
        elif len(ends) == 2:
            (one, there), (other, back) = ends.items()
            if any(_is_quality(name) and there[name] != back[name] for name in there.keys() & back.keys()):
                links.note_unlike(f"the way from {other!r} to {one!r}")
            with file.at(wire.name):
                links.add_edge(wire.name, one, other, _of_link(there, back))
    if with_costs:
        file.warn(f"the costs of the links into {with_costs[0]!r} are ignored: it is a LAN, and every LAN costs 1")
    return Blueprint("", list(map(RouterSpec, routers.values())), links.finish(), lans)
