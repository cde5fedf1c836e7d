"""One mode's run, and its figures. docs/research/compare.md defines each of them."""

from collections import Counter
from dataclasses import asdict, dataclass
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

from coretree.config.modes import ModeChoice
from coretree.errors import CoretreeError, InputError
from coretree.tools.batch.parcel import Parcel
from coretree.tools.compare.baselines import steiner_cost
from coretree.tools.compare.trees import TreeGauge, mean_delay, mean_stretch, worst_stretch
from coretree.tools.compare.workload import Session, draw_groups, draw_service_classes
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import converge
from coretree.tools.topology.model import HostNode, NetworkSegment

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
    mean_delay: float | None
    worst_delay: int | None
    busiest_link: int
    most_branches: int
    control_messages: int
    forwarding_state: int
    bounds_missed: int
    undelivered: int
    failed_core: str = ""
    outage_ms: float | None = None
    cost_ratio: float | None = None
    mean_stretch: float | None = None
    worst_stretch: float | None = None


class Run(NamedTuple):
    """Runs that differ only in their mode or placement have the same workload."""

    network: Parcel
    mode: ModeChoice
    seed: int
    groups: int
    members: int
    senders: int


def _bound(member: HostNode) -> int:
    router = member.managed_routers[0]
    port = next(port for port in member.port.peers if port.node is router)
    interface = router.settings.interface(port.interface)
    return router.settings.bound_ms(interface.service_class if interface else "")


def _measure_trees(simulation: Simulation, mode: str, groups: list[Session]) -> Figures:
    gauge = TreeGauge(simulation)
    trees = [gauge.measure(group) for group in groups]
    steiner, costs = steiner_cost(simulation, groups), [tree.cost for tree in trees]
    delays, stretches = [d for tree in trees for d in tree.delays], [s for tree in trees for s in tree.stretches]
    load = sum((tree.load for tree in trees), Counter[NetworkSegment]())
    missed = sum(
        member in tree.unserved or max(found, default=0) > _bound(member)
        for tree in trees
        for member, found in tree.delays_at.items()
    )
    routers, sent = simulation.routers.values(), simulation.counters()
    return Figures(
        mode,
        round(fmean(costs), 1),
        round(steiner, 1),
        mean_delay(delays),
        max(delays, default=None),
        max(load.values(), default=0),
        max(tree.most_branches for tree in trees),
        sum(n for name, n in sent.items() if name.startswith("sent_") and name[5:] not in _COMMON_MESSAGES),
        sum(len(router.kernel.oifs) + sum(map(len, router.kernel.sets.values())) for router in routers),
        missed,
        sum(tree.unserved.total() for tree in trees),
        cost_ratio=round(fmean(costs) / steiner, 4) if steiner else None,
        mean_stretch=mean_stretch(stretches),
        worst_stretch=worst_stretch(stretches),
    )


def _kill_busiest_core(simulation: Simulation, groups: list[Session]) -> tuple[str, float | None]:
    """The core that most senders use, and the longest outage between hosts that still have a path."""
    users: Counter[str] = Counter()
    for address, _, senders in groups:
        for sender in senders:
            users.update(simulation.ask(sender.managed_routers[0], "group", str(address))["send_to"])
    # With no cores in use, the one that other modes would lose.
    users = users or Counter([simulation.ask(simulation.topology.managed[0], "status")["primary"]])
    victim = simulation.topology.by_id[max(users, key=lambda core: (users[core], core))]
    flows = [(sender, group.address) for group in groups for sender in group.senders if victim not in sender.routers]
    probes = [Stream(sender, address, PROBE_RATE, ttl=255) for sender, address in flows[:MOST_PROBES]]
    for probe in probes:
        simulation.start_stream(probe)
    simulation.wait(0.3 + simulation.topology.longest_delay)
    simulation.set_daemon(victim, "killed")
    converge(simulation)
    simulation.wait(0.5 + simulation.topology.longest_delay)
    for probe in probes:
        probe.end()
    simulation.wait(0.1 + simulation.topology.longest_delay)
    connectivity, hosts = simulation.connectivity(), {host.name: host for host in simulation.topology.hosts}
    outages = [
        delivery.longest_outage_ms
        for delivery in simulation.traffic.deliveries(probes)
        if connectivity.joins(hosts[delivery.sender], hosts[delivery.receiver]) and delivery.received
    ]
    return victim.name, max(outages, default=None)


def _figures(run: Run) -> Figures:
    topology, rng = run.network.unpack(), Random(run.seed)
    groups = draw_groups(topology, rng, run.groups, run.members, run.senders)
    draw_service_classes(topology, rng)
    topology.use_mode(run.mode)
    simulation = Simulation(topology, run.seed)
    converge(simulation)
    for address, members, senders in groups:
        simulation.tune_in(members, address, senders)
        for sender in senders:
            simulation.start_stream(Stream(sender, address, rate=0.5, ttl=255))
    simulation.wait(SETTLE)
    converge(simulation)
    simulation.wait(SETTLE)
    figures = _measure_trees(simulation, run.mode.name, groups)
    figures.failed_core, figures.outage_ms = _kill_busiest_core(simulation, groups)
    return figures


def measure(run: Run) -> dict[str, Any]:
    """The figures, or else `error`: a network that does not settle is a result, and must not end a sweep."""
    try:
        return asdict(_figures(run))
    except InputError:
        raise
    except CoretreeError as error:
        return {"error": str(error)}
