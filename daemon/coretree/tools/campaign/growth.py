"""Draws new routers, hosts and links, and changes of MTU."""

from collections import Counter
from random import Random

from coretree.protocol.common.settings import SOURCE_MODE
from coretree.tools.campaign.events import Events, link_name, some_time
from coretree.tools.topology.model import LEAST_IPV6_MTU, Topology


def growth(rng: Random, topology: Topology, groups: dict[str, str], drawn: Events) -> Events:
    """Among the events already `drawn`, which are in order. `groups` has each one's mode."""
    events: Events = []
    for number in range(1, 1 + rng.choice([0, 0, 1, 2, 4])):
        time, kind = some_time(rng, drawn), rng.choice(["router", "router", "host", "link"])
        if kind == "router":
            events += _router(rng, topology, f"N{number}", time, drawn)
            events += _traffic(rng, f"hN{number}", groups, time, drawn)
        elif kind == "host":
            place = rng.choice([rng.choice(topology.routers).name, *(lan.name for lan in topology.lans)])
            events.append((time, f"add host new{number} on={place}"))
            events += _traffic(rng, f"new{number}", groups, time, drawn)
        else:
            one, other = rng.sample(topology.routers, 2)
            events.append((time, f"connect {one.name} {other.name} cost={rng.choice([1, 10, 100])}"))
    return events


def mtu_changes(rng: Random, topology: Topology, drawn: Events, has_ipv6: bool) -> Events:
    events, least = [], LEAST_IPV6_MTU if has_ipv6 else 576
    for _ in range(rng.choice([0, 0, 1, 3])):
        port = rng.choice([port for port in topology.router_ports if port.segment.kind == "link"])
        link, time = link_name(port), some_time(rng, drawn)
        events.append((time, f"mtu {link} {rng.choice([least, least, 1400, 9000])}"))
        if rng.random() < 0.3:
            events.append((time + rng.choice([0.001, 0.3, 3]), f"mtu {link} 1500"))
    return events


def _router(rng: Random, topology: Topology, name: str, time: float, drawn: Events) -> Events:
    lan = rng.choice([None, *topology.lans])
    model = rng.choice(lan.routers if lan else topology.routers).name
    ends = [*(router.name for router in rng.sample(topology.routers, rng.randint(1, 3))), *([lan.name] if lan else [])]
    events = [(time, f"add router {name}"), *_set_like(model, name, time, drawn, len(topology.routers))]
    if not topology.blueprint.auto_hosts:
        events.append((time, f"add host h{name} on={name}"))
    for end in ends:
        time += rng.choice([0, 0, 0.3, 2])
        events.append((time, f"connect {name} {end} cost={rng.choice([1, 10, 100])}"))
    if rng.random() < 0.5:
        fault = rng.choice([f"kill {name}", f"freeze {name}", f"drain {name}", f"down {name} {rng.choice(ends)}"])
        events.append((time + rng.choice([0.01, 0.3, 3]), fault))
    return events


def _set_like(model: str, name: str, added_at: float, drawn: Events, routers: int) -> Events:
    """It starts with what all routers have. Each other change comes to it as to its model, so that all end up alike."""
    split = ((time, command.split(maxsplit=2)) for time, command in drawn)
    sets = [(time, words[1], words[2]) for time, words in split if words[0] == "set"]
    made = Counter(change for time, _, change in sets if round(time, 3) <= round(added_at, 3))
    return [
        (max(time, added_at), f"set {name} {change}")
        for time, router, change in sets
        if router == model and (time > added_at or made[change] % routers or change.startswith("hello_ms"))
    ]


def _traffic(rng: Random, host: str, groups: dict[str, str], added_at: float, drawn: Events) -> Events:
    streams = [command.split() for _, command in drawn if command.startswith("stream ")]
    _, sender, group, *_ = rng.choice(streams)
    by_source = f" source={sender}" * (groups[group] == SOURCE_MODE)
    events = [(added_at + rng.choice([0, 0.3, 3]), f"join {host} {group}{by_source}")]
    if rng.random() < 0.5:
        events.append((added_at + rng.choice([0, 0.3, 3]), f"stream {host} {group} rate=RATE"))
    return events
