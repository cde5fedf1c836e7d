"""A seeded set of groups, each with its members and senders."""

from dataclasses import replace
from random import Random
from typing import NamedTuple

from coretree.protocol.common.settings import BEST_EFFORT
from coretree.tools.topology.model import HostNode, Topology
from coretree.wire.addresses import Group

FIRST_ADDRESS, ADDRESSES = 0xEF010000, 1 << 22


class Session(NamedTuple):
    address: Group
    members: list[HostNode]
    senders: list[HostNode]


def draw_groups(topology: Topology, rng: Random, groups: int, members: int, senders: int) -> list[Session]:
    hosts = topology.served_hosts
    return [
        Session(Group(FIRST_ADDRESS + offset), *(rng.sample(hosts, count) for count in (members, senders)))
        for offset in rng.sample(range(ADDRESSES), groups)
    ]


def draw_service_classes(topology: Topology, rng: Random) -> None:
    """Unless the topology gives classes itself: few of the tightest and of best effort, as in the DCSP paper."""
    if any(each.service_class != BEST_EFFORT for router in topology.routers for each in router.settings.interfaces):
        return
    for router in topology.routers:
        bounds = router.settings.service_classes
        classes = [*sorted(bounds, key=bounds.__getitem__), BEST_EFFORT]
        chosen = rng.choices(classes, [1, *[4] * (len(classes) - 2), 1])[0]
        interfaces = tuple(replace(interface, service_class=chosen) for interface in router.settings.interfaces)
        router.configure(replace(router.settings, interfaces=interfaces))
