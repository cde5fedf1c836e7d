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
# Addresses on one socket, of which the time is kept.
MOST_HEARD = 1024
# New interfaces in one step. The rules for hundreds at once would stall the router past its neighbours' patience.
NEW_AT_ONCE = 16

_Key = tuple[str, Family]


class _Control(NamedTuple):
    device: Device
    socket: ControlSocket
    since: float
    heard_at: dict[Address, float]


class _Groups(NamedTuple):
    device: Device
    socket: GroupSocket


class InterfaceSockets:
    def __init__(
        self,
        router: Router,
        journal: Journal,
        step_soon: Callable[[], None],
        step_when_due: Callable[[], None],
        update_later: Callable[[], None],
    ) -> None:
        """`update_later` asks for another `update`, to take up interfaces that have had to wait."""
        self._router = router
        self._journal = journal
        self._step_soon = step_soon
        self._step_when_due = step_when_due
        self._update_later = update_later
        self._control: dict[_Key, _Control] = {}
        self._groups: dict[_Key, _Groups] = {}
        self._devices: dict[str, Device] = {}
        self._has_news = False
        # A router that is starting has nothing to lose by a stall.
        self._room_for_new: int | None = None
        self.failures: dict[str, str] = {}

    def has_missed(self, interface: str, speaker: Address) -> bool:
        """Whether nothing from there has reached the socket lately, though it has been open."""
        control, now = self._control.get((interface, speaker.family)), time.monotonic()
        return control is not None and control.heard_at.get(speaker, control.since) < now - MISSED_AFTER

    def update(self, devices: list[Device]) -> list[Device]:
        """Returns the devices that have their sockets. `failures` says what kept the others from it."""
        devices = self._paced(devices)
        self.failures = {}
        either = (((each.name, family), each) for each in devices for family in Family)
        wanted = {key: device for key, device in either if device.address_in(key[1]) is not None}
        to_routers = {key: address for key in wanted if (address := self._control_address(wanted[key], key[1]))}
        for key, control in list(self._control.items()):
            if to_routers.get(key) != control.device.address_in(key[1]) or not wanted[key].continues(control.device):
                self._control.pop(key).socket.close()
        for key, groups in list(self._groups.items()):
            if key not in wanted or not wanted[key].is_same_interface(groups.device):
                self._groups.pop(key).socket.close()
        for key, device in wanted.items():
            try:
                if key in to_routers and key not in self._control:
                    self._control[key] = self._open_control(device, to_routers[key])
                if key not in self._groups:
                    self._groups[key] = self._open_groups(device, key[1])
                if self._router.numbers_packets:
                    self._groups[key].socket.make_promiscuous()
            except OSError as error:
                hint = f"; see whether another program has UDP port {PORT}" if error.errno == errno.EADDRINUSE else ""
                self.failures[device.name] = f"{error.strerror}{hint}"
        self._devices = {device.name: device for device in devices if device.name not in self.failures}
        return list(self._devices.values())

    def send(self, control: list[Datagram], igmp: list[Datagram]) -> None:
        self._has_news, self._room_for_new = False, NEW_AT_ONCE
        for interface, data in control:
            family = control_family(self._devices[interface], data)
            try:
                if opened := self._control.get((interface, family)):
                    opened.socket.send(data)
            except PermissionError:
                remedy = f"let UDP port {PORT} to {ALL_ROUTERS[family]} out"
                remedy += ", or, if no router is there, list only the other interfaces in `[[interface]]` tables"
                text = f"the firewall stops this router's packets on {interface}: {remedy}"
                self._journal.warn(Problem("sends_refused", text, interface))
            except OSError:
                self._journal.counters["sends_failed"] += 1
        for interface, packet in igmp:
            if groups := self._groups.get((interface, family_of(packet))):
                groups.socket.send(packet)

    def _paced(self, devices: list[Device]) -> list[Device]:
        if self._room_for_new is None:
            return devices
        new = [
            device.name for device in devices if device.name not in self._devices and device.name not in self.failures
        ]
        waiting = set(new[self._room_for_new :])
        self._room_for_new -= len(new) - len(waiting)
        if waiting:
            self._update_later()
        return [device for device in devices if device.name not in waiting]

    def _control_address(self, device: Device, family: Family) -> Address | None:
        """None on another network's link, where the kernel would report the control socket's group."""
        how = self._router.settings.interface(device.name)
        return None if device.is_mute or (how and how.upstream) else device.address_in(family)

    def _open_control(self, device: Device, address: Address) -> _Control:
        heard_at: dict[Address, float] = {}
        opened = ControlSocket(device, address, partial(self._control_received, device.name, heard_at))
        return _Control(device, opened, time.monotonic(), heard_at)

    def _open_groups(self, device: Device, family: Family) -> _Groups:
        received = partial(self._igmp_received, device.name)
        return _Groups(device, GroupSocket(family, device.name, device.ifindex, received))

    def _control_received(self, interface: str, heard_at: dict[Address, float], source: Address, data: bytes) -> bool:
        now = time.monotonic()
        heard_at.pop(source, None)
        heard_at[source] = now
        if len(heard_at) > MOST_HEARD:
            del heard_at[next(iter(heard_at))]
        self._router.set_time(now)
        if self._router.receive_control(interface, source, data):
            self._has_news = True
            self._step_soon()
        else:
            self._step_when_due()
        # News comes in bursts, which are best read whole, but not at the cost of a hello.
        is_in_time = now < self._router.deadline + self._router.settings.hello_ms / 1000
        # An overloaded router is never in time, and would fall ever further behind with a step for each packet.
        is_overloaded = self._router.timing.overload.in_period
        return (is_overloaded or (self._has_news and is_in_time)) and not self._router.has_a_slice_to_do

    def _igmp_received(self, interface: str, packet: bytes) -> None:
        self._router.set_time(time.monotonic())
        self._router.receive_igmp(interface, packet)
        self._step_soon()
