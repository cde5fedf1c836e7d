"""Follows the namespace's interfaces, carriers and addresses."""

import os
import socket
import struct
from collections.abc import Iterator

from coretree.linux import netlink
from coretree.linux.netlink import Netlink, NetlinkMessage
from coretree.protocol.adjacency.interface import Device
from coretree.wire.addresses import Address, Prefix

LOOPBACK_INDEX = 1
_LINK = struct.Struct("=BxHiII")
_ADDRESS = struct.Struct("=BBBBi")
_LINK_AND_ADDRESS_EVENTS = 0x1 | 0x10
_ETHERNET = 1
_UP, _CARRIER = 0x1, 0x10000
_MAC, _NAME, _MTU = 1, 3, 4
_LOCAL_ADDRESS = 2


class Links:
    def __init__(self) -> None:
        self._events = Netlink(_LINK_AND_ADDRESS_EVENTS)
        self._requests = Netlink()
        self._links: dict[int, tuple[Device, bool]] = {}
        self._addresses: dict[int, dict[Prefix, None]] = {}
        self._read_all()

    def fileno(self) -> int:
        return self._events.socket.fileno()

    @property
    def addressed(self) -> list[Device]:
        """The Ethernet interfaces that have an address, up or not."""
        return [
            device._replace(addresses=tuple(self._addresses[index]))
            for index, (device, _) in self._links.items()
            if self._addresses.get(index)
        ]

    def is_up(self, device: Device) -> bool:
        return self._links[device.ifindex][1]

    @property
    def loopback(self) -> list[Prefix]:
        return [prefix for prefix in self._addresses.get(LOOPBACK_INDEX, ()) if prefix.address >> 24 != 127]

    def raise_loopback(self) -> None:
        self._requests.request([NetlinkMessage(netlink.NEW_LINK, _LINK.pack(0, 0, LOOPBACK_INDEX, _UP, _UP))])

    def changes(self) -> Iterator[None]:
        """Yields after each change, so that even the shortest loss of carrier is seen."""
        try:
            for message in self._events.waiting():
                self._take(message)
                yield
        except OSError:
            # The kernel's queue overflowed. What is left in it is older than a fresh look.
            list(self._events.waiting())
            self._read_all()
            yield

    def _read_all(self) -> None:
        self._links, self._addresses = {}, {}
        for message in self._requests.dump(netlink.GET_LINK, _LINK.pack(0, 0, 0, 0, 0)):
            self._take(message)
        for message in self._requests.dump(netlink.GET_ADDRESS, _ADDRESS.pack(socket.AF_INET, 0, 0, 0, 0)):
            self._take(message)

    def _take(self, message: NetlinkMessage) -> None:
        if message.kind in (netlink.NEW_LINK, netlink.DEL_LINK):
            self._take_link(message)
        elif message.kind in (netlink.NEW_ADDRESS, netlink.DEL_ADDRESS):
            _, length, _, _, index = _ADDRESS.unpack_from(message.body)
            prefix = Prefix(Address.from_bytes(netlink.attributes(message.body, _ADDRESS.size)[_LOCAL_ADDRESS]), length)
            if message.kind == netlink.NEW_ADDRESS:
                self._addresses.setdefault(index, {})[prefix] = None
            else:
                self._addresses.get(index, {}).pop(prefix, None)

    def _take_link(self, message: NetlinkMessage) -> None:
        family, kind, index, flags, _ = _LINK.unpack_from(message.body)
        found = netlink.attributes(message.body, _LINK.size)
        # Bridges report on their ports under a family of their own.
        if family != socket.AF_UNSPEC or kind != _ETHERNET:
            return
        if message.kind == netlink.DEL_LINK:
            self._links.pop(index, None)
            self._addresses.pop(index, None)
        elif found.keys() >= {_MAC, _NAME, _MTU}:
            name = os.fsdecode(found[_NAME].rstrip(b"\0"))
            device = Device(name, index, found[_MAC], struct.unpack("=I", found[_MTU])[0], ())
            self._links[index] = device, flags & (_UP | _CARRIER) == _UP | _CARRIER
