"""Draws a whole schedule from a seed: a network, its timers, traffic that comes and goes, and faults."""

from random import Random
from typing import Any

from coretree.config.modes import BUILT_IN
from coretree.protocol.common.settings import SOURCE_MODE, Settings, is_allowed
from coretree.tools.campaign.carriers import carrier_losses
from coretree.tools.campaign.changes import drains, last_rollout, more_changes
from coretree.tools.campaign.cores import vary_cores
from coretree.tools.campaign.edges import add_edges
from coretree.tools.campaign.events import Events, link_name
from coretree.tools.campaign.growth import growth, mtu_changes
from coretree.tools.campaign.load import add_load
from coretree.tools.campaign.networks import random_network
from coretree.tools.campaign.rates import add_rates
from coretree.tools.campaign.schedule import Schedule, topology_of
from coretree.tools.topology.delays import delay_diameter, router_arcs
from coretree.tools.topology.model import FAMILIES, RouterNode, Topology
from coretree.wire.addresses import IPV4, Group

SMALLEST, LARGEST = 3, 40
HELLOS_MS = (20, 50, 100, 200, 200, 200, 400, 1000)
# Hellos, and hops of data packets, that one schedule may cost. Long ones get slower timers and streams.
HELLO_BUDGET, DATA_BUDGET = 40_000, 60_000


def _fault(rng: Random, topology: Topology) -> tuple[str, str]:
    """A command, and the one that undoes it."""
    port, router = rng.choice(topology.router_ports), rng.choice(topology.routers).name
    upstream = [port for link in topology.outsides for port in link.ports if isinstance(port.node, RouterNode)]
    if upstream and rng.random() < 0.4:
        border = rng.choice(upstream)
        port, router = (
            rng.choice([border, *(p for p in topology.router_ports if p.node is border.node)]),
            border.node.name,
        )
    link = link_name(port)
    side = " ".join(node.name for node in rng.sample(topology.routers, rng.randint(1, len(topology.routers) // 2)))
    flap = f"times=3 down={rng.choice([0.01, 0.3, 0.9])} up={rng.choice([0.01, 0.3])}{rng.choice(['', ' silent'])}"
    on_link = [f"{fault} {link}" for fault in ("down", "down", "cut", "oneway")]
    on_link += [f"flap {link} {flap}", f"loss {link} {rng.randint(5, 40)}{rng.choice(['', ' control'])}"]
    on_link += [f"cost {link} {rng.choice([1, 10, 100, 1000])}{rng.choice(['', ' oneway'])}" for _ in range(2)]
    on_router = [f"{fault} {router}" for fault in ("kill", "freeze", "stop", "restart")]
    choices = [(fault, f"heal {link}") for fault in on_link] + [(fault, f"heal {router}") for fault in on_router]
    return rng.choice([*choices, (f"partition {side}", "heal")])


def _events(rng: Random, topology: Topology, groups: dict[str, str], diameter: float) -> Events:
    """`groups` has each one's mode. A stream's rate is left as RATE."""
    hosts = [host.name for host in topology.hosts]
    senders = {group: rng.sample(hosts, 2) for group in groups}
    if outside := [host.name for host in topology.hosts if host.is_outside]:
        senders = {group: list(dict.fromkeys([rng.choice(outside), pair[0]])) for group, pair in senders.items()}
    events = []
    for group, mode in groups.items():
        for option in [f" source={sender}" for sender in senders[group]] if mode == SOURCE_MODE else [""]:
            members = rng.sample(hosts, rng.randint(2, min(8, len(hosts))))
            events.append((0.0, f"join {' '.join(members)} {group}{option}"))
        start = rng.choice([0, 0.2])
        for sender in senders[group]:
            is_raised = is_allowed(Group.parse(group), topology.host(sender).port.segment.edge.raise_ttl)
            events.append((start, f"stream {sender} {group} rate=RATE{' ttl=1' * is_raised}"))
    gaps = [0, 0.001, 0.02, 0.3, 0.7, 1.5, *(times * diameter for times in (0.5, 1, 2, 4, 8)), 5 + 30 * diameter]
    time = 0.3 + 10 * diameter
    if rng.random() < 0.1:
        # So that faults also strike a network that has yet to converge.
        events.append((time, "restart " + " ".join(router.name for router in topology.routers)))
    for _ in range(rng.choice([2, 2, 3, 4, 5, 7, 10, rng.randint(10, 30)])):
        time += rng.choice(gaps)
        fault, healing = _fault(rng, topology)
        events.append((time, fault))
        if rng.random() < 0.6:
            events.append((time + rng.choice(gaps) + rng.choice(gaps), healing))
        if rng.random() < 0.5:
            host, group, at = rng.choice(hosts), rng.choice(list(groups)), time + rng.choice(gaps)
            burst = f"stream {host} {group} rate=RATE for={rng.choice([0.5, 2])}"
            by_source = rng.random() < (0.9 if groups[group] == SOURCE_MODE else 0.2)
            joining = f"{host} {group}" + (f" source={rng.choice(senders[group])}" if by_source else "")
            change = rng.choice([f"join {joining}", f"leave {joining}", f"silence {host} {group}", burst])
            # A sender is forgotten after ten seconds, and may resume just before or after that.
            events += [(at, change), *([(at + rng.uniform(9, 16), burst)] if change == burst else [])]
    if rng.random() < 0.5:
        events.append((max(events)[0] + rng.choice(gaps), "heal"))
    return sorted(events, key=lambda event: event[0])


def _set_timers(rng: Random, network: dict[str, Any], hellos_per_interval: float) -> None:
    """`hellos_per_interval` is what the whole run would send at one hello a second."""
    affordable = [ms for ms in HELLOS_MS if hellos_per_interval * 1000 / ms <= HELLO_BUDGET]
    hello_ms = network["daemon"]["hello_ms"] = rng.choice(affordable or HELLOS_MS[-1:])
    if rng.random() < 0.25:
        network["daemon"]["heartbeat_ms"] = max(hello_ms // rng.choice([2, 5, 10]), 10)
    on_a_lan = {name for lan in network["lan"] for name in lan["routers"]}
    for router in network["router"] if rng.random() < 0.3 else ():
        own_ms = min(rng.choice([hello_ms, 2 * hello_ms]), HELLOS_MS[-1])
        if router["name"] not in on_a_lan:
            router["daemon"] = {"hello_ms": own_ms}


def random_schedule(seed: int, modes: list[str] | None = None, largest: int = LARGEST) -> Schedule:
    rng = Random(seed)
    modes = modes or rng.sample(sorted(BUILT_IN), rng.choice([1, 1, 2]))
    size = rng.randint(SMALLEST, min(rng.choice([6, 9, 14, 24, LARGEST]), largest))
    ip = rng.choice(["4", "4", "dual", "6"])
    ranges, groups = {}, {}
    for number, mode in enumerate(modes, 1):
        last = rng.randrange(256)
        if rng.choice(FAMILIES[ip]) is IPV4:
            ranges[f"239.{number}.0.0/16"] = groups[f"239.{number}.0.{last}"] = mode
        else:
            ranges[f"ff05:{number}::/32"] = groups[f"ff05:{number}::{last}"] = mode
    network = random_network(rng, size, ranges, has_ipv6=ip != "4")
    # With generators of their own, so that a seed draws the same routers and links with or without.
    vary_cores(Random(f"cores {seed}"), network)
    add_edges(Random(f"edges {seed}"), network, groups)
    # Schedules have few groups, and their repairs would otherwise never send a wildcard.
    network["daemon"]["wildcard_above"] = Random(f"wildcards {seed}").choice([0, 0, 1, Settings.wildcard_above])
    topology = topology_of(network)
    ports = topology.router_ports
    diameter = delay_diameter(router_arcs(topology))
    events = _events(rng, topology, groups, diameter)
    changes, calm = Random(f"changes {seed}"), events[-1][0]
    events += drains(changes, topology, calm + 5) + last_rollout(changes, topology, ranges, calm)
    events.sort(key=lambda event: event[0])
    duration = events[-1][0] + 15 + 30 * diameter
    _set_timers(rng, network, duration * len(ports))
    events += more_changes(Random(f"more changes {seed}"), topology_of(network), ranges, events, diameter)
    events.sort(key=lambda event: event[0])
    growing = Random(f"growth {seed}")
    events += growth(growing, topology, groups, events) + mtu_changes(growing, topology, events, has_ipv6=ip != "4")
    events.sort(key=lambda event: event[0])
    events += carrier_losses(Random(f"carriers {seed}"), topology, events, diameter)
    events.sort(key=lambda event: event[0])
    events += add_load(Random(f"load {seed}"), network, topology, events)
    events.sort(key=lambda event: event[0])
    events = add_rates(Random(f"rates {seed}"), network, topology, groups, events)
    events.sort(key=lambda event: event[0])
    rate = max(min(DATA_BUDGET / (duration * 2 * len(groups) * len(topology.routers)), 500), 1)
    script = [f"{time:.3f} {command.replace('RATE', f'{rate:.1f}')}" for time, command in events]
    noise = (rng.choice([0, 5, 20]), rng.choice([0, 10]), rng.choice([0, 1, 10])) if rng.random() < 0.2 else ()
    return Schedule(seed, network, script, *noise)._replace(ip=ip)
