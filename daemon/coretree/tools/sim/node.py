"""One simulated machine: the daemon's router, and a stand-in for the kernel that forwards for it."""

import math
from collections.abc import Callable
from random import Random
from typing import Protocol

from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.log import Event
from coretree.protocol.common.settings import Settings
from coretree.protocol.hosts.hosts import SENDER_POLL
from coretree.protocol.mfib.installed import Mirror
from coretree.protocol.mfib.table import LEASE, Inlet, Output
from coretree.protocol.router import Router
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.addresses import Prefix

# Inputs that arrive within this time are handled in one step, as a real daemon batches them.
STEP_DELAY = 0.00002
SOCKET_BUFFER = 200


class World(Protocol):
    scheduler: Scheduler
    ports: dict[Port, PortState]

    def send_control(self, port: Port, data: bytes) -> None: ...
    def send_igmp(self, port: Port, packet: bytes) -> None: ...
    def record(self, node: RouterNode, events: list[Event]) -> None: ...
    def table_changed(self, node: "SimulatedRouter", inlets: list[Inlet]) -> None: ...


class SimulatedRouter:
    """Lasts from one start of the daemon to its end."""

    def __init__(self, world: World, node: RouterNode, settings: Settings, rng: Random) -> None:
        self._world = world
        self._scheduler = world.scheduler
        self.node = node
        self.ports = {port.interface: port for port in node.ports}
        self.router = Router(settings, node.id, rng, world.scheduler.now, epoch=world.scheduler.now)
        self.kernel = Mirror()
        self._lease = LEASE * settings.hello_ms / 1000
        self._spoke_at: dict[str, float] = {}
        self._noticed_spans = self.router.noticed_spans
        self._senders: set[int] = set()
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
            self.router.set_devices(devices, [Prefix(self.node.id, 32)])

        self._input(tell, droppable=False)

    def reconfigure(self, settings: Settings) -> None:
        self.router.context.settings = settings
        self.devices_changed()

    def receive_control(self, port: Port, source: int, data: bytes) -> None:
        self._input(lambda: self.router.receive_control(port.interface, source, data))

    def receive_igmp(self, port: Port, packet: bytes) -> None:
        self._input(lambda: self.router.receive_igmp(port.interface, packet))

    def advertise_again(self) -> None:
        """Sets off one scoped broadcast, for counting its messages."""
        self._input(self.router.election.adverts.repeat)

    def freeze(self) -> None:
        self._backlog = []

    def thaw(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        self._step_at = math.inf
        for waiting in (*backlog, lambda: None):
            self._input(waiting)

    def end(self, gracefully: bool) -> None:
        self._ended = True
        for interface, data in self.router.neighbors.goodbyes() if gracefully else ():
            self._world.send_control(self.ports[interface], data)

    def serves_hosts(self, interface: str) -> bool:
        """Whether the lease on a shared link still holds."""
        if interface not in self.kernel.leased:
            return True
        return self._scheduler.now < self._spoke_at.get(interface, -math.inf) + self._lease

    def outputs(self, inlet: Inlet, group: int) -> list[Output]:
        if inlet.label is None and not self.serves_hosts(inlet.interface):
            return []
        return [
            output
            for output in self.kernel.inlets.get(inlet, ())
            if self.kernel.carries(output, group) and (output.label or self.serves_hosts(output.interface))
        ]

    def notice_sender(self, inlet: Inlet, group: int) -> None:
        if inlet in self.kernel.inlets and any(first <= group <= last for first, last in self._noticed_spans):
            if not self._senders:
                self._scheduler.at(self._scheduler.now + SENDER_POLL, self._report_senders)
            self._senders.add(group)

    def notice_expired(self, source: int, group: int) -> None:
        hosts = self.router.hosts
        self._input(lambda: hosts.notice_expired(hosts.expired | {(source, group)}))

    def _report_senders(self) -> None:
        senders, self._senders = self._senders, set()
        self._input(lambda: self.router.hosts.notice_senders(senders))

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
        delta = self.kernel.update(self.router.table, actions.set_edits)
        for interface, data in actions.control:
            self._spoke_at[interface] = now
            self._world.send_control(self.ports[interface], data)
        for interface, packet in actions.igmp:
            self._world.send_igmp(self.ports[interface], packet)
        if actions.events:
            self._world.record(self.node, actions.events)
        if delta:
            self._world.table_changed(self, [*delta.new_inlets, *delta.changed_inlets])
        self._step_by(self.router.deadline)
