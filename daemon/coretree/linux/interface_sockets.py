"""Keeps sockets open on every interface that the router may use.

They stay open through a loss of carrier, so that nothing slow stands between a failure and its repair.
"""

import errno
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from coretree.linux.sockets import ControlSocket, GroupSocket
from coretree.protocol.adjacency.interface import Datagram, Device, control_family
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Family
from coretree.wire.group_codecs import family_of
from coretree.wire.packet import ALL_ROUTERS, PORT

# Longer than the data plane remembers a speaker.
MISSED_AFTER = 4.0
MOST_SPEAKERS = 1024


class _SocketPair(NamedTuple):
    device: Device
    address: Address
    control: ControlSocket
    groups: GroupSocket
    since: float
    heard_at: dict[Address, float]


class InterfaceSockets:
    def __init__(
        self, router: Router, journal: Journal, step_soon: Callable[[], None], step_when_due: Callable[[], None]
    ) -> None:
        self._router = router
        self._journal = journal
        self._step_soon = step_soon
        self._step_when_due = step_when_due
        self._open: dict[tuple[str, Family], _SocketPair] = {}
        self._devices: dict[str, Device] = {}
        self._has_news = False
        self.failures: dict[str, str] = {}

    def has_missed(self, interface: str, speaker: Address) -> bool:
        """Whether nothing from there has reached the socket lately, though it has been open."""
        pair, now = self._open.get((interface, speaker.family)), time.monotonic()
        return pair is not None and pair.heard_at.get(speaker, pair.since) < now - MISSED_AFTER

    def update(self, devices: list[Device]) -> list[Device]:
        """Returns the devices that have their sockets. `failures` says what kept the others from it."""
        self.failures = {}
        wanted = {(device.name, family): device for device in devices for family in Family if device.address_in(family)}
        for key, pair in list(self._open.items()):
            device = wanted.get(key)
            if not (device and device.continues(pair.device) and device.address_in(key[1]) == pair.address):
                del self._open[key]
                pair.control.close()
                pair.groups.close()
        for (name, family), device in wanted.items():
            try:
                if (name, family) not in self._open and (address := device.address_in(family)):
                    self._open[name, family] = self._open_pair(device, address)
            except OSError as error:
                hint = f"; see whether another program has UDP port {PORT}" if error.errno == errno.EADDRINUSE else ""
                self.failures[name] = f"{error.strerror}{hint}"
        self._devices = {device.name: device for device in devices if device.name not in self.failures}
        return list(self._devices.values())

    def send(self, control: list[Datagram], igmp: list[Datagram]) -> None:
        self._has_news = False
        for interface, data in control:
            family = control_family(self._devices[interface], data)
            try:
                self._open[interface, family].control.send(data)
            except PermissionError:
                remedy = f"let UDP port {PORT} to {ALL_ROUTERS[family]} out"
                text = f"the firewall stops this router's packets on {interface}: {remedy}"
                self._journal.warn(Problem("sends_refused", text, interface))
            except OSError:
                self._journal.counters["sends_failed"] += 1
        for interface, packet in igmp:
            if pair := self._open.get((interface, family_of(packet))):
                pair.groups.send(packet)

    def _open_pair(self, device: Device, address: Address) -> _SocketPair:
        heard_at: dict[Address, float] = {}
        control = ControlSocket(device, address, partial(self._control_received, device.name, heard_at))
        try:
            received, promiscuous = partial(self._igmp_received, device.name), self._router.numbers_packets
            groups = GroupSocket(address.family, device.name, device.ifindex, received, promiscuous)
        except OSError:
            control.close()
            raise
        return _SocketPair(device, address, control, groups, time.monotonic(), heard_at)

    def _control_received(self, interface: str, heard_at: dict[Address, float], source: Address, data: bytes) -> bool:
        now = time.monotonic()
        heard_at.pop(source, None)
        heard_at[source] = now
        if len(heard_at) > MOST_SPEAKERS:
            del heard_at[next(iter(heard_at))]
        self._router.set_time(now)
        if self._router.receive_control(interface, source, data):
            self._has_news = True
            self._step_soon()
        else:
            self._step_when_due()
        # News comes in bursts, which are best read whole, but not at the cost of a hello.
        return self._has_news and now < self._router.deadline + self._router.settings.hello_ms / 1000

    def _igmp_received(self, interface: str, packet: bytes) -> None:
        self._router.set_time(time.monotonic())
        self._router.receive_igmp(interface, packet)
        self._step_soon()
