"""Makes, changes and removes VXLAN devices, by netlink."""

import contextlib
import socket
import struct

from coretree.linux import netlink
from coretree.linux.netlink import (
    ADDRESS,
    KIND,
    KINDS_DATA,
    LINK,
    LINK_DETAILS,
    LINK_MAC,
    LINK_MTU,
    LINK_NAME,
    LINK_SCOPE,
    LOCAL_ADDRESS,
    PEER_ADDRESS,
    UP,
    Netlink,
    NetlinkMessage,
    attribute,
)
from coretree.wire.addresses import IPV4, IPV6, Address, Family
from coretree.wire.packet import UDP_HEADER_SIZE

_ENTRY = struct.Struct("=B3xiHBB")
_NUMBER = struct.Struct("=I")
_NEW_ENTRY, _DEL_ENTRY = 28, 29
_VNI, _LEARNING, _PORT, _CHECKSUM, _ZERO_CHECKSUM6_OUT, _ZERO_CHECKSUM6_IN = 1, 7, 15, 18, 19, 20
_REMOTE = {IPV4: 2, IPV6: 16}
_ENTRY_REMOTE, _ENTRY_MAC, _ENTRY_VNI = 1, 2, 7
_PERMANENT, _OF_THE_DEVICE = 0x80, 0x02
# What comes before a packet in a tunnel's datagram: VXLAN's header and Ethernet's.
FRAMING = 8 + 14
# With an outer checksum that no hardware has checked, Linux spoils the checksums of what is forwarded from a tunnel.
_NO_CHECKSUMS = {
    IPV4: attribute(_CHECKSUM, b"\0"),
    IPV6: attribute(_CHECKSUM, b"\0") + attribute(_ZERO_CHECKSUM6_OUT, b"\1") + attribute(_ZERO_CHECKSUM6_IN, b"\1"),
}


def overhead(underlay: Family) -> int:
    return underlay.header_size + UDP_HEADER_SIZE + FRAMING


class Vxlan:
    """One device, known by its name. Its methods raise OSError."""

    def __init__(self, requests: Netlink, name: str) -> None:
        self._requests = requests
        self._name = name

    def make(self, remote: Address, port: int, vni: int, mac: bytes, mtu: int) -> None:
        """It is down, takes in frames that bear the VNI, and sends none until `send_to`."""
        options = attribute(_VNI, _NUMBER.pack(vni)) + attribute(_REMOTE[remote.family], remote.packed)
        options += attribute(_PORT, port.to_bytes(2)) + attribute(_LEARNING, b"\0") + _NO_CHECKSUMS[remote.family]
        details = attribute(LINK_DETAILS, attribute(KIND, b"vxlan") + attribute(KINDS_DATA, options))
        body = self._link() + attribute(LINK_MAC, mac) + attribute(LINK_MTU, _NUMBER.pack(mtu)) + details
        self._ask(netlink.NEW_LINK, body, netlink.CREATE | netlink.EXCLUSIVE)
        self.send_to(remote, None)

    def remove(self) -> None:
        """It may be gone already."""
        with contextlib.suppress(OSError):
            self._ask(netlink.DEL_LINK, self._link())

    def bring_up(self) -> None:
        self._ask(netlink.NEW_LINK, self._link(UP))

    def set_mtu(self, mtu: int) -> None:
        self._ask(netlink.NEW_LINK, self._link() + attribute(LINK_MTU, _NUMBER.pack(mtu)))

    def send_to(self, remote: Address, vni: int | None) -> None:
        """With no VNI, it sends nothing. Linux cannot replace the default entry in one step."""
        with contextlib.suppress(FileNotFoundError):
            self._ask(_DEL_ENTRY, self._default_entry())
        if vni is not None:
            where = attribute(_ENTRY_REMOTE, remote.packed) + attribute(_ENTRY_VNI, _NUMBER.pack(vni))
            self._ask(_NEW_ENTRY, self._default_entry() + where, netlink.CREATE)

    def add_address(self, near: Address, far: Address) -> None:
        self._ask(netlink.NEW_ADDRESS, self._address(near, far), netlink.CREATE | netlink.REPLACE)

    def remove_address(self, near: Address, far: Address) -> None:
        """It may be gone already."""
        with contextlib.suppress(OSError):
            self._ask(netlink.DEL_ADDRESS, self._address(near, far))

    def _link(self, flags: int = 0) -> bytes:
        return LINK.pack(0, 0, 0, flags, flags) + attribute(LINK_NAME, self._name.encode() + b"\0")

    def _default_entry(self) -> bytes:
        """The forwarding entry for every MAC."""
        header = _ENTRY.pack(socket.AF_BRIDGE, socket.if_nametoindex(self._name), _PERMANENT, _OF_THE_DEVICE, 0)
        return header + attribute(_ENTRY_MAC, bytes(6))

    def _address(self, near: Address, far: Address) -> bytes:
        header = ADDRESS.pack(IPV4.domain, IPV4.bits, 0, LINK_SCOPE, socket.if_nametoindex(self._name))
        return header + attribute(LOCAL_ADDRESS, near.packed) + attribute(PEER_ADDRESS, far.packed)

    def _ask(self, kind: int, body: bytes, flags: int = 0) -> None:
        if errors := self._requests.request([NetlinkMessage(kind, body, flags)]):
            raise errors[0]
