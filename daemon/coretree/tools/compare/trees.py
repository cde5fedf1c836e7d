"""What one group's trees cost, as the installed tables stand. `compare` and `Sim` both report it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from coretree.tools.compare.baselines import ShortestPaths
from coretree.tools.compare.workload import Session
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.topology.model import HostNode, NetworkSegment, Port, RouterNode
from coretree.wire.addresses import Group


@dataclass
class MeasuredTree:
    cost: int
    most_branches: int
    # The copies that leave by each port for another router, when every sender sends one packet.
    copies: Counter[Port]
    # For each member: the cost of the way from each sender that it gets exactly once, and how many it does not.
    delays_at: dict[HostNode, list[int]] = field(default_factory=dict)
    unserved: Counter[HostNode] = field(default_factory=Counter)
    stretches: list[float] = field(default_factory=list)
    # For each member: the cost of the shortest path from its farthest sender.
    least_worst: dict[HostNode, int] = field(default_factory=dict)

    @property
    def load(self) -> Counter[NetworkSegment]:
        """Both directions together."""
        return Counter(port.segment for port in self.copies.elements())

    @property
    def delays(self) -> list[int]:
        return [delay for found in self.delays_at.values() for delay in found]


def mean_delay(delays: list[int]) -> float | None:
    return round(fmean(delays), 1) if delays else None


def mean_stretch(stretches: list[float]) -> float | None:
    return round(fmean(stretches), 4) if stretches else None


def worst_stretch(stretches: list[float]) -> float | None:
    return round(max(stretches), 4) if stretches else None


def shown_at(simulation: Simulation, host: HostNode, group: Group) -> dict[str, Any]:
    """`show group` on the router that serves the host."""
    routers = [
        port.node
        for port in host.port.peers
        if isinstance(port.node, RouterNode)
        and port.node in simulation.routers
        and simulation.routers[port.node].kernel.takes(port.interface, group)
    ]
    return simulation.ask((routers or host.managed_routers)[0], "group", str(group)) or {"cores": [], "send_to": []}


def core_loads(simulation: Simulation, sessions: list[Session]) -> Counter[str]:
    """By id, the flows that are sent to each of the groups' cores."""
    flows: Counter[str] = Counter()
    for address, _, senders in sessions:
        for shown in (shown_at(simulation, sender, address) for sender in senders):
            flows.update(dict.fromkeys(shown["cores"], 0) | dict.fromkeys(shown["send_to"], 1))
    return flows


class TreeGauge:
    """It is good until the network changes. `ports` gives the links other lengths than their costs."""

    def __init__(self, simulation: Simulation, ports: Mapping[Port, PortState] | None = None) -> None:
        self._simulation, self._ports = simulation, ports or simulation.ports
        self._connectivity = simulation.connectivity()
        self._shortest = ShortestPaths(simulation.topology, simulation.working_links(), self._ports)

    def measure(self, session: Session) -> MeasuredTree:
        simulation, (group, members, senders) = self._simulation, session
        footprints = {sender: follow(simulation.routers, self._ports, sender, group) for sender in senders}
        hops = [port for footprint in footprints.values() for port in footprint.hops]
        links = {port.segment: port for port in hops}
        tree = MeasuredTree(
            cost=sum(self._ports[port].cost for port in links.values()),
            most_branches=max(Counter(router for link in links for router in link.routers).values(), default=0),
            copies=Counter(hops),
        )
        for member in members:
            tree.delays_at[member] = []
            for sender in (sender for sender in senders if self._is_due(sender, member, group)):
                least = self._shortest.distances(sender)[member]
                tree.least_worst[member] = max(least, tree.least_worst.get(member, 0))
                if footprints[sender].copies[member] != 1:
                    tree.unserved[member] += 1
                    continue
                tree.delays_at[member].append(delay := footprints[sender].costs[member])
                if least:
                    tree.stretches.append(delay / least)
        return tree

    def _is_due(self, sender: HostNode, member: HostNode, group: Group) -> bool:
        simulation = self._simulation
        is_wanted = not {None, sender.source_for(group)}.isdisjoint(simulation.traffic.sources(member, group))
        return sender is not member and is_wanted and simulation.is_owed(sender, member, group, self._connectivity)
