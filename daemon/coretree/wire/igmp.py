"""IGMP as whole IPv4 packets: versions 1 to 3 (RFC 2236, RFC 3376) and router discovery (RFC 4286).

This module is a `GroupCodec`.
"""

import struct

from coretree.wire.addresses import IPV4, Address, Group
from coretree.wire.codec import MalformedError
from coretree.wire.group_management import (
    EVERY_GROUP,
    GroupMessage,
    GroupRecord,
    Query,
    RecordType,
    Report,
    RouterAdvertisement,
    RouterSolicitation,
    RouterTermination,
)
from coretree.wire.group_records import (
    ADVERTISEMENT_BODY,
    QUERY_TAIL,
    RecordFormat,
    checksum,
    compress,
    expand,
    with_checksum,
)

NAME, PCAP_FILTER = "IGMP", "igmp"
PROTOCOL = 2
QUERY, V1_REPORT, V2_REPORT, V2_LEAVE, V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
ADVERTISEMENT, SOLICITATION, TERMINATION = 0x30, 0x31, 0x32
ALL_HOSTS, EVERY_ROUTER, ALL_V3_ROUTERS, ALL_SNOOPERS = (Group.parse(f"224.0.0.{end}") for end in (1, 2, 22, 106))
# A version 1 query states no time (RFC 2236, 4).
V1_RESPONSE_TIME = 10

_IP_HEADER = struct.Struct("!BBHHHBBHII")
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_SHORTEST_MESSAGE = 4
_BASE = struct.Struct("!BBHI")
_FORMAT = RecordFormat(NAME, IPV4)
_TIME_BITS = 8


def _packet(source: Address, destination: Group, message: bytes, identification: int = 0) -> bytes:
    length = _IP_HEADER.size + len(_ROUTER_ALERT) + len(message)
    header = _IP_HEADER.pack(0x46, 0xC0, length, identification, 0x4000, 1, PROTOCOL, 0, source, destination)
    return with_checksum(header + _ROUTER_ALERT, 10) + with_checksum(message, 2)


def destination_of(packet: bytes) -> Group:
    return Group.from_bytes(packet[16:20])


def addresses_that_fit(mtu: int) -> int:
    return max((mtu - _IP_HEADER.size - len(_ROUTER_ALERT) - _BASE.size - QUERY_TAIL.size) // 4, 1)


def _encode_query(query: Query) -> bytes:
    # Rounded down, so that no host answers later than the router waits.
    tenths = int(query.max_response * 10 + 1e-6)
    if query.version < 3:
        return _BASE.pack(QUERY, min(tenths, 255) if query.version == 2 else 0, 0, query.group)
    return _BASE.pack(QUERY, compress(tenths, _TIME_BITS), 0, query.group) + _FORMAT.encode_query_tail(query)


def encode(message: GroupMessage) -> bytes:
    """A report of an older version has one record, which joins or leaves."""
    match message:
        case Query():
            return _packet(message.sender, message.group or ALL_HOSTS, _encode_query(message))
        case Report(sender, [record], 1 | 2 as version) if record.asks_for_data:
            return _packet(
                sender, record.group, _BASE.pack(V1_REPORT if version == 1 else V2_REPORT, 0, 0, record.group)
            )
        case Report(sender, [record], 2):
            return _packet(sender, EVERY_ROUTER, _BASE.pack(V2_LEAVE, 0, 0, record.group))
        case Report(sender, records):
            return _packet(sender, ALL_V3_ROUTERS, _FORMAT.encode_report(V3_REPORT, records))
        case RouterAdvertisement(sender, interval, robustness, token):
            body = ADVERTISEMENT_BODY.pack(ADVERTISEMENT, interval, interval, robustness)
            return _packet(sender, ALL_SNOOPERS, body, token)
        case RouterSolicitation(sender):
            return _packet(sender, EVERY_ROUTER, bytes([SOLICITATION, 0, 0, 0]))
        case RouterTermination(sender):
            return _packet(sender, ALL_SNOOPERS, bytes([TERMINATION, 0, 0, 0]))


def _decode_query(sender: Address, message: bytes) -> Query | None:
    """RFC 3376, 7.1: its length and its time tell its version, and any other length is ignored."""
    _, code, _, group = _BASE.unpack_from(message)
    if len(message) == _BASE.size and code:
        return Query(sender, Group(group), code / 10, version=2)
    if len(message) == _BASE.size:
        return Query(sender, EVERY_GROUP, V1_RESPONSE_TIME, version=1)
    return _FORMAT.decode_query(sender, Group(group), expand(code, _TIME_BITS) / 10, message[_BASE.size :])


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
        return Report(sender, list(_FORMAT.decode_records(message)))
    if kind == ADVERTISEMENT:
        _, interval, _, robustness = ADVERTISEMENT_BODY.unpack_from(message)
        return RouterAdvertisement(sender, interval, robustness, identification)
    record = GroupRecord(RecordType.TO_IN if kind == V2_LEAVE else RecordType.IS_EX, Group.from_bytes(message[4:8]))
    return Report(sender, [record], 1 if kind == V1_REPORT else 2)


def decode(packet: bytes) -> GroupMessage | None:
    message, objection = inspect(packet)
    if objection:
        raise MalformedError(f"an IGMP packet has {objection}")
    return message


def inspect(packet: bytes) -> tuple[GroupMessage | None, str]:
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
    return decoded, "a TTL other than 1" if decoded and ttl != 1 else ""
