"""Reads tcpdump's files and pipes, and picks out the IP packets."""

import logging
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from scapy.error import Scapy_Exception
from scapy.utils import RawPcapNgReader, RawPcapReader

from coretree.errors import InputError
from coretree.wire import ipv6
from coretree.wire.addresses import IPV4, Address, Family
from coretree.wire.group_codecs import family_of

_IP, _VLAN = [family.ethertype.to_bytes(2) for family in Family], b"\x81\x00"
_ETHERNET = 1
# For each link type: the offsets of the EtherType, of the source MAC, and of the IP header.
_LINK_TYPES = {_ETHERNET: (12, 6, 14), 113: (14, 6, 16), 276: (0, 12, 20)}
_RAW_IP = (12, 101, 228, 229)
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
MOST_PARTIAL = 64


class Contents(NamedTuple):
    protocol: int
    data: bytes
    # Of a fragment: what the others of its datagram share, its place, and whether more follow.
    datagram: bytes = b""
    offset: int = 0
    has_more: bool = False


class Frame(NamedTuple):
    time: float
    source_mac: bytes
    ip: bytes
    # Only a capture on Ethernet has it.
    destination_mac: bytes = b""

    @property
    def family(self) -> Family:
        return family_of(self.ip)

    @property
    def source(self) -> Address:
        return Address.from_bytes(self.ip[12:16] if self.family is IPV4 else self.ip[8:24])

    @property
    def destination(self) -> Address:
        return Address.from_bytes(self.ip[16:20] if self.family is IPV4 else self.ip[24:40])

    @property
    def ttl(self) -> int:
        return self.ip[8 if self.family is IPV4 else 7]

    def contents(self) -> Contents:
        """Raises MalformedError."""
        ip = self.ip
        if self.family is IPV4:
            data, place = ip[(ip[0] & 0x0F) * 4 : int.from_bytes(ip[2:4])], int.from_bytes(ip[6:8])
            return Contents(ip[9], data, ip[4:6] + ip[12:20], (place & _OFFSET) * 8, bool(place & _MORE_FRAGMENTS))
        protocol, data, fragment = ipv6.payload(ip)
        place = int.from_bytes(fragment[2:4])
        return Contents(protocol, data, fragment[4:] + ip[8:40], place & ~7, bool(place & 1))


def _unwrap(time: float, link_type: int, data: bytes, source: str) -> Frame | None:
    if link_type in _RAW_IP:
        frame = Frame(time, b"", data)
    elif link_type in _LINK_TYPES:
        ethertype, mac, ip = _LINK_TYPES[link_type]
        if data[ethertype : ethertype + 2] == _VLAN:
            ethertype, ip = ip + 2, ip + 4
        packet = data[ip:] if data[ethertype : ethertype + 2] in _IP else b""
        frame = Frame(time, data[mac : mac + 6], packet, data[:6] if link_type == _ETHERNET else b"")
    else:
        raise InputError(f"{source}: link type {link_type} is not supported: capture on Ethernet or on `any`")
    return frame if len(frame.ip) >= frame.family.header_size and frame.ip[0] >> 4 in (4, 6) else None


def read_frames(file: IO[bytes], source: str) -> Iterator[Frame]:
    logging.getLogger("scapy.runtime").setLevel(logging.CRITICAL)
    try:
        reader: Any = RawPcapReader(file)  # type: ignore[arg-type]
        for data, about in reader:
            if isinstance(reader, RawPcapNgReader):
                time, link_type = (((about.tshigh or 0) << 32 | (about.tslow or 0)) / about.tsresol, about.linktype)
            else:
                time, link_type = about.sec + about.usec / (1e9 if reader.nano else 1e6), reader.linktype
            if frame := _unwrap(time, link_type, data, source):
                yield frame
    except (Scapy_Exception, struct.error, EOFError, OSError, MemoryError):
        raise InputError(f"{source}: this is not a pcap file, or it is damaged: write one with `tcpdump -w`") from None


class Reassembler:
    def __init__(self) -> None:
        self._pieces: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def whole_payload(self, contents: Contents) -> bytes | None:
        """The datagram's payload, once this packet completes it."""
        if not (contents.offset or contents.has_more):
            return contents.data
        key = contents.datagram
        pieces = self._pieces.setdefault(key, {})
        pieces[contents.offset] = contents.data, contents.has_more
        if len(self._pieces) > MOST_PARTIAL:
            del self._pieces[next(iter(self._pieces))]
        whole = b""
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, more = pieces[len(whole)]
            whole += piece
            if not more:
                self._pieces.pop(key, None)
                return whole
        return None
