"""Where the fields are in an Ethernet frame that has an IP packet, and no VLAN tag."""

import socket
import struct
from typing import NamedTuple

from coretree.linux.ethernet import ETHERNET_HEADER
from coretree.wire import igmp, ipv6, mld
from coretree.wire.addresses import IPV4, IPV6, MULTICAST, Address, Family, Flow, Group, Prefix, Source
from coretree.wire.packet import ALL_ROUTERS, PORT, UDP_HEADER_SIZE

DESTINATION_MAC, SOURCE_MAC, ETHERTYPE = slice(0, 6), slice(6, 12), slice(12, 14)
_IPV4_FLAGS, _DF, _OFFSET_BITS = ETHERNET_HEADER + 6, 0x40, 0x1FFF
_TTL_TO_CHECKSUM = struct.Struct("!BBH")
_CONTROL_PORT = PORT.to_bytes(2)


class FrameLayout(NamedTuple):
    family: Family
    ethertype: bytes
    # Offsets in the frame.
    length_at: int
    ttl_at: int
    protocol_at: int
    source_at: int
    group_at: int
    end: int
    # The bytes that the header's own length field leaves out.
    uncounted: int
    # Tells apart the segments of one send, which a kernel gives one number: the id, or the first word of the data.
    segment: slice
    group_mac_head: bytes
    # RFC 1812, 5.3.7; RFC 3927, 2.7; RFC 4291, 2.5.
    bad_sources: tuple[Prefix, ...]
    loopback_sources: Prefix
    reports: tuple[int, ...]

    def flow(self, frame: bytes) -> Flow:
        source, group = frame[self.source_at : self.group_at], frame[self.group_at : self.end]
        return Flow(Source.from_bytes(source), Group.from_bytes(group))

    def group_mac(self, frame: bytes) -> bytes:
        """As `Group.mac`, but quicker."""
        end = self.end
        if self.family is IPV6:
            return self.group_mac_head + frame[end - 4 : end]
        return self.group_mac_head + bytes((frame[end - 3] & 0x7F,)) + frame[end - 2 : end]

    def with_ttl(self, frame: bytes, ttl: int) -> bytes:
        at = self.ttl_at
        if self.family is IPV6:
            return frame[:at] + bytes((ttl,)) + frame[at + 1 :]
        # The checksum rises by as much as the word with the TTL falls (RFC 1624, 3).
        before, protocol, checksum = _TTL_TO_CHECKSUM.unpack_from(frame, at)
        fields = _TTL_TO_CHECKSUM.pack(ttl, protocol, (checksum + 256 * (before - ttl)) % 0xFFFF)
        return frame[:at] + fields + frame[at + 4 :]

    def with_dscp(self, frame: bytes, dscp: int) -> bytes:
        """It lies in the header's first word, ahead of the two bits of ECN."""
        at, shift = ETHERNET_HEADER, 6 if self.family is IPV6 else 2
        before = int.from_bytes(frame[at : at + 2])
        word = before & ~(0x3F << shift) | dscp << shift
        if self.family is IPV6:
            return frame[:at] + word.to_bytes(2) + frame[at + 2 :]
        checksum = (int.from_bytes(frame[at + 10 : at + 12]) + before - word) % 0xFFFF
        return frame[:at] + word.to_bytes(2) + frame[at + 2 : at + 10] + checksum.to_bytes(2) + frame[at + 12 :]

    def is_multicast(self, group: Group) -> bool:
        return MULTICAST[self.family].holds(group)

    def is_bad_source(self, source: Source) -> bool:
        return source.family is not self.family or any(prefix.holds(source) for prefix in self.bad_sources)

    def is_unbreakable(self, frame: bytes) -> bool:
        return self.family is IPV6 or bool(frame[_IPV4_FLAGS] & _DF)

    def group_management(self, frame: bytes) -> int | None:
        """The type of its IGMP or MLD message, if it has one."""
        protocol, payload = self._transport(frame)
        if self.family is IPV4:
            return int.from_bytes(payload[:1]) if protocol == igmp.PROTOCOL else None
        if protocol != ipv6.HOP_BY_HOP or len(payload) < 2 or payload[0] != ipv6.ICMP:
            return None
        kind = int.from_bytes(payload[8 * (payload[1] + 1) :][:1])
        return kind if kind == mld.QUERY or kind in self.reports else None

    def control(self, frame: bytes, group: Group) -> bytes | None:
        """Its control packet, if it has one."""
        if group != ALL_ROUTERS[self.family]:
            return None
        if self.family is IPV4 and int.from_bytes(frame[_IPV4_FLAGS : _IPV4_FLAGS + 2]) & _OFFSET_BITS:
            return None
        protocol, udp = self._transport(frame)
        if self.family is IPV6 and protocol == socket.IPPROTO_FRAGMENT and len(udp) > 8 and udp[2:4] == b"\0\1":
            protocol, udp = udp[0], udp[8:]  # the first fragment of a long hello
        return udp[UDP_HEADER_SIZE:] if protocol == socket.IPPROTO_UDP and udp[2:4] == _CONTROL_PORT else None

    def _transport(self, frame: bytes) -> tuple[int, bytes]:
        start = self.end if self.family is IPV6 else ETHERNET_HEADER + 4 * (frame[ETHERNET_HEADER] & 0xF)
        return frame[self.protocol_at], frame[start:]


def _prefixes(*texts: str) -> tuple[Prefix, ...]:
    return tuple(Prefix(Address.parse(first), int(length)) for first, length in (text.split("/") for text in texts))


LAYOUTS = {
    IPV4: FrameLayout(
        IPV4,
        IPV4.ethertype.to_bytes(2),
        length_at=16,
        ttl_at=22,
        protocol_at=23,
        source_at=26,
        group_at=30,
        end=34,
        uncounted=0,
        segment=slice(18, 20),
        group_mac_head=b"\x01\x00\x5e",
        bad_sources=_prefixes("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3"),
        loopback_sources=Prefix(Address.parse("127.0.0.0"), 8),
        reports=(igmp.V1_REPORT, igmp.V2_REPORT, igmp.V2_LEAVE, igmp.V3_REPORT),
    ),
    IPV6: FrameLayout(
        IPV6,
        IPV6.ethertype.to_bytes(2),
        length_at=18,
        ttl_at=21,
        protocol_at=20,
        source_at=22,
        group_at=38,
        end=54,
        uncounted=IPV6.header_size,
        segment=slice(62, 66),
        group_mac_head=b"\x33\x33",
        # With those of ::/96, which pass for IPv4's, the first is ::/32.
        bad_sources=(Prefix(Address(1 << 32), 32), *_prefixes("fe80::/10", "ff00::/8")),
        loopback_sources=Prefix(Address(1), 32),
        reports=(mld.V1_REPORT, mld.V1_DONE, mld.V2_REPORT),
    ),
}
