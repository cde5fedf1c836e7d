"""MLD as whole IPv6 packets: versions 1 and 2 (RFC 2710, RFC 3810) and router discovery (RFC 4286).

This module is a `GroupCodec`, and numbers versions as IGMP does: one higher.
"""

import struct

from coretree.wire import ipv6
from coretree.wire.addresses import IPV6, Address, Group
from coretree.wire.codec import MalformedError
from coretree.wire.group_management import (
    NEWEST_VERSION,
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
    REPORT,
    RecordFormat,
    checksum,
    compress,
    expand,
    with_checksum,
)

NAME, PCAP_FILTER = "MLD", "ip6 proto 0"
QUERY, V1_REPORT, V1_DONE, V2_REPORT = 130, 131, 132, 143
ADVERTISEMENT, SOLICITATION, TERMINATION = 151, 152, 153
ALL_NODES, EVERY_ROUTER, ALL_V2_ROUTERS, ALL_SNOOPERS = (Group.parse(f"ff02::{end}") for end in (1, 2, 16, "6a"))
# Linux joins this beside EVERY_ROUTER wherever it forwards, though no program wants it.
SITE_ROUTERS = Group.parse("ff05::2")
_V1 = NEWEST_VERSION - 1

_ROUTER_ALERT = bytes([ipv6.ICMP, 0, 5, 2, 0, 0, 1, 0])
_VERSION_AND_CLASS, _FLOW_LABEL = 0x6C000000, 0xFFFFF
_BASE = struct.Struct("!BxxxHxx16s")
_FORMAT = RecordFormat(NAME, IPV6)
_TIME_BITS = 16
# Hosts report from :: while they test their address, for switches alone to hear (RFC 3810, 5.2.13).
_NO_ADDRESS_YET = "no source address"
_SHORTEST = {
    **dict.fromkeys((QUERY, V1_REPORT, V1_DONE), _BASE.size),
    **dict.fromkeys((SOLICITATION, TERMINATION), 4),
    V2_REPORT: REPORT.size,
    ADVERTISEMENT: ADVERTISEMENT_BODY.size,
}


def _pseudo_header(addresses: bytes, message: bytes) -> bytes:
    return addresses + struct.pack("!II", len(message), ipv6.ICMP)


def _packet(source: Address, destination: Group, message: bytes, flow_label: int = 0) -> bytes:
    addresses = source.to_bytes(16), destination.to_bytes(16)
    payload = _ROUTER_ALERT + with_checksum(message, 2, _pseudo_header(b"".join(addresses), message))
    return ipv6.HEADER.pack(_VERSION_AND_CLASS | flow_label, len(payload), ipv6.HOP_BY_HOP, 1, *addresses) + payload


def destination_of(packet: bytes) -> Group:
    return Group.from_bytes(packet[24:40])


def addresses_that_fit(mtu: int) -> int:
    return max((mtu - ipv6.HEADER.size - len(_ROUTER_ALERT) - _BASE.size - QUERY_TAIL.size) // 16, 1)


def _encode_query(query: Query) -> bytes:
    # Rounded down, so that no host answers later than the router waits.
    milliseconds, group = int(query.max_response * 1000 + 1e-6), query.group.to_bytes(16)
    if query.version <= _V1:
        return _BASE.pack(QUERY, min(milliseconds, 0xFFFF), group)
    return _BASE.pack(QUERY, compress(milliseconds, _TIME_BITS), group) + _FORMAT.encode_query_tail(query)


def encode(message: GroupMessage) -> bytes:
    """A report of MLDv1 has one record, which joins or leaves."""
    match message:
        case Query():
            return _packet(message.sender, message.group or ALL_NODES, _encode_query(message))
        case Report(sender, [record], version) if version == _V1:
            kind, to = (V1_REPORT, record.group) if record.asks_for_data else (V1_DONE, EVERY_ROUTER)
            return _packet(sender, to, _BASE.pack(kind, 0, record.group.packed))
        case Report(sender, records):
            return _packet(sender, ALL_V2_ROUTERS, _FORMAT.encode_report(V2_REPORT, records))
        case RouterAdvertisement(sender, interval, robustness, token):
            body = ADVERTISEMENT_BODY.pack(ADVERTISEMENT, interval, interval, robustness)
            return _packet(sender, ALL_SNOOPERS, body, token)
        case RouterSolicitation(sender):
            return _packet(sender, EVERY_ROUTER, bytes([SOLICITATION, 0, 0, 0]))
        case RouterTermination(sender):
            return _packet(sender, ALL_SNOOPERS, bytes([TERMINATION, 0, 0, 0]))


def _decode_message(sender: Address, flow_label: int, message: bytes) -> GroupMessage | None:
    kind = message[0]
    if kind in (SOLICITATION, TERMINATION):
        return RouterSolicitation(sender) if kind == SOLICITATION else RouterTermination(sender)
    if kind == ADVERTISEMENT:
        _, interval, _, robustness = ADVERTISEMENT_BODY.unpack_from(message)
        return RouterAdvertisement(sender, interval, robustness, flow_label)
    if kind == V2_REPORT:
        return Report(sender, list(_FORMAT.decode_records(message)))
    _, code, address = _BASE.unpack_from(message)
    group = Group.from_bytes(address)
    if group and group.family is not IPV6:
        return None
    if kind != QUERY:
        return Report(sender, [GroupRecord(RecordType.TO_IN if kind == V1_DONE else RecordType.IS_EX, group)], _V1)
    if len(message) == _BASE.size:
        return Query(sender, group, code / 1000, version=_V1)
    return _FORMAT.decode_query(sender, group, expand(code, _TIME_BITS) / 1000, message[_BASE.size :])


def decode(packet: bytes) -> GroupMessage | None:
    message, objection = inspect(packet)
    if objection and objection != _NO_ADDRESS_YET:
        raise MalformedError(f"an MLD packet has {objection}")
    return None if objection else message


def inspect(packet: bytes) -> tuple[GroupMessage | None, str]:
    if len(packet) < ipv6.HEADER.size or packet[0] >> 4 != 6:
        raise MalformedError("an MLD packet has a bad IPv6 header")
    first, length, _, hop_limit, source, destination = ipv6.HEADER.unpack_from(packet)
    protocol, message, fragment = ipv6.payload(packet)
    if protocol != ipv6.ICMP or fragment or not message or message[0] not in _SHORTEST:
        return None, ""
    if len(packet) < ipv6.HEADER.size + length or len(message) < _SHORTEST[message[0]]:
        raise MalformedError("an MLD packet is cut short")
    if checksum(_pseudo_header(source + destination, message) + message):
        raise MalformedError("an MLD packet has a bad checksum")
    sender = Address.from_bytes(source)
    decoded = _decode_message(sender, first & _FLOW_LABEL, message)
    if hop_limit != 1:
        return decoded, "a hop limit other than 1"
    if not sender:
        return decoded, _NO_ADDRESS_YET
    return decoded, "" if sender.is_link_local else "a source that is not link-local"
