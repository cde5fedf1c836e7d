"""Keeps sockets open on every interface that the router may use.

They stay open through a loss of carrier, so that nothing slow stands between a failure and its repair.
"""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from coretree.linux.sockets import ControlSocket, IgmpSocket
from coretree.protocol.adjacency.interface import Datagram, Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.router import Router
from coretree.wire.addresses import Address
from coretree.wire.packet import ALL_ROUTERS, PORT

# Longer than the ruleset remembers a speaker.
MISSED_AFTER = 4.0
MOST_SPEAKERS = 1024


class _Attachment(NamedTuple):
    device: Device
    control: ControlSocket
    igmp: IgmpSocket
    since: float
    heard_at: dict[Address, float]


class Attachments:
    def __init__(
        self,
        router: Router,
        journal: Journal,
        step_soon: Callable[[], None],
        supervise: Callable[[asyncio.Task[None]], None],
    ) -> None:
        self._router = router
        self._journal = journal
        self._step_soon = step_soon
        self._supervise = supervise
        self._by_name: dict[str, _Attachment] = {}
        self._has_news = False
        self.failures: dict[str, str] = {}

    def has_missed(self, interface: str, speaker: Address) -> bool:
        """Whether nothing from there has reached the socket lately, though it has been open."""
        attachment, now = self._by_name.get(interface), time.monotonic()
        return attachment is not None and attachment.heard_at.get(speaker, attachment.since) < now - MISSED_AFTER

    def update(self, devices: list[Device]) -> list[Device]:
        """Returns the devices that have their sockets. `failures` says what kept the others from it."""
        self.failures = {}
        wanted = {device.name: device for device in devices}
        for name, attachment in list(self._by_name.items()):
            if name not in wanted or not wanted[name].continues(attachment.device):
                del self._by_name[name]
                attachment.control.close()
                attachment.igmp.close()
        for name in wanted.keys() - self._by_name.keys():
            try:
                self._by_name[name] = self._attach(wanted[name])
            except OSError as error:
                self.failures[name] = f"{error.strerror}; see whether another program has UDP port {PORT}"
        return [device for device in devices if device.name in self._by_name]

    def send(self, control: list[Datagram], igmp: list[Datagram]) -> None:
        self._has_news = False
        for interface, data in control:
            try:
                self._by_name[interface].control.send(data)
            except PermissionError:
                text = (
                    f"the firewall stops this router's packets on {interface}: let UDP port {PORT} to {ALL_ROUTERS} out"
                )
                self._journal.warn(Problem("sends_refused", text, interface))
            except OSError:
                self._journal.counters["sends_failed"] += 1
        for interface, packet in igmp:
            if interface in self._by_name:
                self._by_name[interface].igmp.send(packet)

    def _attach(self, device: Device) -> _Attachment:
        heard_at: dict[Address, float] = {}
        control = ControlSocket(device, partial(self._control_received, device.name, heard_at))
        self._supervise(control.task)
        try:
            received = partial(self._igmp_received, device.name)
            igmp = IgmpSocket(device.name, device.ifindex, received, promiscuous=self._router.numbers_packets)
        except OSError:
            control.close()
            raise
        return _Attachment(device, control, igmp, time.monotonic(), heard_at)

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
        # News comes in bursts, which are best read whole, but not at the cost of a hello.
        return self._has_news and now < self._router.deadline + self._router.settings.hello_ms / 1000

    def _igmp_received(self, interface: str, packet: bytes) -> None:
        self._router.set_time(time.monotonic())
        self._router.receive_igmp(interface, packet)
        self._step_soon()
