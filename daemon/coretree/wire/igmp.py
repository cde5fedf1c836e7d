"""IGMP as whole IPv4 packets: versions 1 to 3 (RFC 2236, RFC 3376) and router discovery (RFC 4286).

This module is a `GroupCodec`.
"""

import struct
from collections.abc import Iterator

from coretree.wire.addresses import Address, Group, Source
from coretree.wire.codec import MalformedError
from coretree.wire.group_management import (
    GroupMessage,
    GroupRecord,
    Query,
    RecordType,
    Report,
    RouterAdvertisement,
    RouterSolicitation,
    RouterTermination,
)

PROTOCOL = 2
QUERY, V1_REPORT, V2_REPORT, V2_LEAVE, V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
ADVERTISEMENT, SOLICITATION, TERMINATION = 0x30, 0x31, 0x32
ALL_HOSTS, EVERY_ROUTER, ALL_V3_ROUTERS, ALL_SNOOPERS = (Group.parse(f"224.0.0.{end}") for end in (1, 2, 22, 106))
# A version 1 query states no time (RFC 2236, 4).
V1_RESPONSE_TIME = 10

_IP_HEADER = struct.Struct("!BBHHHBBHII")
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_SHORTEST_MESSAGE = 4
_BASE = _RECORD = struct.Struct("!BBHI")
_QUERY_TAIL = struct.Struct("!BBH")
_ADVERTISEMENT = struct.Struct("!BBHHH")


def checksum(data: bytes) -> int:
    """RFC 1071. A ones' complement sum of 16-bit words is the remainder by 0xFFFF."""
    number = int.from_bytes(data + b"\0" * (len(data) % 2))
    return 0xFFFF - (number % 0xFFFF or (0xFFFF if number else 0))


def _with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + checksum(data).to_bytes(2) + data[offset + 2 :]


def _packet(source: Address, destination: Group, message: bytes, identification: int = 0) -> bytes:
    length = _IP_HEADER.size + len(_ROUTER_ALERT) + len(message)
    header = _IP_HEADER.pack(0x46, 0xC0, length, identification, 0x4000, 1, PROTOCOL, 0, source, destination)
    return _with_checksum(header + _ROUTER_ALERT, 10) + _with_checksum(message, 2)


def destination_of(packet: bytes) -> Group:
    return Group.from_bytes(packet[16:20])


def _expand(code: int) -> int:
    """RFC 3376, 4.1.1: from 128 up, a code is a floating-point number."""
    return code if code < 128 else (code & 0x0F | 0x10) << ((code >> 4 & 7) + 3)


def _compress(value: int) -> int:
    """The greatest code that stands for no more than the value."""
    return value if value < 128 else next(code for code in range(255, 127, -1) if _expand(code) <= value)


def addresses_that_fit(mtu: int) -> int:
    return max((mtu - _IP_HEADER.size - len(_ROUTER_ALERT) - _BASE.size - _QUERY_TAIL.size) // 4, 1)


def _encode_query(query: Query) -> bytes:
    # Rounded down, so that no host answers later than the router waits.
    tenths = int(query.max_response * 10 + 1e-6)
    if query.version < 3:
        return _BASE.pack(QUERY, min(tenths, 255) if query.version == 2 else 0, 0, query.group)
    tail = _QUERY_TAIL.pack(query.suppress << 3 | query.robustness, _compress(query.interval), len(query.sources))
    return _BASE.pack(QUERY, _compress(tenths), 0, query.group) + tail + b"".join(s.packed for s in query.sources)


def _encode_record(record: GroupRecord) -> bytes:
    sources = b"".join(source.packed for source in sorted(record.sources))
    return _RECORD.pack(record.kind, 0, len(record.sources), record.group) + sources


def encode(message: GroupMessage) -> bytes:
    """A report is written as version 3."""
    match message:
        case Query():
            return _packet(message.sender, message.group or ALL_HOSTS, _encode_query(message))
        case Report(sender, records):
            body = _BASE.pack(V3_REPORT, 0, 0, len(records)) + b"".join(map(_encode_record, records))
            return _packet(sender, ALL_V3_ROUTERS, body)
        case RouterAdvertisement(sender, interval, robustness, token):
            body = _ADVERTISEMENT.pack(ADVERTISEMENT, interval, 0, interval, robustness)
            return _packet(sender, ALL_SNOOPERS, body, token)
        case RouterSolicitation(sender):
            return _packet(sender, EVERY_ROUTER, bytes([SOLICITATION, 0, 0, 0]))
        case RouterTermination(sender):
            return _packet(sender, ALL_SNOOPERS, bytes([TERMINATION, 0, 0, 0]))


def _sources(message: bytes, offset: int, count: int) -> list[Source]:
    if offset + 4 * count > len(message):
        raise MalformedError("an IGMP message has fewer sources than it says")
    return list(map(Source, struct.unpack_from(f"!{count}I", message, offset)))


def _decode_records(message: bytes) -> Iterator[GroupRecord]:
    offset = _BASE.size
    for _ in range(int.from_bytes(message[6:8])):
        if offset + _RECORD.size > len(message):
            raise MalformedError("an IGMP report has fewer records than it says")
        kind, extra_words, count, group = _RECORD.unpack_from(message, offset)
        sources = _sources(message, offset + _RECORD.size, count) if count else ()
        offset += _RECORD.size + 4 * (count + extra_words)
        if offset > len(message):
            raise MalformedError("an IGMP record runs past the end of its report")
        if RecordType.IS_IN <= kind <= RecordType.BLOCK:  # RFC 3376, 4.2.12: others are skipped
            yield GroupRecord(RecordType(kind), Group(group), frozenset(sources))


def _decode_query(sender: Address, message: bytes) -> Query | None:
    """RFC 3376, 7.1: its length and its time tell its version, and any other length is ignored."""
    _, code, _, group = _BASE.unpack_from(message)
    if len(message) == _BASE.size and code:
        return Query(sender, Group(group), code / 10, version=2)
    if len(message) == _BASE.size:
        return Query(sender, Group(0), V1_RESPONSE_TIME, version=1)
    if len(message) < _BASE.size + _QUERY_TAIL.size:
        return None
    flags, interval, count = _QUERY_TAIL.unpack_from(message, _BASE.size)
    sources = tuple(_sources(message, _BASE.size + _QUERY_TAIL.size, count))
    return Query(sender, Group(group), _expand(code) / 10, _expand(interval), flags & 7, bool(flags & 8), sources)


def _decode_message(sender: Address, identification: int, message: bytes) -> GroupMessage | None:
    kind = message[0]
    if kind in (SOLICITATION, TERMINATION):
        return RouterSolicitation(sender) if kind == SOLICITATION else RouterTermination(sender)
    if kind not in (QUERY, V1_REPORT, V2_REPORT, V2_LEAVE, V3_REPORT, ADVERTISEMENT):
        return None
    if len(message) < _BASE.size:
        raise MalformedError("an IGMP packet is cut short")
    if kind == QUERY:
        return _decode_query(sender, message)
    if kind == V3_REPORT:
        return Report(sender, list(_decode_records(message)))
    if kind == ADVERTISEMENT:
        _, interval, _, _, robustness = _ADVERTISEMENT.unpack_from(message)
        return RouterAdvertisement(sender, interval, robustness, identification)
    record = GroupRecord(RecordType.TO_IN if kind == V2_LEAVE else RecordType.IS_EX, Group.from_bytes(message[4:8]))
    return Report(sender, [record], 1 if kind == V1_REPORT else 2)


def decode(packet: bytes) -> GroupMessage | None:
    if len(packet) < _IP_HEADER.size:
        raise MalformedError("an IGMP packet is shorter than an IP header")
    first, _, length, identification, fragment, ttl, protocol, _, source, _ = _IP_HEADER.unpack_from(packet)
    start = (first & 0x0F) * 4
    if first >> 4 != 4 or protocol != PROTOCOL or fragment & 0x3FFF or start < _IP_HEADER.size:
        raise MalformedError("an IGMP packet has a bad IP header")
    if not start + _SHORTEST_MESSAGE <= length <= len(packet):
        raise MalformedError("an IGMP packet is cut short")
    message = packet[start:length]
    if checksum(message):
        raise MalformedError("an IGMP packet has a bad checksum")
    decoded = _decode_message(Address(source), identification, message)
    if decoded and ttl != 1:
        raise MalformedError("an IGMP packet has a TTL other than 1")
    return decoded
