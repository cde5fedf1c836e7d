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
from coretree.protocol.common.journal import Journal
from coretree.protocol.router import Router
from coretree.wire.addresses import Address


class _Attachment(NamedTuple):
    device: Device
    control: ControlSocket
    igmp: IgmpSocket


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

    def update(self, devices: list[Device]) -> list[Device]:
        """Returns the devices that have their sockets."""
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
                self._journal.warn("interfaces_failed", f"cannot use interface {name}: {error.strerror}")
        return [device for device in devices if device.name in self._by_name]

    def send(self, control: list[Datagram], igmp: list[Datagram]) -> None:
        for interface, data in control:
            try:
                self._by_name[interface].control.send(data)
            except OSError:
                self._journal.counters["sends_failed"] += 1
        for interface, packet in igmp:
            if interface in self._by_name:
                self._by_name[interface].igmp.send(packet)

    def _attach(self, device: Device) -> _Attachment:
        control = ControlSocket(device, partial(self._control_received, device.name))
        self._supervise(control.task)
        try:
            igmp = IgmpSocket(device.name, device.ifindex, partial(self._igmp_received, device.name))
        except OSError:
            control.close()
            raise
        return _Attachment(device, control, igmp)

    def _control_received(self, interface: str, source: Address, data: bytes) -> bool:
        self._router.set_time(time.monotonic())
        news = self._router.receive_control(interface, source, data)
        if news:
            self._step_soon()
        return news

    def _igmp_received(self, interface: str, packet: bytes) -> None:
        self._router.set_time(time.monotonic())
        self._router.receive_igmp(interface, packet)
        self._step_soon()
