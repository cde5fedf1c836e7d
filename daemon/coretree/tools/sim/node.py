"""One simulated machine: the daemon's router, and a stand-in for the kernel that forwards for it."""

import math
from collections.abc import Callable
from random import Random
from typing import Protocol

from coretree.config.modes import load_modes
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import LogEntry
from coretree.protocol.common.settings import Settings
from coretree.protocol.hosts.senders import SENDER_POLL
from coretree.protocol.mfib.entries import LEASE, Iif, Oif
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.router import Router
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.addresses import Address, Flow, Group, Prefix

# Inputs that arrive within this time are handled in one step, as a real daemon batches them.
STEP_DELAY = 0.00002
SOCKET_BUFFER = 200


class World(Protocol):
    scheduler: Scheduler
    ports: dict[Port, PortState]

    def send_control(self, port: Port, data: bytes) -> None: ...
    def send_igmp(self, port: Port, packet: bytes) -> None: ...
    def record(self, node: RouterNode, entries: list[LogEntry]) -> None: ...
    def table_changed(self, node: "SimulatedRouter", iifs: list[Iif]) -> None: ...


class SimulatedRouter:
    """Lasts from one start of the daemon to its end."""

    def __init__(self, world: World, node: RouterNode, settings: Settings, rng: Random) -> None:
        self._world = world
        self._scheduler = world.scheduler
        self.node = node
        self.ports = {port.interface: port for port in node.ports}
        self.router = Router(
            settings, node.id, rng, world.scheduler.now, epoch=world.scheduler.now, modes=load_modes(settings)
        )
        self.kernel = InstalledMfib()
        self._lease = LEASE * settings.hello_ms / 1000
        self._spoke_at: dict[str, float] = {}
        self._noticed_spans = self.router.noticed_spans
        self._senders: set[Group] = set()
        self._expired: set[Flow] = set()
        self._step_at = math.inf
        self._ended = False
        self._backlog: list[Callable[[], object]] | None = None
        self.devices_changed()

    def devices_changed(self) -> None:
        def tell() -> None:
            devices = [
                Device(port.interface, index, port.mac, 1500, (port.address,))
                for index, port in enumerate(self.node.ports, 2)
                if self._world.ports[port].carrier
            ]
            self.router.set_devices(devices, [Prefix(Address(self.node.id), 32)])

        self._input(tell, droppable=False)

    def reconfigure(self, settings: Settings) -> None:
        self.router.configure_interfaces(settings.interfaces)
        self.devices_changed()

    def receive_control(self, port: Port, source: Address, data: bytes) -> None:
        self._input(lambda: self.router.receive_control(port.interface, source, data))

    def receive_igmp(self, port: Port, packet: bytes) -> None:
        self._input(lambda: self.router.receive_igmp(port.interface, packet))

    def advertise_again(self) -> None:
        """Sets off one scoped broadcast, for counting its messages."""
        self._input(self.router.advertise_again)

    def freeze(self) -> None:
        self._backlog = []

    def thaw(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        self._step_at = math.inf
        for waiting in (*backlog, lambda: None):
            self._input(waiting)

    def end(self, gracefully: bool) -> None:
        self._ended = True
        for interface, data in self.router.goodbyes() if gracefully else ():
            self._world.send_control(self.ports[interface], data)

    def serves_hosts(self, interface: str) -> bool:
        """Whether the lease on a shared link still holds."""
        if interface not in self.kernel.leased:
            return True
        return self._scheduler.now < self._spoke_at.get(interface, -math.inf) + self._lease

    def oifs(self, iif: Iif, group: Group) -> list[Oif]:
        if iif.label is None and not self.serves_hosts(iif.interface):
            return []
        installed = self.kernel.sets.__getitem__
        return [
            oif
            for oif in self.kernel.oifs.get(iif, ())
            if oif.carries(group, installed) and (oif.label or self.serves_hosts(oif.interface))
        ]

    def notice_sender(self, iif: Iif, group: Group) -> None:
        if iif in self.kernel.oifs and any(span.holds(group) for span in self._noticed_spans):
            if not self._senders:
                self._scheduler.at(self._scheduler.now + SENDER_POLL, self._report_senders)
            self._senders.add(group)

    def notice_expired(self, flow: Flow) -> None:
        self._expired.add(flow)
        self._input(lambda: self.router.notice_expired(set(self._expired)))

    def _report_senders(self) -> None:
        senders, self._senders = self._senders, set()
        self._input(lambda: self.router.notice_senders(senders))

    def _input(self, give: Callable[[], object], droppable: bool = True) -> None:
        if self._backlog is not None:
            if not droppable or len(self._backlog) < SOCKET_BUFFER:
                self._backlog.append(give)
        elif not self._ended:
            self.router.set_time(self._scheduler.now)
            if give() is not False:
                self._step_by(self._scheduler.now + STEP_DELAY)

    def _step_by(self, time: float) -> None:
        if time < self._step_at:
            self._step_at = time
            self._scheduler.at(time, self._step)

    def _step(self) -> None:
        now = self._scheduler.now
        if now != self._step_at or self._ended or self._backlog is not None:
            return
        self._step_at = math.inf
        self.router.set_time(now)
        actions = self.router.step()
        delta = actions.mfib and self.kernel.update(actions.mfib.entries, actions.mfib.edits)
        for interface, data in actions.control:
            self._spoke_at[interface] = now
            self._world.send_control(self.ports[interface], data)
        for interface, packet in actions.igmp:
            self._world.send_igmp(self.ports[interface], packet)
        if actions.log:
            self._world.record(self.node, actions.log)
        if delta:
            self._world.table_changed(self, [*delta.new_iifs, *delta.changed_iifs])
        self._step_by(self.router.deadline)
