"""Each family's group management protocol."""

from collections.abc import Iterator, Sequence

from coretree.wire import igmp, mld
from coretree.wire.addresses import IPV4, IPV6, Address, Family
from coretree.wire.group_management import NEWEST_VERSION, GroupCodec, GroupRecord, Report

CODECS: dict[Family, GroupCodec] = {IPV4: igmp, IPV6: mld}


def family_of(packet: bytes) -> Family:
    return IPV6 if packet and packet[0] >> 4 == 6 else IPV4


def protocol_name(family: Family, version: int) -> str:
    return f"IGMPv{version}" if family is IPV4 else f"MLDv{version - 1}"


def _cut_to_fit(record: GroupRecord, most: int) -> Iterator[GroupRecord]:
    """RFC 3376, 4.2.16: a list of excluded sources is cut short, and any other is split."""
    sources = sorted(record.sources)
    starts = [0] if record.kind.excludes or not sources else range(0, len(sources), most)
    return (record._replace(sources=frozenset(sources[at : at + most])) for at in starts)


def encode_reports(
    sender: Address, records: Sequence[GroupRecord], mtu: int, version: int = NEWEST_VERSION
) -> Iterator[bytes]:
    """As many as the records need."""
    codec = CODECS[sender.family]
    # In addresses. A record's head and its group take no more than two.
    room = codec.addresses_that_fit(mtu) if version == NEWEST_VERSION else 0
    batch: list[GroupRecord] = []
    used = 0
    for record in (part for whole in records for part in _cut_to_fit(whole, max(room - 2, 1))):
        if batch and used + 2 + len(record.sources) > room:
            yield codec.encode(Report(sender, batch, version))
            batch, used = [], 0
        batch.append(record)
        used += 2 + len(record.sources)
    if batch:
        yield codec.encode(Report(sender, batch, version))
