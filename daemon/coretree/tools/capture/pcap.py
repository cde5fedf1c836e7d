"""Reads pcap and pcapng, a packet at a time. scapy's reader hides a file's loss of its end, and mistimes sections."""

import gzip
import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase, BufferedReader
from typing import NamedTuple

# libpcap's own limit for a block.
LARGEST_BLOCK = 16 << 20
# Its packets' headers have eight bytes more.
_MODIFIED = 0xA1B2CD34
_TICKS_BY_MAGIC = {0xA1B2C3D4: 10**6, 0xA1B23C4D: 10**9, _MODIFIED: 10**6}
_SECTION, _BYTE_ORDER = b"\n\r\r\n", 0x1A2B3C4D
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14


class CaptureError(Exception):
    """What follows is not a capture."""


class CutShortError(CaptureError):
    """The file ends within a packet."""


class Captured(NamedTuple):
    time: float
    link_type: int
    data: bytes
    # Whether the snapshot length kept only its start.
    is_clipped: bool


class _Source(NamedTuple):
    link_type: int
    snapshot: int
    ticks: int
    offset: int


def _take(file: BufferedIOBase, size: int, may_end: bool = False) -> bytes:
    if not 0 <= size <= LARGEST_BLOCK:
        raise CaptureError
    data = file.read(size)
    if len(data) < size and (data or not may_end):
        raise CutShortError
    return data


def _order_of(magic: bytes, known: tuple[int, ...]) -> str:
    for order in "<>":
        if struct.unpack(f"{order}I", magic)[0] in known:
            return order
    raise CaptureError


def _pcap(file: BufferedIOBase, magic: bytes) -> Iterator[Captured]:
    order = _order_of(magic, tuple(_TICKS_BY_MAGIC))
    (kind,) = struct.unpack(f"{order}I", magic)
    ticks, header = _TICKS_BY_MAGIC[kind], struct.Struct(f"{order}4I" + "8x" * (kind == _MODIFIED))
    # The upper bits say whether frames end in their checksum.
    link_type = struct.unpack(f"{order}16xI", _take(file, 20))[0] & 0xFFFF
    while start := _take(file, header.size, may_end=True):
        second, fraction, kept, length = header.unpack(start)
        yield Captured(second + fraction / ticks, link_type, _take(file, kept), kept < length)


def _interface(order: str, body: bytes) -> _Source:
    (link_type, snapshot), at, ticks, offset = struct.unpack_from(f"{order}H2xI", body), 8, 10**6, 0
    while at + 4 < len(body):
        code, length = struct.unpack_from(f"{order}HH", body, at)
        if code == _RESOLUTION:
            ticks = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == _OFFSET:
            (offset,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + length + -length % 4
    return _Source(link_type, snapshot, ticks, offset)


def _pcapng(file: BufferedIOBase) -> Iterator[Captured]:
    order, sources, start = "<", list[_Source](), _SECTION + _take(file, 8)
    while start:
        if start.startswith(_SECTION):
            order, sources = _order_of(start[8:], (_BYTE_ORDER,)), []
        kind, size = struct.unpack_from(f"{order}II", start)
        body = start[8:] + _take(file, size - len(start))
        if body[-4:] != start[4:8]:
            raise CaptureError
        if kind == _INTERFACE:
            sources.append(_interface(order, body[:-4]))
        elif kind in (_PACKET, _OLD_PACKET):
            index, high, low, kept, length = struct.unpack_from(order + ("5I" if kind == _PACKET else "H2x4I"), body)
            link_type, _, ticks, offset = sources[index]
            yield Captured((high << 32 | low) / ticks + offset, link_type, body[20 : 20 + kept], kept < length)
        elif kind == _SIMPLE_PACKET:
            (length,) = struct.unpack_from(f"{order}I", body)
            kept = min(length, sources[0].snapshot or length)
            yield Captured(0, sources[0].link_type, body[4 : 4 + kept], kept < length)
        start = _take(file, 12, may_end=True)


def read_packets(raw: BufferedReader) -> Iterator[Captured]:
    """Raises CaptureError."""
    try:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        magic = file.read(4)
        yield from _pcapng(file) if magic == _SECTION else _pcap(file, magic)
    except EOFError:
        raise CutShortError from None
    except (struct.error, IndexError, OSError, zlib.error):
        raise CaptureError from None
