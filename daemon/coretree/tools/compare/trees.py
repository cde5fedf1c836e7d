"""What one group's trees cost, as the installed tables stand. `compare` and `Sim` both report it."""

from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean

from coretree.tools.compare.baselines import ShortestPaths
from coretree.tools.compare.workload import Session
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.topology.model import HostNode, NetworkSegment
from coretree.wire.addresses import Group


@dataclass
class MeasuredTree:
    cost: int
    most_branches: int
    # The copies on each link when every sender sends one packet.
    load: Counter[NetworkSegment]
    # For each member: the cost of the way from each sender that it gets exactly once, and how many it does not.
    delays_at: dict[HostNode, list[int]] = field(default_factory=dict)
    unserved: Counter[HostNode] = field(default_factory=Counter)
    stretches: list[float] = field(default_factory=list)

    @property
    def delays(self) -> list[int]:
        return [delay for found in self.delays_at.values() for delay in found]


def mean_delay(delays: list[int]) -> float | None:
    return round(fmean(delays), 1) if delays else None


def mean_stretch(stretches: list[float]) -> float | None:
    return round(fmean(stretches), 4) if stretches else None


def worst_stretch(stretches: list[float]) -> float | None:
    return round(max(stretches), 4) if stretches else None


class TreeGauge:
    """It is good until the network changes."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._connectivity, self._shortest = simulation.connectivity(), ShortestPaths(simulation)

    def measure(self, session: Session) -> MeasuredTree:
        simulation, (group, members, senders) = self._simulation, session
        footprints = {sender: follow(simulation.routers, simulation.ports, sender, group) for sender in senders}
        hops = [port for footprint in footprints.values() for port in footprint.hops]
        links = {port.segment: port for port in hops}
        tree = MeasuredTree(
            cost=sum(simulation.ports[port].cost for port in links.values()),
            most_branches=max(Counter(router for link in links for router in link.routers).values(), default=0),
            load=Counter(port.segment for port in hops),
        )
        for member in members:
            tree.delays_at[member] = []
            for sender in (sender for sender in senders if self._is_due(sender, member, group)):
                if footprints[sender].copies[member] != 1:
                    tree.unserved[member] += 1
                    continue
                tree.delays_at[member].append(delay := footprints[sender].costs[member])
                if least := self._shortest.between(sender, member):
                    tree.stretches.append(delay / least)
        return tree

    def _is_due(self, sender: HostNode, member: HostNode, group: Group) -> bool:
        simulation = self._simulation
        is_wanted = not {None, sender.source_for(group)}.isdisjoint(simulation.traffic.sources(member, group))
        return sender is not member and is_wanted and simulation.is_owed(sender, member, group, self._connectivity)
