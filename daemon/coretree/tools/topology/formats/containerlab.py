"""A containerlab topology."""

from collections import defaultdict
from typing import Any

import networkx

from coretree.inputs.words import suggestion
from coretree.tools.topology.blueprint import Blueprint, check_size
from coretree.tools.topology.formats import plain_yaml
from coretree.tools.topology.formats.graph import Attributes
from coretree.tools.topology.formats.quantities import meaning_of
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.wiring import Plug, Wire, from_wires

_BRIDGES = ("bridge", "ovs-bridge")
# YAML's ways to leave a value unset.
_NULLS = ("", "~", "null", "Null", "NULL")
# Ends that lead out of the lab.
_OUTSIDE = ("host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy")
# By the keys at the top of their documents.
_OTHERS = {"lab": "a Cisco Modeling Labs topology", "nodes": "a netlab topology", "services": "a Compose file"}
_FROM_NETLAB = "`netlab create -p clab` makes a containerlab topology of it"


def _table(parent: Any, key: Any) -> dict[str, Any]:
    found = parent.get(key) if isinstance(parent, dict) and isinstance(key, str) else None
    return found if isinstance(found, dict) else {}


def _is_bridge(topology: dict[str, Any], name: str) -> bool:
    """A node's kind is its own, its group's, the default group's or the default, in containerlab's order."""
    node, groups, defaults = _table(topology["nodes"], name), _table(topology, "groups"), _table(topology, "defaults")
    sources = (node, _table(groups, node.get("group")), _table(groups, defaults.get("group")), defaults)
    kinds = (each.get("kind") for each in sources)
    return next((kind.lower() for kind in kinds if isinstance(kind, str) and kind not in _NULLS), "") in _BRIDGES


def _attributes(file: TopologyFile, link: dict[str, Any], side: int) -> Attributes:
    """A list of two among a link's `vars` has a value for each end."""
    given = {**_table(link, "labels"), **_table(link, "vars"), **_table(link["endpoints"][side], "vars")}
    own = {name: value[side] if isinstance(value, list) and len(value) == 2 else value for name, value in given.items()}
    # Aliases can make a nested value far too large to compare, or to show in an error.
    for name, value in file.copy_of(own).items():
        if not isinstance(value, str) and (meaning := meaning_of(name)):
            del own[name]
            file.warn(f"a link's {meaning.quantity} is ignored where it is neither one value nor one for each end")
    return own


def _ends(file: TopologyFile, number: int, link: Any, nodes: dict[str, Any]) -> list[Plug]:
    """Those inside the lab."""
    if isinstance(link, dict) and "endpoint" in link:
        return []
    listed = link.get("endpoints") if isinstance(link, dict) else None
    listed = listed if isinstance(listed, list) and len(listed) == 2 else [None]
    ends = [end.get("node") if isinstance(end, dict) else end for end in listed]
    if not all(isinstance(end, str) for end in ends):
        file.fail(f'link {number} should have two endpoints, as in endpoints: ["a:eth1", "b:eth1"]')
    names = [str(end).partition(":")[0] for end in ends]
    for name in (name for name in names if name not in nodes and name not in _OUTSIDE):
        file.fail(f"link {number} ends at {name!r}, which is not among the nodes.{suggestion(name, nodes)}")
    return [Plug(name, _attributes(file, link, side)) for side, name in enumerate(names) if name in nodes]


def read(file: TopologyFile) -> Blueprint:
    check_size(file.name, links=file.text.count("endpoints"))
    document = plain_yaml.parse(file)
    topology = _table(document, "topology")
    if not (nodes := _table(topology, "nodes")):
        for key in (key for key in _OTHERS if isinstance(document, dict) and key in document):
            file.refuse(_OTHERS[key], _FROM_NETLAB if key == "nodes" else "")
        file.fail("this YAML is not a containerlab topology, which has `nodes` under `topology`")
    if not isinstance(links := topology.get("links") or [], list):
        file.fail("`links` should be a list")
    bridges = networkx.empty_graph([name for name in nodes if _is_bridge(topology, name)])
    check_size(file.name, len(nodes) - len(bridges))
    wires, plugged = [], defaultdict[str, list[Plug]](list)
    for number, link in enumerate(links, 1):
        ends = sorted(_ends(file, number, link, nodes), key=lambda plug: plug.device in bridges)
        if len(ends) == 2 and ends[1].device not in bridges:
            wires.append(Wire(f"link {number}", ends))
        elif len(ends) == 2 and ends[0].device in bridges:
            bridges.add_edge(ends[0].device, ends[1].device)
        elif len(ends) == 2:
            plugged[ends[1].device].append(ends[0])
    for joined in map(sorted, networkx.connected_components(bridges)):
        wires.append(Wire(joined[0], [plug for bridge in joined for plug in plugged[bridge]]))
    return from_wires(file, (name for name in nodes if name not in bridges), wires)
