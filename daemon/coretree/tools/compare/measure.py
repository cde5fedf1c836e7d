"""One mode's run, and its figures. docs/compare.md defines each of them."""

from collections import Counter
from dataclasses import dataclass
from statistics import fmean

import networkx

from coretree.config.modes import ModeChoice
from coretree.tools.compare.workload import Session
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.topology.model import HostNode, NetworkSegment, Node, Port, Topology

# Every mode pays the same for these.
_COMMON_MESSAGES = ("Hello", "Heartbeat", "Routes", "SeqRequest", "Advert", "Inventory", "AdvertRequest")
# Long enough for senders to be noticed, and for replaced trees to be taken down.
SETTLE = 3.0
PROBE_RATE, MOST_PROBES = 200, 16


@dataclass
class Figures:
    mode: str
    tree_cost: float
    steiner_cost: float
    mean_delay: float
    worst_delay: int
    busiest_link: int
    most_branches: int
    control_messages: int
    forwarding_state: int
    bounds_missed: int
    undelivered: int
    failed_core: str = ""
    outage_ms: float | None = None


def steiner_cost(topology: Topology, groups: list[Session]) -> float:
    """The mean over groups of a tree at most twice the cheapest, in each connected part."""
    graph = networkx.Graph()
    graph.add_nodes_from(range(len(topology.routers)))
    index: dict[Node, int] = {router: number for number, router in enumerate(topology.routers)}
    pairs = [(a, b) for s in topology.segments for a in s.ports for b in a.peers if a.node in index and b.node in index]
    for one, other in sorted(pairs, key=lambda pair: -pair[0].cost):
        graph.add_edge(index[one.node], index[other.node], weight=one.cost)
    parts = [graph.subgraph(part).copy() for part in networkx.connected_components(graph)]
    total = 0.0
    for group in groups:
        for part in parts:
            terminals = sorted({index[host.routers[0]] for host in (*group.members, *group.senders)} & set(part))
            if len(terminals) > 1:
                total += networkx.approximation.steiner_tree(part, terminals, method="mehlhorn").size("weight")
    return total / len(groups)


def _bound(member: HostNode) -> int:
    router = member.routers[0]
    interface = router.settings.interface(member.port.segment.ports[0].interface)
    return router.settings.bound_ms(interface.service_class if interface else "")


def _measure_trees(simulation: Simulation, mode: str, groups: list[Session], steiner: float) -> Figures:
    part_of = simulation.host_partitions()
    costs, delays, branches, missed, undelivered = [], [], [0], 0, 0
    load: Counter[NetworkSegment] = Counter()
    for address, members, senders in groups:
        footprints = {sender: follow(simulation.routers, simulation.ports, sender, address) for sender in senders}
        hops = [port for footprint in footprints.values() for port in footprint.hops]
        load.update(port.segment for port in hops)
        links: dict[NetworkSegment, Port] = {port.segment: port for port in hops}
        costs.append(sum(port.cost for port in links.values()))
        branches += Counter(router for segment in links for router in segment.routers).values()
        for member in members:
            heard = [
                s for sender, s in footprints.items() if sender is not member and part_of[sender] == part_of[member]
            ]
            found = [footprint.costs[member] for footprint in heard if footprint.copies[member] == 1]
            delays += found
            undelivered += len(heard) - len(found)
            missed += len(found) < len(heard) or max(found, default=0) > _bound(member)
    routers = simulation.routers.values()
    sent: Counter[str] = sum((Counter(each.router.show("counters")) for each in routers), Counter())
    return Figures(
        mode,
        round(fmean(costs), 1),
        round(steiner, 1),
        round(fmean(delays or [0]), 1),
        max(delays, default=0),
        max(load.values(), default=0),
        max(branches),
        sum(n for name, n in sent.items() if name.startswith("sent_") and name[5:] not in _COMMON_MESSAGES),
        sum(len(router.kernel.oifs) + sum(map(len, router.kernel.sets.values())) for router in routers),
        missed,
        undelivered,
    )


def _kill_busiest_core(simulation: Simulation, groups: list[Session]) -> tuple[str, float | None]:
    """The core that most senders use, and the longest outage between hosts that still have a path."""
    users: Counter[str] = Counter()
    for address, _, senders in groups:
        for sender in senders:
            users.update(simulation.ask(sender.routers[0], "group", str(address))["send_to"])
    # With no cores in use, the one that other modes would lose.
    users = users or Counter([simulation.ask(simulation.topology.routers[0], "status")["primary"]])
    victim = simulation.topology.by_id[max(users, key=lambda core: (users[core], core))]
    flows = [(sender, group.address) for group in groups for sender in group.senders if victim not in sender.routers]
    probes = [Stream(sender, address, PROBE_RATE, ttl=255) for sender, address in flows[:MOST_PROBES]]
    for probe in probes:
        simulation.start_stream(probe)
    simulation.wait(0.3 + simulation.topology.longest_delay)
    simulation.set_daemon(victim, "killed")
    Driver(simulation).converge()
    simulation.wait(0.5 + simulation.topology.longest_delay)
    for probe in probes:
        probe.end()
    simulation.wait(0.1 + simulation.topology.longest_delay)
    part_of = {host.name: part for host, part in simulation.host_partitions().items()}
    outages = [
        delivery.longest_outage_ms
        for delivery in simulation.traffic.deliveries(probes)
        if part_of.get(delivery.sender, -1) == part_of.get(delivery.receiver) and delivery.received
    ]
    return victim.name, max(outages, default=None)


def run_mode(topology: Topology, mode: ModeChoice, groups: list[Session], steiner: float, seed: int) -> Figures:
    topology.use_mode(mode)
    simulation = Simulation(topology, seed)
    Driver(simulation).converge()
    for address, members, senders in groups:
        simulation.tune_in(members, address, senders)
        for sender in senders:
            simulation.start_stream(Stream(sender, address, rate=0.5, ttl=255))
    simulation.wait(SETTLE)
    Driver(simulation).converge()
    simulation.wait(SETTLE)
    figures = _measure_trees(simulation, mode.name, groups, steiner)
    figures.failed_core, figures.outage_ms = _kill_busiest_core(simulation, groups)
    return figures
