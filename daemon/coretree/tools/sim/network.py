"""A whole simulated network. The same seed gives the same run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from random import Random
from typing import Any

from coretree.protocol.common.journal import LogEntry
from coretree.protocol.common.settings import is_allowed
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.mfib.entries import EXPEDITED, Oif
from coretree.protocol.mfib.installed import Delta
from coretree.protocol.mfib.rule import Refusal, is_unprotected, may_fragment
from coretree.tools.scenario.link_queue import Priority
from coretree.tools.scenario.network import DaemonState, LogLine, Loss, Network, PortState, RouterRecord
from coretree.tools.scenario.traffic import Stream
from coretree.tools.sim.checks.checker import Checker
from coretree.tools.sim.host import SimulatedHost
from coretree.tools.sim.kernel import Number
from coretree.tools.sim.node import EXIT_TIME, SimulatedRouter
from coretree.tools.sim.outside import OutsideSwitch
from coretree.tools.sim.paths import follow_from
from coretree.tools.sim.queues import Hold
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.sim.shaped_links import Load, ShapedLinks
from coretree.tools.sim.wires import Noise, Wires
from coretree.tools.topology.model import Addition, HostNode, Node, Port, RouterNode, Topology
from coretree.wire.addresses import Address, Family, Group, Source
from coretree.wire.fragments import fragment_lengths
from coretree.wire.group_codecs import family_of
from coretree.wire.packet import UDP_HEADER_SIZE

# Routers start at different moments within this many seconds, so their hellos are out of step.
START_SPREAD = 0.05

# A stream's packet, by its number and its fragments' lengths, and whatever else its receiver is told.
DataFrame = tuple[Stream, int, list[int], *tuple[Any, ...]]


class Simulation(Network):
    world = "sim"

    def __init__(self, topology: Topology, seed: int = 1, noise: Noise | None = None) -> None:
        super().__init__(topology)
        self._rng = Random(seed)
        self.scheduler = Scheduler()
        self.wires = Wires(self.scheduler, self.ports, self._rng, noise or Noise())
        self._shaped = ShapedLinks(self.scheduler, self.ports, self.wires)
        self.routers: dict[Node, SimulatedRouter] = {}
        self.hosts = self._new_hosts(topology.hosts)
        self.switches = {
            lan: OutsideSwitch(lan, self.scheduler, self.ports, self._rng, self._igmp_arrives)
            for lan in topology.outsides
            if lan.kind == "lan"
        }
        self.checker = Checker(self, self.routers)
        self._log: list[LogLine] = []
        self._records: list[RouterRecord] | None = None
        self._router_peers: dict[Port, list[Port]] = {}
        self._by_mac: dict[tuple[Port, bytes | None], list[Port]] = {}
        self._find_peers(self.ports)
        for router in topology.managed:
            self.scheduler.at(self._rng.uniform(0, START_SPREAD), self.set_daemon, router, "running")
        self.run_until(START_SPREAD)
        self.checker.begin(noisy=self.wires.noisy)

    @property
    def now(self) -> float:
        return self.scheduler.now

    def run_until(self, time: float) -> None:
        self.scheduler.run_until(time)

    def every(self, period: float, callback: Callable[[], None]) -> None:
        callback()
        self.scheduler.at(self.now + period, self.every, period, callback)

    def ask(self, router: RouterNode, what: str, argument: str = "") -> Any:
        running = self.daemons[router] == "running" and not self.routers[router].exiting
        return self.routers[router].show(what, argument) if running else None

    def log(self) -> list[LogLine]:
        return self._log

    def start_recording(self) -> None:
        self._records = []
        for router in self.routers.values():
            self._start_chronicle(router)

    def take_records(self) -> list[RouterRecord]:
        taken = list(self._records or ())
        if self._records:
            self._records.clear()
        return taken

    def joined_groups(self, port: Port) -> set[Group]:
        return self.hosts[port.node].groups if port is port.node.ports[0] else set()

    def start_stream(self, stream: Stream) -> None:
        if stream.running:
            stream.sent_at.append(self.now)
            port, lengths = stream.sender.port, [stream.length]
            if stream.length > (mtu := self.ports[port].mtu):
                lengths = fragment_lengths(stream.group.family, lengths, mtu)
            self._send_as_host(port, stream, len(stream.sent_at) - 1, lengths, stream.ttl)
            self.scheduler.at(self.now + 1 / stream.rate, self.start_stream, stream)

    def send_control(self, port: Port, family: Family, data: bytes) -> None:
        size, peers = family.header_size + UDP_HEADER_SIZE + len(data), self._router_peers[port]
        frame = family, port.speaks_from(family), data
        if port.segment in self._shaped.segments:
            self._shaped.send(port, peers, True, size, self._control_arrives, frame, self._urgent(port, family, size))
        else:
            self.wires.send(port, peers, True, size, self._control_arrives, frame)

    def send_igmp(self, port: Port, packet: bytes) -> None:
        if switch := self.switches.get(port.segment):
            switch.receive(port, packet)
        elif port.segment in self._shaped.segments:
            load = self._urgent(port, family_of(packet), len(packet))
            self._shaped.send(port, port.peers, False, len(packet), self._igmp_arrives, (packet,), load)
        else:
            self.wires.send(port, port.peers, False, len(packet), self._igmp_arrives, (packet,))

    def record(self, node: RouterNode, entries: list[LogEntry]) -> None:
        self._log += [LogLine(entry.time, node.name, entry.topic, entry.text) for entry in entries]
        self.checker.read_log(node, entries)

    def table_changed(self, node: SimulatedRouter, delta: Delta) -> None:
        self.checker.after_change(node, delta)

    def has_promised(self, node: SimulatedRouter, kbps: dict[str, int]) -> None:
        self.checker.check_promises(node, kbps)

    def quieten(self) -> None:
        """Ends all loss at random, and mends any LAN that is split: no network can be expected to settle with them."""
        self.wires.calm()
        self.checker.begin(noisy=False)
        self.set_ports(
            {
                port: replace(state, inbound=Loss(), outbound=Loss())
                for port, state in self.ports.items()
                if port.segment.kind == "lan" or state.condition == "lossy"
            }
        )

    def _new_hosts(self, hosts: list[HostNode]) -> dict[Node, SimulatedHost]:
        return {host: SimulatedHost(host.port, self.scheduler, self._rng, self.send_igmp) for host in hosts}

    def _find_peers(self, ports: Iterable[Port]) -> None:
        for port in ports:
            self._router_peers[port] = [peer for peer in port.peers if isinstance(peer.node, RouterNode)]
            self._by_mac.update({(port, peer.mac): [peer] for peer in self._router_peers[port]})

    def _build(self, addition: Addition) -> None:
        self.hosts.update(self._new_hosts(addition.hosts))

    def _take_up(self, addition: Addition) -> None:
        for port in addition.ports:
            self._find_peers(port.segment.ports)
            if switch := self.switches.get(port.segment):
                switch.plug_in(port)
        self._shaped.follow_ports(addition.ports)
        self.checker.history.grown(addition)

    def _set_membership(self, host: HostNode, group: Group, joined: bool, source: Source | None) -> None:
        self.hosts[host].set_membership(group, joined, source)

    def _apply_ports(self, before: dict[Port, PortState]) -> None:
        self.checker.ports_changed(before)
        self._shaped.follow_ports(before)
        for port in (port for port in before if port.segment in self.switches and not self.ports[port].carrier):
            self.switches[port.segment].lose_carrier(port)
        changes = ((port, old, self.ports[port]) for port, old in before.items())
        for node in dict.fromkeys(
            p.node for p, old, new in changes if (old.carrier, old.mtu) != (new.carrier, new.mtu)
        ):
            if node in self.routers:
                self.routers[node].devices_changed()
            elif node in self.hosts:
                self.hosts[node].set_mtu(self.ports[node.ports[0]].mtu)

    def _reconfigure(self, router: RouterNode) -> None:
        self.checker.history.settings_changed(router)
        if router in self.routers:
            self.routers[router].reconfigure(self.settings[router])

    def _apply_daemon(self, router: RouterNode, before: DaemonState) -> None:
        state, machine = self.daemons[router], self.routers.get(router)
        self.checker.daemon_changed(router)
        if machine is None:
            self._start(router)
        elif machine.exiting:
            return  # `_exited` does what is then called for
        elif state == "frozen":
            machine.freeze()
        elif state == "running":
            machine.thaw()
        else:
            machine.end(gracefully=state == "stopped")
            self.scheduler.at(self.now + EXIT_TIME, self._exited, router)

    def _start(self, router: RouterNode) -> None:
        self.routers[router] = SimulatedRouter(self, router, self.settings[router], Random(self._rng.random()))
        self._start_chronicle(self.routers[router])

    def _start_chronicle(self, router: SimulatedRouter) -> None:
        if (records := self._records) is not None:
            router.start_chronicle(lambda entry: records.append(RouterRecord(self.now, router.node, entry)))

    def _exited(self, router: RouterNode) -> None:
        del self.routers[router]
        if self.daemons[router] in ("running", "frozen"):
            self._start(router)
        if self.daemons[router] == "frozen":
            self.routers[router].freeze()

    def _control_arrives(self, port: Port, family: Family, source: Address, data: bytes) -> None:
        if family in port.families and (router := self.routers.get(port.node)):
            router.receive_control(port, source, data)

    def _igmp_arrives(self, port: Port, packet: bytes) -> None:
        if router := self.routers.get(port.node):
            router.receive_igmp(port, packet)
        elif isinstance(port.node, HostNode) and port is port.node.port:
            self.hosts[port.node].receive_igmp(packet)

    def _urgent(self, port: Port, family: Family, size: int) -> Load:
        lengths = fragment_lengths(family, [size], self.ports[port].mtu)
        return Load(Priority.CONTROL, lengths, True, lambda hold, _: self.checker.history.control_held(port, hold))

    def _queue_data(
        self, out: Port, receivers: list[Port], oif: Oif | None, arrive: Callable[..., None], frame: DataFrame
    ) -> None:
        """Sends on a shaped link. No oif sends a host's packet, or one that leaves for another network."""
        stream, number, lengths = frame[:3]

        def held_up(hold: Hold, entries: Sequence[Port]) -> None:
            if oif and not oif.label:
                entries = [port for port in entries if isinstance(port.node, HostNode)]
            beyond = follow_from(self.routers, self.ports, entries, stream.flow, oif, stream.length).copies
            self.checker.ledger.note_hold(stream, number, hold, beyond)

        floods = not (oif and oif.label) or oif.numbered
        damaged = partial(self.checker.ledger.note_damage, stream, number)
        priority = Priority.RESERVED if oif and oif.dscp == EXPEDITED else Priority.BEST_EFFORT
        load = Load(priority, lengths, floods and out.segment not in self.switches, held_up, damaged)
        self._shaped.send(out, receivers, False, stream.length, arrive, frame, load)

    def _send_as_host(self, port: Port, stream: Stream, number: int, lengths: list[int], ttl: int) -> None:
        switch = self.switches.get(port.segment)
        receivers = [peer for peer in port.peers if switch.passes(peer, stream.flow)] if switch else port.peers
        frame = stream, number, lengths, ttl
        if port.segment in self._shaped.segments:
            self._queue_data(port, receivers, None, self._from_host, frame)
        elif self.wires.send(port, receivers, False, stream.length, self._from_host, frame):
            self.checker.ledger.note_damage(stream, number)

    def _from_host(self, port: Port, stream: Stream, number: int, lengths: list[int], ttl: int) -> None:
        router = self.routers.get(port.node)
        if router is None:
            self._deliver(port, stream, number, lengths)
        elif router.kernel.takes(port.interface, stream.group):
            ttl = router.kernel.links.entering_ttl(port.interface, stream.group, ttl)
            router.notice_sender(stream.group)
            router.count(stream.flow, port.interface, ttl, stream.length)
            self.checker.ledger.note_trees(stream, router.send_trees(stream.flow, stream.length))
            self._forward(port, stream, number, lengths, None, ttl, {})
        elif (
            not port.segment.is_outside
            and router.kernel.serves_hosts(port.interface)
            and router.kernel.refusal(port.interface, stream.group) is Refusal.NOT_ALLOWED
        ):
            router.notice_drop(DropReason.NOT_ALLOWED, port, stream.flow)

    def _forward(
        self,
        port: Port,
        stream: Stream,
        number: int,
        lengths: list[int],
        label: bytes | None,
        ttl: int,
        stamp: Number | None,
    ) -> None:
        router = self.routers.get(port.node)
        # What was on a link goes with its carrier, though a bypass keeps the branch's entry.
        if router is None or not self.ports[port].carrier:
            return
        if ttl <= 1:
            router.notice_drop(DropReason.TTL_EXPIRED, port, stream.flow)
            if label or not is_allowed(stream.group, port.segment.edge.raise_ttl):
                self.checker.ledger.note_damage(stream, number)
            return
        size, send, shaped, is_damaged = stream.length, self.wires.send, self._shaped.segments, False
        oifs = router.kernel.forward(port.interface, label, stream.flow, size, stamp is not None)
        if stamp is not None:
            oifs, is_late = router.kernel.filter_copies(oifs, stamp)
            if is_late:
                router.notice_drop(DropReason.DOUBLED, port, stream.flow)
        arrive: Callable[..., None]
        frame: DataFrame
        for oif in oifs:
            out = router.ports[oif.interface]
            # The first router of a bypass has cut the packet to size.
            is_too_big = (max(lengths) if oif.swaps_head else size) > self.ports[out].mtu
            if oif.unprotected and is_unprotected(oif, stream.group, size):
                router.notice_drop(DropReason.UNPROTECTED, port, stream.flow)
            if is_too_big and not may_fragment(oif, stream.is_unbreakable(self.ports[stream.sender.port].mtu)):
                router.notice_drop(DropReason.TOO_BIG, out, stream.flow)
                is_damaged |= not oif.numbered
                continue
            cut = fragment_lengths(stream.group.family, lengths, self.ports[out].mtu) if is_too_big else lengths
            if oif.label:
                receivers = self._by_mac.get((out, oif.mac), [])
                lowered = ttl if oif.swaps_head else ttl - 1
                arrive, frame = (
                    self._forward,
                    (stream, number, cut, oif.label, lowered, stamp if oif.numbered else None),
                )
            else:
                router.count(stream.flow, oif.interface, None, size)
                if out.segment.is_outside:
                    self._send_as_host(out, stream, number, cut, ttl - 1)
                    continue
                receivers, arrive, frame = out.peers, self._deliver, (stream, number, cut)
            if out.segment in shaped:
                self._queue_data(out, receivers, oif, arrive, frame)
            else:
                is_damaged |= send(out, receivers, False, size, arrive, frame)
        if is_damaged:
            self.checker.ledger.note_damage(stream, number)

    def _deliver(self, port: Port, stream: Stream, number: int, _lengths: list[int]) -> None:
        host = port.node
        if isinstance(host, HostNode) and port is host.port and self.hosts[host].accepts(stream.source, stream.group):
            stream.arrivals.setdefault(host, []).append((number, self.scheduler.now))
