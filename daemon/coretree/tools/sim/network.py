"""A whole simulated network. The same seed gives the same run."""

from collections.abc import Callable
from random import Random
from typing import Any

from coretree.protocol.common.journal import LogEntry
from coretree.protocol.mfib.entries import Iif
from coretree.tools.scenario.network import DaemonState, LogLine, Network, PortState
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.checker import Checker
from coretree.tools.sim.host import SimulatedHost
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.sim.wires import Noise, Wires
from coretree.tools.topology.model import HostNode, Node, Port, RouterNode, Topology
from coretree.wire.addresses import Address, Flow, Group, Source

# Routers start at different moments within this many seconds, so their hellos are out of step.
START_SPREAD = 0.05


class Simulation(Network):
    world = "sim"

    def __init__(self, topology: Topology, seed: int = 1, noise: Noise | None = None) -> None:
        super().__init__(topology)
        self._rng = Random(seed)
        self.scheduler = Scheduler()
        self.wires = Wires(self.scheduler, self.ports, self._rng, noise or Noise())
        self.routers: dict[Node, SimulatedRouter] = {}
        self.hosts: dict[Node, SimulatedHost] = {
            host: SimulatedHost(host.port, self.scheduler, self._rng, self.send_igmp) for host in topology.hosts
        }
        self.checker = Checker(self, self.routers)
        self._log: list[LogLine] = []
        self._router_peers = {port: [p for p in port.peers if isinstance(p.node, RouterNode)] for port in self.ports}
        for router in topology.routers:
            self.scheduler.at(self._rng.uniform(0, START_SPREAD), self.set_daemon, router, "running")
        self.run_until(START_SPREAD)

    @property
    def now(self) -> float:
        return self.scheduler.now

    def run_until(self, time: float) -> None:
        self.scheduler.run_until(time)

    def every(self, period: float, callback: Callable[[], None]) -> None:
        callback()
        self.scheduler.at(self.now + period, self.every, period, callback)

    def ask(self, router: RouterNode, what: str, argument: str = "") -> Any:
        return self.routers[router].router.show(what, argument) if self.daemons[router] == "running" else None

    def log(self) -> list[LogLine]:
        return self._log

    def start_stream(self, stream: Stream) -> None:
        if stream.running:
            stream.sent_at.append(self.now)
            port = stream.sender.port
            self.wires.send(port, port.peers, False, self._from_host, stream, len(stream.sent_at) - 1)
            self.scheduler.at(self.now + 1 / stream.rate, self.start_stream, stream)

    def send_control(self, port: Port, data: bytes) -> None:
        self.wires.send(port, self._router_peers[port], True, self._control_arrives, port.address.address, data)

    def send_igmp(self, port: Port, packet: bytes) -> None:
        self.wires.send(port, port.peers, False, self._igmp_arrives, packet)

    def record(self, node: RouterNode, entries: list[LogEntry]) -> None:
        self._log += [LogLine(time, node.name, topic, text) for time, topic, text in entries]

    def table_changed(self, node: SimulatedRouter, iifs: list[Iif]) -> None:
        self.checker.after_change(node, iifs)

    def _set_membership(self, host: HostNode, group: Group, joined: bool) -> None:
        self.hosts[host].set_membership(group, joined)

    def _apply_ports(self, before: dict[Port, PortState]) -> None:
        self.checker.note_faults(before)
        for node in dict.fromkeys(port.node for port in before if before[port].carrier != self.ports[port].carrier):
            if node in self.routers:
                self.routers[node].devices_changed()

    def _reconfigure(self, router: RouterNode) -> None:
        if router in self.routers:
            self.routers[router].reconfigure(self.settings[router])

    def _apply_daemon(self, router: RouterNode, before: DaemonState) -> None:
        state = self.daemons[router]
        if state == "frozen":
            self.routers[router].freeze()
        elif state != "running":
            self.routers.pop(router).end(gracefully=state == "stopped")
        elif before == "frozen":
            self.routers[router].thaw()
        else:
            self.routers[router] = SimulatedRouter(self, router, self.settings[router], Random(self._rng.random()))

    def _control_arrives(self, port: Port, source: Address, data: bytes) -> None:
        if router := self.routers.get(port.node):
            router.receive_control(port, source, data)

    def _igmp_arrives(self, port: Port, packet: bytes) -> None:
        if router := self.routers.get(port.node):
            router.receive_igmp(port, packet)
        elif host := self.hosts.get(port.node):
            host.receive_igmp(packet)

    def _from_host(self, port: Port, stream: Stream, number: int) -> None:
        if router := self.routers.get(port.node):
            router.notice_sender(Iif(port.interface, None), stream.group)
            self._forward(port, None, stream, number, stream.ttl)
        else:
            self._deliver(port, stream, number)

    def _forward(self, port: Port, label: bytes | None, stream: Stream, number: int, ttl: int) -> None:
        router = self.routers.get(port.node)
        if router is None:
            return
        if ttl <= 1:
            router.notice_expired(Flow(Source(stream.sender.port.address.address), stream.group))
            return
        for oif in router.oifs(Iif(port.interface, label), stream.group):
            out = router.ports[oif.interface]
            if oif.label:
                neighbor = [peer for peer in self._router_peers[out] if peer.mac == oif.mac]
                self.wires.send(out, neighbor, False, self._forward, oif.label, stream, number, ttl - 1)
            else:
                self.wires.send(out, out.peers, False, self._deliver, stream, number)

    def _deliver(self, port: Port, stream: Stream, number: int) -> None:
        if isinstance(port.node, HostNode) and stream.group in self.hosts[port.node].groups:
            stream.arrivals.setdefault(port.node, []).append((number, self.now))
