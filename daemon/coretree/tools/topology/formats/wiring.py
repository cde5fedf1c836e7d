"""What the emulators' formats share: devices, and the segments that they are plugged into."""

from collections.abc import Iterable
from typing import NamedTuple

from coretree.tools.topology.blueprint import Blueprint, LanSpec, RouterSpec, check_size
from coretree.tools.topology.formats.graph import Attributes, Names
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.source import TopologyFile


class Wire(NamedTuple):
    name: str
    devices: list[str]
    attributes: Attributes


def from_wires(file: TopologyFile, devices: Iterable[str], wires: list[Wire]) -> Blueprint:
    """Every device is a router. A wire between two is a link, and one among more is a LAN."""
    names, links, lans = Names(), LinkMaker(file, is_ordered=False), []
    listed = list(devices)
    check_size(file.name, len(listed), len(wires))
    routers = {device: names.make(device) for device in listed}
    for wire in wires:
        ends = [routers[device] for device in dict.fromkeys(wire.devices)]
        if len(ends) > 2:
            lans.append(LanSpec(names.make(wire.name), ends))
        elif len(ends) == 2:
            try:
                links.add_edge(wire.name, ends[0], ends[1], wire.attributes)
            except ValueError as error:
                file.fail(f"{wire.name}: {error}")
    return Blueprint("", list(map(RouterSpec, routers.values())), links.finish(), lans)
