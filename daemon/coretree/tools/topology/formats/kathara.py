"""The lab.conf of Kathará and Netkit."""

import re
from collections import defaultdict

from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.wiring import Plug, Wire, from_wires

# device[interface]=domain, perhaps with a MAC after a slash; device[option]=value; or a setting of the lab's.
_LINE = re.compile(r"""[ \t]*+(?:#.*|\w++[ \t]*=.*|([\w.-]++)\[[ ]*(\w++)[ ]*\][ \t]*=[ \t"']*+([^"'/#\s]*).*|)""")


def read(file: TopologyFile) -> Blueprint:
    devices: dict[str, None] = {}
    domains = defaultdict[str, list[Plug]](list)
    for number, line in enumerate(file.lines, 1):
        if not (found := _LINE.fullmatch(line)):
            file.fail(f"line {number}: a line of a Kathará lab should look like r1[0]=A")
        device, key, domain = found.groups()
        if device:
            devices[device] = None
        if device and key.isdecimal():
            if not domain:
                file.fail(f"line {number}: name the collision domain, as in {device}[{key}]=A")
            domains[domain].append(Plug(device, {}))
    return from_wires(file, devices, [Wire(domain, plugged) for domain, plugged in domains.items()])
