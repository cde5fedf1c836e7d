"""One mode's run on one workload."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from statistics import fmean
from typing import Any

from coretree.config.modes import ModeChoice
from coretree.errors import CoretreeError, InputError
from coretree.protocol.common.added import added, repr_as_released
from coretree.protocol.mfib.installed import Delta
from coretree.tools.batch.parcel import Parcel
from coretree.tools.compare.baselines import steiner_cost
from coretree.tools.compare.bounds import choose_delay_metric, count_bounds, scale_bounds
from coretree.tools.compare.churn import IDLE_RATE, Churn, Senders, start_sending
from coretree.tools.compare.draw import WorkloadShape, draw_workload
from coretree.tools.compare.failure import kill_busiest_core
from coretree.tools.compare.figures import Figures
from coretree.tools.compare.rules import why_undelivered
from coretree.tools.compare.settling import settle
from coretree.tools.compare.trees import TreeGauge, core_loads, mean_delay, mean_stretch, worst_stretch
from coretree.tools.compare.workload import GroupUse, Session, Workload
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.run import converge
from coretree.tools.topology.model import NetworkSegment, Port, Topology

# Every mode pays the same for these.
_COMMON_MESSAGES = (
    *("Hello", "Heartbeat", "Routes", "SeqRequest", "Advert", "Inventory", "AdvertRequest"),
    *("OwnLinks", "OwnLinksAck", "WaysRound", "WaysRoundAck", "BypassRequest", "BypassReply", "BypassEnd", "Relayed"),
)


@dataclass(frozen=True)
class Run:
    """Runs that differ only in their mode or placement have the same workload."""

    network: Parcel
    mode: ModeChoice
    seed: int
    groups: int
    members: int
    senders: int
    clusters: int = added(0)
    churn: int = added(0)
    churn_every: float = added(1.0)
    # From a file, in place of one that is drawn.
    given: Workload | None = added(None)
    # The diameter that the classes' bounds are meant for, in ms.
    bounds_for: float | None = added(None)
    kills_a_core: bool = added(True)
    # The user has set `delay_metric`, so it does not follow from the links.
    keeps_delay_metric: bool = added(False)

    __repr__ = repr_as_released

    def workload(self, topology: Topology) -> Workload:
        shape = WorkloadShape(self.groups, self.members, self.senders, self.clusters, self.churn, self.churn_every)
        return self.given or draw_workload(topology, self.seed, shape)


class _UncheckedSimulation(Simulation):
    """No figure comes from the checker, which would follow every flow after each change to a table."""

    def table_changed(self, node: SimulatedRouter, delta: Delta) -> None:
        pass


def _messages(simulation: Simulation) -> int:
    sent = {name.removeprefix("sent_"): n for name, n in simulation.counters().items() if name.startswith("sent_")}
    return sum(count for message, count in sent.items() if message not in _COMMON_MESSAGES)


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None


def _measure_trees(simulation: Simulation, mode: str, groups: list[Session]) -> tuple[Figures, str | None]:
    """And why some pairs are not served."""
    trees = list(map(TreeGauge(simulation).measure, groups))
    steiner, cost = steiner_cost(simulation, groups), fmean(tree.cost for tree in trees)
    delays, stretches = [d for tree in trees for d in tree.delays], [s for tree in trees for s in tree.stretches]
    copies, packets = sum((tree.copies for tree in trees), Counter[Port]()), sum(len(each.senders) for each in groups)
    bounds, routers = count_bounds(simulation, groups), simulation.routers.values()
    busiest_core = max(core_loads(simulation, groups).values(), default=0)
    figures = Figures(
        mode,
        tree_cost=round(cost, 1),
        steiner_cost=round(steiner, 1),
        mean_delay=mean_delay(delays),
        worst_delay=max(delays, default=None),
        busiest_link=max(sum((tree.load for tree in trees), Counter[NetworkSegment]()).values(), default=0),
        most_branches=max(tree.most_branches for tree in trees),
        control_messages=_messages(simulation),
        forwarding_state=sum(len(each.kernel.oifs) + sum(map(len, each.kernel.sets.values())) for each in routers),
        bounds_missed=bounds.missed,
        undelivered=sum(tree.unserved.total() for tree in trees),
        cost_ratio=_ratio(cost, steiner),
        mean_stretch=mean_stretch(stretches),
        worst_stretch=worst_stretch(stretches),
        link_load=_ratio(max(copies.values(), default=0), packets),
        router_load=_ratio(max(Counter(port.node for port in copies.elements()).values(), default=0), packets),
        core_load=_ratio(busiest_core, packets),
        copies_per_packet=_ratio(copies.total(), packets),
        bounds_asked=bounds.asked,
        bounds_unmeetable=bounds.unmeetable,
    )
    return figures, why_undelivered(simulation, groups, trees)


def _begin(simulation: Simulation, groups: list[GroupUse]) -> Senders:
    topology, senders = simulation.topology, Senders()
    converge(simulation)
    for group in groups:
        session = group.at_start(topology)
        simulation.tune_in(session.members, group.address, group.every_sender(topology))
        for sender in session.senders:
            start_sending(simulation, senders, sender, group.address, IDLE_RATE)
    settle(simulation, list(senders.values()))
    return senders


def _measure(run: Run) -> tuple[Figures, str | None]:
    topology = run.network.unpack()
    workload = run.workload(topology)
    workload.prepare(topology)
    if not run.keeps_delay_metric:
        choose_delay_metric(topology)
    if run.bounds_for:
        scale_bounds(topology, run.bounds_for)
    topology.use_mode(run.mode)
    simulation = _UncheckedSimulation(topology, run.seed)
    senders = _begin(simulation, workload.groups)
    sessions = [group.at_start(topology) for group in workload.groups]
    figures, fault = _measure_trees(simulation, run.mode.name, sessions)
    if not fault and (changes := sum(len(group.changes) for group in workload.groups)):
        cost = Churn(simulation, workload.groups, senders).play()
        sessions = [group.at_end(topology) for group in workload.groups]
        after, fault = _measure_trees(simulation, run.mode.name, sessions)
        figures = replace(
            figures,
            churn_messages=_ratio(after.control_messages - figures.control_messages, changes),
            churn_moves=_ratio(cost.moves, changes),
            churn_lost=cost.lost,
            churn_duplicated=cost.duplicated,
            churn_cost_ratio=after.cost_ratio,
            churn_stretch=after.mean_stretch,
        )
    if not fault and run.kills_a_core:
        figures.failed_core, figures.outage_ms = kill_busiest_core(simulation, sessions)
    return figures, fault


def measure(run: Run) -> dict[str, Any]:
    """The figures, and any `error`. A network that does not settle has only that, and must not end a sweep."""
    try:
        figures, fault = _measure(run)
    except InputError:
        raise
    except CoretreeError as error:
        return {"error": str(error)}
    return {**asdict(figures), "error": fault}
