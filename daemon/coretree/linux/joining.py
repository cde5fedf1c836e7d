"""Joins a group on a socket, in either family and by source or not."""

import socket
import struct

from coretree.wire.addresses import IPV4, Address, Group, Source

_MCAST_JOIN_GROUP, _MCAST_JOIN_SOURCE_GROUP = 42, 46


def socket_address(address: Address, port: int = 0) -> bytes:
    """A `sockaddr_storage`."""
    port_and_flow = port.to_bytes(2) + bytes(0 if address.family is IPV4 else 4)
    return (struct.pack("H", address.family.domain) + port_and_flow + address.packed).ljust(128, b"\0")


def join_group(holder: socket.socket, ifindex: int, group: Group, source: Source | None = None) -> None:
    """RFC 3678, 5.1."""
    request = struct.pack("I0P", ifindex) + b"".join(map(socket_address, filter(None, (group, source))))
    level = socket.IPPROTO_IP if group.family is IPV4 else socket.IPPROTO_IPV6
    holder.setsockopt(level, _MCAST_JOIN_SOURCE_GROUP if source else _MCAST_JOIN_GROUP, request)
