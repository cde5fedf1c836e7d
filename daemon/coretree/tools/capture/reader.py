"""Reads tcpdump's files and pipes, and picks out the IPv4 packets."""

import logging
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from scapy.error import Scapy_Exception
from scapy.utils import RawPcapNgReader, RawPcapReader

from coretree.errors import InputError
from coretree.wire.addresses import Address

_IPV4, _VLAN = b"\x08\x00", b"\x81\x00"
_ETHERNET = 1
# For each link type: the offsets of the EtherType, of the source MAC, and of the IP header.
_LINK_TYPES = {_ETHERNET: (12, 6, 14), 113: (14, 6, 16), 276: (0, 12, 20)}
_RAW_IP = (12, 101, 228)
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
MOST_PARTIAL = 64


class Frame(NamedTuple):
    time: float
    source_mac: bytes
    ip: bytes
    # Only a capture on Ethernet has it.
    destination_mac: bytes = b""

    @property
    def source(self) -> Address:
        return Address.from_bytes(self.ip[12:16])

    @property
    def destination(self) -> Address:
        return Address.from_bytes(self.ip[16:20])

    @property
    def payload(self) -> bytes:
        return self.ip[(self.ip[0] & 0x0F) * 4 : int.from_bytes(self.ip[2:4])]


def _unwrap(time: float, link_type: int, data: bytes, source: str) -> Frame | None:
    if link_type in _RAW_IP:
        frame = Frame(time, b"", data)
    elif link_type in _LINK_TYPES:
        ethertype, mac, ip = _LINK_TYPES[link_type]
        if data[ethertype : ethertype + 2] == _VLAN:
            ethertype, ip = ip + 2, ip + 4
        packet = data[ip:] if data[ethertype : ethertype + 2] == _IPV4 else b""
        frame = Frame(time, data[mac : mac + 6], packet, data[:6] if link_type == _ETHERNET else b"")
    else:
        raise InputError(f"{source}: link type {link_type} is not supported: capture on Ethernet or on `any`")
    return frame if len(frame.ip) >= 20 and frame.ip[0] >> 4 == 4 else None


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

    def whole_payload(self, frame: Frame) -> bytes | None:
        """The datagram's payload, once this frame completes it."""
        fragment = int.from_bytes(frame.ip[6:8])
        if not fragment & (_MORE_FRAGMENTS | _OFFSET):
            return frame.payload
        key = frame.ip[4:6] + frame.ip[12:20]
        pieces = self._pieces.setdefault(key, {})
        pieces[(fragment & _OFFSET) * 8] = frame.payload, bool(fragment & _MORE_FRAGMENTS)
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
