"""Picks the IP packets out of a capture."""

from collections import Counter
from collections.abc import Iterator
from io import BufferedReader
from typing import NamedTuple

from coretree.errors import InputError
from coretree.inputs.words import counted
from coretree.tools.capture.pcap import Captured, CaptureError, CutShortError, read_packets
from coretree.wire import ipv6
from coretree.wire.addresses import IPV4, Address, Family
from coretree.wire.group_codecs import family_of

_IP = [family.ethertype.to_bytes(2) for family in Family]
_VLAN_TAGS = b"\x81\x00", b"\x88\xa8", b"\x91\x00"
_ETHERNET = 1
# For each link type: the offsets of the EtherType, of the source MAC, and of the IP header.
_LINK_TYPES = {_ETHERNET: (12, 6, 14), 113: (14, 6, 16), 276: (0, 12, 20)}
_RAW_IP = (12, 101, 228, 229)
_MORE_FRAGMENTS, _OFFSET = 0x2000, 0x1FFF
MOST_PARTIAL, MOST_PIECES = 64, 256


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
    is_clipped: bool = False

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

    @property
    def missing(self) -> int:
        """The bytes that its header tells of, and the capture did not keep."""
        ip = self.ip
        length = int.from_bytes(ip[2:4]) if self.family is IPV4 else ipv6.HEADER.size + int.from_bytes(ip[4:6])
        return max(0, length - len(ip))

    def contents(self) -> Contents:
        """Raises MalformedError."""
        ip = self.ip
        if self.family is IPV4:
            data, place = ip[(ip[0] & 0x0F) * 4 : int.from_bytes(ip[2:4])], int.from_bytes(ip[6:8])
            return Contents(ip[9], data, ip[4:6] + ip[12:20], (place & _OFFSET) * 8, bool(place & _MORE_FRAGMENTS))
        protocol, data, fragment = ipv6.payload(ip)
        place = int.from_bytes(fragment[2:4])
        return Contents(protocol, data, fragment[4:] + ip[8:40], place & ~7, bool(place & 1))


def _unwrap(packet: Captured) -> Frame | None:
    time, link_type, data, is_clipped = packet
    if link_type in _RAW_IP:
        frame = Frame(time, b"", data, b"", is_clipped)
    else:
        ethertype, mac, ip = _LINK_TYPES[link_type]
        while data[ethertype : ethertype + 2] in _VLAN_TAGS:
            ethertype, ip = ip + 2, ip + 4
        carried = data[ip:] if data[ethertype : ethertype + 2] in _IP else b""
        frame = Frame(time, data[mac : mac + 6], carried, data[:6] if link_type == _ETHERNET else b"", is_clipped)
    return frame if len(frame.ip) >= frame.family.header_size and frame.ip[0] >> 4 in (4, 6) else None


class FrameReader:
    """One pass over a capture. What kept it from reading everything is known at the end."""

    def __init__(self, file: BufferedReader, source: str) -> None:
        self._file, self._source = file, source
        self._foreign = Counter[int]()
        self._fault: CaptureError | None = None
        self.packets = 0

    def __iter__(self) -> Iterator[Frame]:
        try:
            for packet in read_packets(self._file):
                self.packets += 1
                if packet.link_type not in _LINK_TYPES and packet.link_type not in _RAW_IP:
                    self._foreign[packet.link_type] += 1
                elif frame := _unwrap(packet):
                    yield frame
        except CaptureError as fault:
            self._fault = fault

    def finish(self) -> list[str]:
        """The warnings. Raises InputError if the file is damaged, or none of it could be read."""
        source, types = self._source, ", ".join(map(str, sorted(self._foreign)[:8]))
        is_cut_short = isinstance(self._fault, CutShortError)
        if self._fault and not is_cut_short:
            if self.packets:
                raise InputError(f"{source}: the file is damaged after packet {self.packets}, and the rest is unread")
            raise InputError(f"{source}: this is not a pcap file, or it is damaged: write one with `tcpdump -w`")
        if self._foreign and self._foreign.total() == self.packets:
            raise InputError(f"{source}: link type {types} is not supported: capture on Ethernet or on `any`")
        warnings = [f"{source}: the file is cut short, after {counted(self.packets, 'whole packet')}"] * is_cut_short
        foreign = f"passed over {counted(self._foreign.total(), 'packet')} of link type {types}, which is not supported"
        return warnings + [f"{source}: {foreign}"] * bool(self._foreign)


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
        if len(pieces) > MOST_PIECES:
            del self._pieces[key]
        elif len(self._pieces) > MOST_PARTIAL:
            del self._pieces[next(iter(self._pieces))]
        whole = b""
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, more = pieces[len(whole)]
            whole += piece
            if not more:
                self._pieces.pop(key, None)
                return whole
        return None
