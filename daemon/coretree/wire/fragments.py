"""Cuts packets to size: IPv4's into fragments (RFC 791, 3.2), and a `UDP_SEGMENT` send into its datagrams."""

import socket
import struct
from collections.abc import Iterator, Sequence

from coretree.wire.addresses import IPV6, Family
from coretree.wire.codec import MalformedError
from coretree.wire.group_records import checksum, with_checksum
from coretree.wire.packet import UDP_HEADER_SIZE

_FIXED_HEADER, _PROTOCOL, _CHECKSUM, _UDP_CHECKSUM = 20, 9, 10, 6
_IPV6_HEADER, _NEXT_HEADER, _FRAGMENT_HEADER = 40, 6, 8
_LENGTH_ID_OFFSET = struct.Struct("!HHH")
_MORE_FRAGMENTS, _BLOCK = 0x2000, 8
_END_OF_OPTIONS, _NO_OPTION, _COPIED = 0, 1, 0x80


def _parts(packet: bytes) -> tuple[bytes, bytes, int, int]:
    """The header, the payload without any padding, the id, and the flags with the offset. Raises MalformedError."""
    if len(packet) < _FIXED_HEADER or not 0x45 <= packet[0] <= 0x4F:
        raise MalformedError("it has no IPv4 header")
    length, identity, offset = _LENGTH_ID_OFFSET.unpack_from(packet, 2)
    start = 4 * (packet[0] & 0xF)
    if not start <= length <= min(len(packet), 0xFFFF - offset % _MORE_FRAGMENTS * _BLOCK) or checksum(packet[:start]):
        raise MalformedError("its IPv4 header is damaged")
    return packet[:start], packet[start:length], identity, offset


def _packet(header: bytes, payload: bytes, identity: int, offset: int) -> bytes:
    fields = _LENGTH_ID_OFFSET.pack(len(header) + len(payload), identity & 0xFFFF, offset & 0xFFFF)
    return with_checksum(header[:2] + fields + header[8:_CHECKSUM] + bytes(2) + header[12:], _CHECKSUM) + payload


def _later_header(header: bytes) -> bytes:
    """Options that belong to the first fragment alone are blanked."""
    later, at = bytearray(header), _FIXED_HEADER
    while at + 1 < len(header) and header[at] != _END_OF_OPTIONS:
        size = 1 if header[at] == _NO_OPTION else min(max(header[at + 1], 2), len(header) - at)
        if not header[at] & _COPIED:
            later[at : at + size] = [_NO_OPTION] * size
        at += size
    return bytes(later)


def fragments(packet: bytes, mtu: int) -> Iterator[bytes]:
    """The packet may be a fragment itself."""
    header, payload, identity, offset = _parts(packet)
    room = mtu - len(header)
    if len(payload) <= room:
        yield packet
        return
    room, later = room - room % _BLOCK, _later_header(header)
    for start in range(0, len(payload), room):
        more = _MORE_FRAGMENTS * (start + room < len(payload))
        yield _packet(
            later if start else header, payload[start : start + room], identity, offset + start // _BLOCK | more
        )


def fragment_lengths(family: Family, lengths: Sequence[int], mtu: int) -> list[int]:
    """Of a packet with no options, which has come in fragments of these lengths, or whole."""
    header = family.header_size
    payloads = [length - header for length in lengths]
    if max(lengths) <= mtu:
        return list(lengths)
    if family is IPV6:
        # Only the sender cuts these, so it starts afresh.
        had = _FRAGMENT_HEADER * len(lengths) if lengths[1:] else 0
        header, payloads = header + _FRAGMENT_HEADER, [sum(payloads) - had]
    room, cut = mtu - header, []
    for payload in payloads:
        step = room - room % _BLOCK if payload > room else room
        cut += [header + min(step, payload - start) for start in range(0, payload, step)]
    return cut


def _segments(udp: bytes, size: int, addresses: bytes) -> Iterator[bytes]:
    for start in range(UDP_HEADER_SIZE, len(udp), size):
        data = udp[start : start + size]
        length = (UDP_HEADER_SIZE + len(data)).to_bytes(2)
        # IPv6's has the same sum (RFC 8200, 8.1).
        pseudo_header = addresses + socket.IPPROTO_UDP.to_bytes(2) + length
        datagram = with_checksum(udp[:4] + length + bytes(2) + data, _UDP_CHECKSUM, pseudo_header)
        if datagram[_UDP_CHECKSUM:UDP_HEADER_SIZE] == bytes(2):  # which would mean that it has none (RFC 768)
            datagram = datagram[:_UDP_CHECKSUM] + b"\xff\xff" + data
        yield datagram


def datagrams(packet: bytes, size: int) -> Iterator[bytes]:
    """Each has up to `size` bytes of the UDP payload. The packet may be IPv6's."""
    if len(packet) >= _IPV6_HEADER and packet[0] >> 4 == 6:
        if packet[_NEXT_HEADER] != socket.IPPROTO_UDP:
            raise MalformedError("it is not UDP")
        for datagram in _segments(packet[_IPV6_HEADER:], size, packet[8:_IPV6_HEADER]):
            yield packet[:4] + len(datagram).to_bytes(2) + packet[_NEXT_HEADER:_IPV6_HEADER] + datagram
        return
    header, udp, identity, offset = _parts(packet)
    if header[_PROTOCOL] != socket.IPPROTO_UDP:
        raise MalformedError("it is not UDP")
    for number, datagram in enumerate(_segments(udp, size, header[12:_FIXED_HEADER])):
        yield _packet(header, datagram, identity + number, offset)
