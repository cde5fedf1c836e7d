"""What hosts and routers say about groups, apart from how IGMP or MLD writes it.

Versions are numbered as in IGMP. MLDv1 does what IGMPv2 does, and MLDv2 what IGMPv3 does (RFC 3810, 1).
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

from coretree.wire.addresses import Address, Group, Source

NEWEST_VERSION = 3
# The group of a general query.
EVERY_GROUP = Group(0)


class Query(NamedTuple):
    """Who wants the group, or these of its sources? `interval` and `robustness` are 0 if unstated (RFC 3376, 4.1)."""

    sender: Address
    group: Group
    max_response: float
    interval: int = 0
    robustness: int = 0
    suppress: bool = False
    sources: Sequence[Source] = ()
    version: int = NEWEST_VERSION


class RecordType(IntEnum):
    """RFC 3376, 4.2.12."""

    IS_IN = 1
    IS_EX = 2
    TO_IN = 3
    TO_EX = 4
    ALLOW = 5
    BLOCK = 6

    @property
    def excludes(self) -> bool:
        return self in (RecordType.IS_EX, RecordType.TO_EX)


class GroupRecord(NamedTuple):
    kind: RecordType
    group: Group
    sources: frozenset[Source] = frozenset()

    @property
    def asks_for_data(self) -> bool:
        return self.kind.excludes or (bool(self.sources) and self.kind is not RecordType.BLOCK)


class Report(NamedTuple):
    """An older report or leave is given as the record that it stands for (RFC 3376, 7.3.2)."""

    sender: Address
    records: Sequence[GroupRecord]
    version: int = NEWEST_VERSION


class RouterAdvertisement(NamedTuple):
    """A multicast router is here (RFC 4286, 3). `token` rides in the IP header, and tells interfaces apart."""

    sender: Address
    interval: int
    robustness: int
    token: int = 0


class RouterSolicitation(NamedTuple):
    """Which multicast routers are here? (RFC 4286, 4)"""

    sender: Address


class RouterTermination(NamedTuple):
    """This multicast router is going (RFC 4286, 5)."""

    sender: Address


GroupMessage = Query | Report | RouterAdvertisement | RouterSolicitation | RouterTermination


class GroupCodec(Protocol):
    """One family's way to write these as whole IP packets."""

    NAME: str
    PCAP_FILTER: str

    def encode(self, message: GroupMessage) -> bytes: ...

    def decode(self, packet: bytes) -> GroupMessage | None:
        """None for a sound message that routers have no use for. Raises MalformedError."""

    def inspect(self, packet: bytes) -> tuple[GroupMessage | None, str]:
        """Also a message that routers must ignore for how it was sent, with the reason. Raises MalformedError."""

    def addresses_that_fit(self, mtu: int) -> int:
        """In one query."""

    def destination_of(self, packet: bytes) -> Group: ...
