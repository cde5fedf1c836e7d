"""The simulator, for programs and notebooks. docs/learning/python-api.md lists what is public."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coretree.inputs.words import counted
from coretree.tools.api import Workbench, topology_for
from coretree.tools.display.outcome import first_cores
from coretree.tools.report.recorder import Recorder
from coretree.tools.scenario.arguments import DEFAULT_GROUP
from coretree.tools.scenario.pauses import time_to_be_heard
from coretree.tools.sim.interrupts import interrupted_between_events
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import converge
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.load import DEFAULT_SEED
from coretree.tools.topology.model import NetworkSegment

__all__ = ["Sim"]


@dataclass(frozen=True)
class GroupFigures:
    tree_cost: int
    mean_delay: float | None
    worst_delay: int | None
    mean_stretch: float | None
    worst_stretch: float | None
    link_loads: dict[str, int]
    undelivered: int
    core_loads: dict[str, int]


class _InterruptibleSimulation(Simulation):
    """A notebook's user stops a long cell, and goes on."""

    def run_until(self, time: float) -> None:
        with interrupted_between_events(self.scheduler):
            super().run_until(time)


class Sim(Workbench):
    """A converged network on the virtual clock, with the arguments of `mininet_topos.Lab`.

    Time passes only within calls. The same arguments and calls give the same run.
    """

    network: Simulation

    def __init__(
        self,
        topology: str | Path | Blueprint = "example",
        settings: Mapping[str, Any] | None = None,
        seed: int = DEFAULT_SEED,
        ip: str | int = "4",
        record: bool = True,
    ) -> None:
        super().__init__(_InterruptibleSimulation(topology_for(topology, settings, seed, ip), seed))
        converge(self.network)
        self.network.mark_start()
        self._recorder = Recorder(self.network) if record else None

    def __repr__(self) -> str:
        topology = self.network.topology
        size = f"{counted(len(topology.routers), 'router')}, {counted(len(topology.hosts), 'host')}"
        return f"<Sim {topology.name} at {self.now:.10g} s: {size}, cores {first_cores(self.network)}>"

    @property
    def now(self) -> float:
        """Seconds since the network first converged."""
        return self.network.clock

    @property
    def violations(self) -> list[str]:
        """The guarantees that the checker has seen broken so far."""
        return list(self.network.checker.violations)

    def close(self) -> None:
        """A simulation holds nothing but memory."""

    def converge(self, timeout: float = 60) -> None:
        """Returns once all routers agree and have nothing left to do. Raises CoretreeError on a timeout."""
        self.wait(time_to_be_heard(self.network.topology))
        super().converge(timeout)

    def figures(self, group: str = DEFAULT_GROUP, senders: Iterable[str] | None = None) -> GroupFigures:
        """The group's tree as it stands, between the hosts that have joined and these, or those that stream to it."""
        # networkx is slow to import.
        from coretree.tools.compare.trees import TreeGauge, core_loads, mean_delay, mean_stretch, worst_stretch
        from coretree.tools.compare.workload import Session

        network, address = self.network, self._group(group)
        if senders is None:
            hosts = [stream.sender for stream in network.traffic.running if stream.group == address]
        else:
            hosts = list(self._hosts(senders).values())
        if not hosts:
            raise ValueError(f"no host streams to {address}: start a `stream`, or name the senders")
        session = Session(address, network.traffic.members(address), [*dict.fromkeys(hosts)])
        tree = TreeGauge(network).measure(session)
        load = tree.load
        return GroupFigures(
            tree.cost,
            mean_delay(tree.delays),
            max(tree.delays, default=None),
            mean_stretch(tree.stretches),
            worst_stretch(tree.stretches),
            {name: load[link] for name, link in _named(network.topology.segments) if link in load},
            tree.unserved.total(),
            {network.name_of(core): flows for core, flows in core_loads(network, [session]).items()},
        )


def _named(links: Iterable[NetworkSegment]) -> Iterator[tuple[str, NetworkSegment]]:
    """Parallel links are numbered as commands number them."""
    seen: Counter[object] = Counter()
    for link in links:
        ends = frozenset(port.node for port in link.ports) if link.kind == "link" else link
        seen[ends] += 1
        yield link.name + f" link={seen[ends]}" * (seen[ends] > 1), link
