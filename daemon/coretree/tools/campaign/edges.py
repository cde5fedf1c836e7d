"""Gives a drawn network borders, and settings at its edge."""

from random import Random
from typing import Any

from coretree.protocol.common.settings import SOURCE_MODE
from coretree.tools.campaign.schedule import topology_of
from coretree.wire.addresses import Group


def _some(rng: Random, groups: dict[str, str]) -> list[str]:
    return [group for group in groups if rng.random() < 0.6]


def _static_groups(rng: Random, network: dict[str, Any], groups: dict[str, str]) -> list[Any]:
    hosts = topology_of(network).hosts
    return [
        {"group": group, "source": str(rng.choice(hosts).source_for(Group.parse(group)))}
        if groups[group] == SOURCE_MODE or rng.random() < 0.2
        else group
        for group in _some(rng, groups)
    ]


def add_edges(rng: Random, network: dict[str, Any], groups: dict[str, str]) -> None:
    """`groups` has each one's mode."""
    routers = [router["name"] for router in network["router"]]
    if rng.random() < 0.35:
        outside = {"name": "outside", "routers": rng.sample(routers, rng.choice([1, 2, 2, 2, 3])), "upstream": True}
        network["lan"].append(outside)
        network["host"] += [{"name": f"far{number}", "on": "outside"} for number in (1, 2)]
        if rng.random() < 0.5:
            outside["static_groups"] = _static_groups(rng, network, groups)
    for router in rng.sample(routers, rng.choice([0, 0, 0, 1, 2])):
        network["host"].append({"name": f"edge{router}", "on": router})
    places = [*network["lan"], *(host for host in network["host"] if host["name"].startswith("edge"))]
    for place in (place for place in places if rng.random() < (0.2 if "routers" in place else 1)):
        key = rng.choice(["raise_ttl", "allow_send", *([] if "upstream" in place else ["static_groups", "allow_join"])])
        place[key] = _static_groups(rng, network, groups) if key == "static_groups" else _some(rng, groups)
