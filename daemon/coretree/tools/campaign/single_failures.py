"""Tries one failure on a fresh, settled network, and measures what it costs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import permutations
from typing import Any, NamedTuple

from coretree.tools.batch.parcel import Parcel
from coretree.tools.scenario.arguments import DEFAULT_GROUPS
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.sim.run import converge
from coretree.tools.topology.model import HostNode, RouterNode, Topology
from coretree.wire.addresses import Group

LINK_FAULTS, ROUTER_FAULTS = ("down", "cut", "oneway"), ("kill", "freeze", "restart")
FAULTS = LINK_FAULTS + ROUTER_FAULTS
# Outages are measured to within one packet, of about this many sent in the time that one may last.
PACKETS, HIGHEST_RATE = 500, 1000


class Trial(NamedTuple):
    network: Parcel
    seed: int
    senders: int
    command: str


@dataclass
class FailureCost:
    failure: str
    fault: str
    # The longest between any hosts that still have a path. None if there are no such.
    outage_ms: float | None
    sender: str | None
    receiver: str | None
    # Packets lost by flows whose path avoided the failure, and whose cores they can still reach.
    bystanders_lost: int
    duplicates: int
    # Along the slowest of the cheapest paths, before or after the failure.
    round_trip_ms: float
    violations: list[str]


def single_failures(topology: Topology, faults: list[str]) -> Iterator[str]:
    """As scenario commands. An unmanaged router carries nothing, so neither it nor its links are tried."""
    for fault in faults:
        if fault in ROUTER_FAULTS:
            yield from (f"{fault} {topology.word_for(router)}" for router in topology.managed)
            continue
        for segment in topology.segments:
            managed = [router for router in segment.routers if not router.unmanaged]
            if segment.kind == "lan":
                yield from (f"{fault} {topology.word_for(router)} {segment.key}" for router in managed)
            is_tried = segment.kind == "link" and managed == segment.routers
            for end, port in enumerate(segment.ports[: 2 if fault == "oneway" else 1] if is_tried else ()):
                one, other = (topology.word_for(segment.routers[each]) for each in (end, 1 - end))
                parallel = topology.ports_between(one, other)
                which = f" link={parallel.index(port) + 1}" if len(parallel) > 1 else ""
                yield f"{fault} {one} {other}{which}"


def _group(simulation: Simulation) -> Group:
    return DEFAULT_GROUPS[simulation.topology.families[-1]]


def try_failure(trial: Trial) -> FailureCost:
    simulation = Simulation(trial.network.unpack(), trial.seed)
    hosts, history = simulation.topology.served_hosts, simulation.checker.history
    count = min(trial.senders, len(hosts))
    senders = [hosts[number * len(hosts) // count] for number in range(count)]
    _warm_up(simulation, senders)
    bounds, fault = history.bounds, trial.command.partition(" ")[0]
    lasts = bounds.failover + (0 if fault == "down" and not simulation.topology.lans else history.detection)
    rate = simulation.probe_rate(min(PACKETS / lasts, HIGHEST_RATE), len(senders))
    streams = [Stream(sender, _group(simulation), rate, ttl=255) for sender in senders]
    for stream in streams:
        simulation.add_stream(stream)
    simulation.wait(0.01 + 2 * bounds.diameter)
    cores = {simulation.topology.by_id[core] for s in senders for core in _cores_of(simulation, s)}
    simulation.mark_start()
    Driver(simulation).do(trial.command)
    victim = simulation.topology.find(trial.command.split()[1]) if fault in ROUTER_FAULTS else None
    bystanders = set(_bystanders(simulation, senders, cores, victim))
    left = simulation.connectivity(without=victim)
    owed = {(s.name, h.name) for s in senders for h in hosts if simulation.is_owed(s, h, _group(simulation), left)}
    simulation.wait(lasts + history.bounds.failover - bounds.failover)
    running = simulation.traffic.running
    for stream in running:
        stream.end()
    violations = final_violations(simulation, [stream for stream in running if stream not in streams])
    deliveries = simulation.traffic.deliveries(streams)
    connected = [d for d in deliveries if (d.sender, d.receiver) in owed]
    worst = max(connected, key=lambda delivery: delivery.longest_outage_ms, default=None)
    hit = worst if worst and worst.lost else None
    lost = sum(delivery.lost for delivery in connected if (delivery.sender, delivery.receiver) in bystanders)
    return FailureCost(
        trial.command,
        fault,
        worst.longest_outage_ms if worst else None,
        hit.sender if hit else None,
        hit.receiver if hit else None,
        lost,
        max((delivery.duplicated for delivery in connected), default=0),
        round(2000 * history.link_diameter, 1),
        violations + [f"traffic that did not cross the failure lost {lost} packets"] * bool(lost),
    )


def cost_as_json(trial: Trial) -> dict[str, Any]:
    return asdict(try_failure(trial))


def _warm_up(simulation: Simulation, senders: list[HostNode]) -> None:
    """Slow streams let the routers notice the senders, and choose trees for them."""
    converge(simulation)
    simulation.tune_in(simulation.topology.hosts, _group(simulation), senders)
    for sender in senders:
        simulation.add_stream(Stream(sender, _group(simulation), rate=2, ttl=255))
    simulation.wait(0.3 + simulation.checker.history.bounds.join)
    converge(simulation)


def _cores_of(simulation: Simulation, sender: HostNode) -> list[str]:
    group = str(_group(simulation))
    trees = (tree for router in sender.managed_routers for tree in simulation.ask(router, "group", group)["sent_on"])
    return [tree.split("/")[1] for tree in trees]


def _bystanders(
    simulation: Simulation, senders: list[HostNode], roots: set[RouterNode], victim: object
) -> Iterator[tuple[str, str]]:
    """The flows that the tables still carry at the instant of the failure. With two trees, that must be all."""
    group = _group(simulation)
    if any(tree.is_coloured for each in simulation.routers.values() for tree in each.router.send_trees(group)):
        served = (host for host in simulation.topology.hosts if len(host.managed_routers) == 1)
        yield from ((sender.name, host.name) for sender, host in permutations(served, 2) if sender in senders)
        return
    parts, parts_of = simulation.partitions(victim), simulation.connectivity(victim).parts
    alive = {node: router for node, router in simulation.routers.items() if node is not victim}
    for sender in senders:
        if sender in parts_of and all(roots <= set(parts[part]) for part in parts_of[sender]):
            yield from ((sender.name, host.name) for host in follow(alive, simulation.ports, sender, group).copies)
