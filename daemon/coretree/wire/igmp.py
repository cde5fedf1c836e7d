"""IGMP as whole IPv4 packets: versions 1 to 3 (RFC 2236, RFC 3376) and router adverts (RFC 4286)."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from coretree.wire.addresses import Address, Group
from coretree.wire.codec import MalformedError

PROTOCOL = 2
QUERY, V1_REPORT, V2_REPORT, V2_LEAVE, V3_REPORT, ROUTER_ADVERT = 0x11, 0x12, 0x16, 0x17, 0x22, 0x30
IS_INCLUDE, IS_EXCLUDE, TO_INCLUDE, TO_EXCLUDE, ALLOW, BLOCK = range(1, 7)
ALL_HOSTS, ALL_V3_ROUTERS, ALL_SNOOPERS = map(Group.parse, ("224.0.0.1", "224.0.0.22", "224.0.0.106"))
# The group of a general query.
EVERY_GROUP = Group(0)

_IP_HEADER = struct.Struct("!BBHHHBBHII")
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_BASE = struct.Struct("!BBHI")
_RECORD = struct.Struct("!BBHI")


class Query(NamedTuple):
    """Who is a member of the group? `interval` and `robustness` are 0 when not stated (RFC 3376, 4.1)."""

    sender: Address
    group: Group
    max_response: float
    interval: int = 0
    robustness: int = 0
    suppress: bool = False


class Report(NamedTuple):
    """Source lists are reduced to what they say about the group: wanted, or perhaps no longer."""

    sender: Address
    joined: Sequence[Group]
    left: Sequence[Group]
    version: int = 3


def checksum(data: bytes) -> int:
    """RFC 1071. A ones' complement sum of 16-bit words is the remainder by 0xFFFF."""
    number = int.from_bytes(data + b"\0" * (len(data) % 2))
    return 0xFFFF - (number % 0xFFFF or (0xFFFF if number else 0))


def _with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]


def _packet(source: Address, destination: Group, message: bytes) -> bytes:
    header = _IP_HEADER.pack(0x46, 0xC0, 24 + len(message), 0, 0x4000, 1, PROTOCOL, 0, source, destination)
    return _with_checksum(header + _ROUTER_ALERT, 10) + _with_checksum(message, 2)


def destination_of(packet: bytes) -> Group:
    return Group.from_bytes(packet[16:20])


def _expand(code: int) -> int:
    """RFC 3376, 4.1.1: from 128 up, a code is a floating-point number."""
    return code if code < 128 else (code & 0x0F | 0x10) << ((code >> 4 & 7) + 3)


def encode_query(query: Query) -> bytes:
    """Times must fit the plain form of their fields: 12.7 s to respond, 127 s between queries."""
    message = _BASE.pack(QUERY, round(query.max_response * 10), 0, query.group)
    message += struct.pack("!BBH", query.suppress << 3 | query.robustness, query.interval, 0)
    return _packet(query.sender, query.group or ALL_HOSTS, message)


def encode_report(report: Report) -> bytes:
    records = [_RECORD.pack(TO_EXCLUDE, 0, 0, group) for group in report.joined]
    records += [_RECORD.pack(TO_INCLUDE, 0, 0, group) for group in report.left]
    message = _BASE.pack(V3_REPORT, 0, 0, len(records)) + b"".join(records)
    return _packet(report.sender, ALL_V3_ROUTERS, message)


def encode_router_advert(source: Address, interval: int, robustness: int) -> bytes:
    message = struct.pack("!BBHHH", ROUTER_ADVERT, interval, 0, interval, robustness)
    return _packet(source, ALL_SNOOPERS, message)


def _decode_v3_report(source: Address, message: bytes) -> Report:
    joined: list[Group] = []
    left: list[Group] = []
    offset = _BASE.size
    for _ in range(int.from_bytes(message[6:8])):
        if offset + _RECORD.size > len(message):
            raise MalformedError("an IGMP report has fewer records than it says")
        kind, extra_words, sources, group = _RECORD.unpack_from(message, offset)
        offset += _RECORD.size + 4 * (sources + extra_words)
        if offset > len(message):
            raise MalformedError("an IGMP record runs past the end of its report")
        if kind in (IS_EXCLUDE, TO_EXCLUDE) or (sources and kind in (IS_INCLUDE, TO_INCLUDE, ALLOW)):
            joined.append(Group(group))
        elif kind in (TO_INCLUDE, BLOCK):
            left.append(Group(group))
    return Report(source, joined, left)


def decode(packet: bytes) -> Query | Report | None:
    """None for a sound message of a type that routers ignore."""
    if len(packet) < _IP_HEADER.size:
        raise MalformedError("an IGMP packet is shorter than an IP header")
    first, _, length, _, fragment, ttl, protocol, _, source, _ = _IP_HEADER.unpack_from(packet)
    start = (first & 0x0F) * 4
    if first >> 4 != 4 or protocol != PROTOCOL or fragment & 0x3FFF or start < _IP_HEADER.size:
        raise MalformedError("an IGMP packet has a bad IP header")
    if not start + _BASE.size <= length <= len(packet):
        raise MalformedError("an IGMP packet is cut short")
    if ttl != 1:
        raise MalformedError("an IGMP packet has a TTL other than 1")
    message = packet[start:length]
    if checksum(message):
        raise MalformedError("an IGMP packet has a bad checksum")
    kind, code, _, group = _BASE.unpack_from(message)
    source, group = Address(source), Group(group)
    # RFC 3376, 7.1: a query's length tells its version, and version 1 states no time.
    if kind == QUERY and len(message) >= 12:
        flags = message[8]
        return Query(source, group, _expand(code) / 10, _expand(message[9]), flags & 7, bool(flags & 8))
    if kind == QUERY:
        return Query(source, group, code / 10 or 10)
    if kind in (V1_REPORT, V2_REPORT):
        return Report(source, [group], [], 1 if kind == V1_REPORT else 2)
    if kind == V2_LEAVE:
        return Report(source, [], [group], 2)
    return _decode_v3_report(source, message) if kind == V3_REPORT else None
