"""What IGMP and MLD write alike, but for the size of an address: records, lists of sources, times and checksums."""

import struct
from collections.abc import Iterable, Iterator, Sequence

from coretree.wire.addresses import Address, Family, Group, Source
from coretree.wire.codec import MalformedError
from coretree.wire.group_management import GroupRecord, Query, RecordType

# A report's header, and what comes before a record's group.
REPORT, _RECORD = struct.Struct("!BxxxxxH"), struct.Struct("!BBH")
# What the newest version adds to a query, before its sources.
QUERY_TAIL = struct.Struct("!BBH")
ADVERTISEMENT_BODY = struct.Struct("!BBxxHH")
_INTERVAL_BITS = 8


def checksum(data: bytes) -> int:
    """RFC 1071. A ones' complement sum of 16-bit words is the remainder by 0xFFFF."""
    number = int.from_bytes(data + b"\0" * (len(data) % 2))
    return 0xFFFF - (number % 0xFFFF or (0xFFFF if number else 0))


def with_checksum(data: bytes, offset: int, pseudo_header: bytes = b"") -> bytes:
    return data[:offset] + checksum(pseudo_header + data).to_bytes(2) + data[offset + 2 :]


def expand(code: int, bits: int) -> int:
    """With its top bit set, a code is a floating-point number (RFC 3376, 4.1.1; RFC 3810, 5.1.3)."""
    one = 1 << bits - 4
    return code if code < 8 * one else (code % one + one) << (code // one % 8 + 3)


def compress(value: int, bits: int) -> int:
    """The greatest code that stands for no more than the value."""
    one = 1 << bits - 4
    if value < 8 * one:
        return value
    exponent = value.bit_length() - bits
    return (8 + exponent) * one + (value >> exponent + 3) - one if exponent < 8 else 16 * one - 1


class RecordFormat:
    def __init__(self, protocol: str, family: Family) -> None:
        self._protocol = protocol
        self._family = family
        self._size = family.bits // 8

    def encode_report(self, kind: int, records: Sequence[GroupRecord]) -> bytes:
        return REPORT.pack(kind, len(records)) + b"".join(
            _RECORD.pack(each.kind, 0, len(each.sources)) + self._pack([each.group, *sorted(each.sources)])
            for each in records
        )

    def decode_records(self, report: bytes) -> Iterator[GroupRecord]:
        offset = REPORT.size
        for _ in range(REPORT.unpack_from(report)[1]):
            sources_at = offset + _RECORD.size + self._size
            if sources_at > len(report):
                raise MalformedError(f"an {self._protocol} report has fewer records than it says")
            kind, extra_words, count = _RECORD.unpack_from(report, offset)
            group = Group.from_bytes(report[sources_at - self._size : sources_at])
            sources = self._sources(report, sources_at, count) if count else ()
            offset = sources_at + self._size * count + 4 * extra_words
            if offset > len(report):
                raise MalformedError(f"an {self._protocol} record runs past the end of its report")
            # RFC 3376, 4.2.12: other kinds are skipped.
            if RecordType.IS_IN <= kind <= RecordType.BLOCK and group.family is self._family:
                yield GroupRecord(RecordType(kind), group, frozenset(sources))

    def encode_query_tail(self, query: Query) -> bytes:
        flags, interval = query.suppress << 3 | query.robustness, compress(query.interval, _INTERVAL_BITS)
        return QUERY_TAIL.pack(flags, interval, len(query.sources)) + self._pack(query.sources)

    def decode_query(self, sender: Address, group: Group, max_response: float, tail: bytes) -> Query | None:
        """Of the newest version. One that is too short for that is ignored (RFC 3376, 7.1; RFC 3810, 8.1)."""
        if len(tail) < QUERY_TAIL.size:
            return None
        flags, interval, count = QUERY_TAIL.unpack_from(tail)
        sources = self._sources(tail, QUERY_TAIL.size, count)
        return Query(sender, group, max_response, expand(interval, _INTERVAL_BITS), flags & 7, bool(flags & 8), sources)

    def _pack(self, addresses: Iterable[int]) -> bytes:
        return b"".join(address.to_bytes(self._size) for address in addresses)

    def _sources(self, message: bytes, offset: int, count: int) -> tuple[Source, ...]:
        size = self._size
        if offset + size * count > len(message):
            raise MalformedError(f"an {self._protocol} message has fewer sources than it says")
        sources = (Source.from_bytes(message[at : at + size]) for at in range(offset, offset + size * count, size))
        return tuple(source for source in sources if source.family is self._family)
