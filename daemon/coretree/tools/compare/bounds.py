"""The members' delay bounds: what they are held against, how they are fitted to a network, and who misses them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from coretree.protocol.common.settings import MEASURED, UNBOUNDED
from coretree.tools.compare.baselines import ShortestPaths, ports_as_built
from coretree.tools.compare.trees import TreeGauge
from coretree.tools.compare.workload import Session
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.model import HostNode, Port, Topology

MICROSECONDS = 1000


class BoundCounts(NamedTuple):
    """Of members, over all groups."""

    asked: int
    missed: int
    # Even by the shortest paths.
    unmeetable: int


def has_own_delays(topology: Topology) -> bool:
    """Whether its links have delays, and these are not just their costs."""
    links = [(port.segment.quality.delay_ms, port.cost) for port in topology.router_ports]
    return any(delay for delay, _ in links) and any(delay != cost for delay, cost in links)


def choose_delay_metric(topology: Topology) -> None:
    if has_own_delays(topology):
        for router in topology.routers:
            router.configure(replace(router.settings, delay_metric=MEASURED))


def _timed(topology: Topology, ports: Mapping[Port, PortState]) -> dict[Port, PortState]:
    """With the microseconds that a bound counts for each link as its cost."""
    by_delay = any(router.settings.delay_metric == MEASURED for router in topology.managed)

    def ms(port: Port) -> float:
        return ports[port].delay.ms * port.segment.ports_crossed if by_delay else ports[port].cost

    return {port: replace(state, cost=round(ms(port) * MICROSECONDS)) for port, state in ports.items()}


def scale_bounds(topology: Topology, meant_for_ms: float) -> None:
    """Keeps their proportion to the longest of the shortest paths between hosts."""
    paths = ShortestPaths.as_built(topology, _timed(topology, ports_as_built(topology)))
    diameter = max(max(paths.distances(host).values()) for host in topology.served_hosts) / MICROSECONDS
    for router in topology.routers:
        bounds = router.settings.service_classes.items()
        scaled = {name: min(max(round(ms * diameter / meant_for_ms), 1), UNBOUNDED - 1) for name, ms in bounds}
        router.configure(replace(router.settings, service_classes=scaled))


def _bound_ms(member: HostNode) -> int:
    router = member.managed_routers[0]
    port = next(port for port in member.port.peers if port.node is router)
    interface = router.settings.interface(port.interface)
    return router.settings.bound_ms(interface.service_class if interface else "")


def count_bounds(simulation: Simulation, sessions: list[Session]) -> BoundCounts:
    gauge = TreeGauge(simulation, _timed(simulation.topology, simulation.ports))
    asked = missed = unmeetable = 0
    for tree in map(gauge.measure, sessions):
        for member, least in tree.least_worst.items():
            bound = _bound_ms(member)
            asked += bound != UNBOUNDED
            missed += member in tree.unserved or max(tree.delays_at[member]) > bound * MICROSECONDS
            unmeetable += least > bound * MICROSECONDS
    return BoundCounts(asked, missed, unmeetable)
