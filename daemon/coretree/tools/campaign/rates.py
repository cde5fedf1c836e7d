"""Draws rates for the ranges in mode qos, links that have room for only a few, and further groups to race for them."""

from random import Random
from typing import Any

from coretree.protocol.common.settings import MEASURED, QOS_MODE
from coretree.tools.campaign.changes import group_key, one_by_one
from coretree.tools.campaign.events import Events, link_name, some_time
from coretree.tools.topology.model import Topology
from coretree.wire.addresses import Group

RATES_MBPS = (0.2, 2, 4, 4, 4, 6)
# Of the usual rate, 4, these have room for none, one, one and a half, two, three and many.
BANDWIDTHS_MBPS = (3, 4, 6, 8, 8, 12, 12, 40)


def add_rates(
    rng: Random, network: dict[str, Any], topology: Topology, groups: dict[str, str], drawn: Events
) -> Events:
    """Returns those already `drawn`, which are in order, with its own. `groups` has each one's mode."""
    daemon, rolled_out = network["daemon"], f"mode={QOS_MODE}}}"
    if QOS_MODE not in groups.values() and not any(rolled_out in command for _, command in drawn):
        return drawn
    daemon |= {"delay_metric": MEASURED} if rng.random() < 0.3 else {}
    if rng.random() < 0.25:
        return drawn
    daemon |= {"unmet_bound": "refuse"} if rng.random() < 0.1 else {}
    rate, later_rate = rng.choices(RATES_MBPS, k=2)
    for each in daemon["group"]:
        each |= {"rate_mbps": rate} if each["mode"] == QOS_MODE else {}
    share = rng.choice([0.3, 0.7, 1])
    for link in network["link"]:
        if rng.random() < share:
            link.setdefault("bandwidth_mbps", rng.choice(BANDWIDTHS_MBPS))
    events = [
        event for group, mode in groups.items() if mode == QOS_MODE for event in _rivals(rng, topology, group, drawn)
    ]
    for _ in range(rng.choice([0, 1, 2, 4])):
        link, mbps = link_name(rng.choice(topology.router_ports)), rng.choice([0, *BANDWIDTHS_MBPS])
        events.append((some_time(rng, drawn), f"bandwidth {link} {mbps}"))
    if rng.random() < 0.3 and not any(" group=" in command for _, command in drawn):
        same_modes = group_key({each["range"]: each["mode"] for each in daemon["group"]})
        events += one_by_one(rng, topology.routers, same_modes, some_time(rng, drawn), rng.choice([0, 0.1, 3]))
    with_rate = rolled_out if rng.random() < 0.2 else f"mode={QOS_MODE} rate_mbps={later_rate}}}"
    return [(time, command.replace(rolled_out, with_rate)) for time, command in drawn + events]


def _rivals(rng: Random, topology: Topology, first: str, drawn: Events) -> Events:
    """Groups of the same range. Most begin at the same moment as another."""
    hosts, events = [host.name for host in topology.hosts], []
    for number in range(1, 1 + rng.choice([0, 1, 2, 3])):
        group, time = Group(Group.parse(first) + 256 * number), rng.choice([0, 0, 0.2, some_time(rng, drawn)])
        members, senders = (
            " ".join(rng.sample(hosts, min(count, len(hosts)))) for count in (rng.randint(1, 3), rng.choice([1, 1, 2]))
        )
        events += [(time, f"join {members} {group}"), (time, f"stream {senders} {group} rate=5")]
        if rng.random() < 0.3:
            ending = rng.choice([f"leave {members}", f"silence {senders}"])
            events.append((time + 0.001 + some_time(rng, drawn), f"{ending} {group}"))
    return events
