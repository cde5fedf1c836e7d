"""Each family's group management protocol."""

from collections.abc import Iterator, Sequence

from coretree.wire import igmp, mld
from coretree.wire.addresses import IPV4, IPV6, Address, Family
from coretree.wire.group_management import GroupCodec, GroupRecord, Report

CODECS: dict[Family, GroupCodec] = {IPV4: igmp, IPV6: mld}


def family_of(packet: bytes) -> Family:
    return IPV6 if packet and packet[0] >> 4 == 6 else IPV4


def encode_reports(sender: Address, records: Sequence[GroupRecord], mtu: int) -> Iterator[bytes]:
    """As many as the records need."""
    codec, longest = CODECS[sender.family], max((2 + len(record.sources) for record in records), default=2)
    in_each = max(codec.addresses_that_fit(mtu) // longest, 1)
    return (codec.encode(Report(sender, records[at : at + in_each])) for at in range(0, len(records), in_each))
