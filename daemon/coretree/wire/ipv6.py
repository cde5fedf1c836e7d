"""The IPv6 header, and the way past its extension headers (RFC 8200)."""

import struct
from typing import NamedTuple

from coretree.wire.codec import MalformedError

HEADER = struct.Struct("!IHBB16s16s")
HOP_BY_HOP, ROUTING, FRAGMENT, ICMP, DESTINATION_OPTIONS = 0, 43, 44, 58, 60
_UNIT = 8


class Payload(NamedTuple):
    protocol: int
    data: bytes
    # The fragment header, if there is one. `data` is then only a piece.
    fragment: bytes = b""


def payload(packet: bytes) -> Payload:
    """Of a packet that has a whole header. Raises MalformedError."""
    _, length, protocol, *_ = HEADER.unpack_from(packet)
    data = packet[HEADER.size : HEADER.size + length]
    while protocol in (HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION_OPTIONS):
        if len(data) < _UNIT:
            raise MalformedError("an IPv6 extension header is cut short")
        if protocol == FRAGMENT:
            return Payload(data[0], data[_UNIT:], data[:_UNIT])
        protocol, data = data[0], data[_UNIT * (data[1] + 1) :]
    return Payload(protocol, data)
