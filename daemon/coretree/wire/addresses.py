"""Router ids, and addresses by their role. All are integers underneath, which keeps large tables quick."""

import socket
import zlib
from enum import Enum
from typing import NamedTuple, NewType, Self

# Written like an IPv4 address, but only a name: no packet is sent to it.
RouterId = NewType("RouterId", int)
NO_ROUTER = RouterId(0)


def dotted(router: RouterId) -> str:
    return socket.inet_ntoa(router.to_bytes(4))


def parse_router_id(text: str) -> RouterId:
    """Raises ValueError unless the text is a full dotted quad."""
    return RouterId(int(Address.parse(text)))


class Family(Enum):
    IPV4 = socket.AF_INET, 32
    IPV6 = socket.AF_INET6, 128

    def __init__(self, domain: socket.AddressFamily, bits: int) -> None:
        self.domain = domain
        self.bits = bits


class Address(int):
    """An IP address. Its value tells its family, since no link or group is numbered from ::/96 (RFC 4291, 2.5.5.1)."""

    __slots__ = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError unless the text is a full dotted quad."""
        try:
            return cls.from_bytes(socket.inet_pton(socket.AF_INET, text))
        except (OSError, ValueError):
            raise ValueError(f"{text!r} is not an IPv4 address") from None

    @property
    def family(self) -> Family:
        return Family.IPV6 if self >> Family.IPV4.bits else Family.IPV4

    @property
    def packed(self) -> bytes:
        return self.to_bytes(self.family.bits // 8)

    def __repr__(self) -> str:
        return socket.inet_ntop(self.family.domain, self.packed)


class Source(Address):
    """The host that a data packet comes from."""

    __slots__ = ()


class Group(Address):
    """A multicast address."""

    __slots__ = ()

    @classmethod
    def parse_routable(cls, text: str) -> "Group":
        group = Group.parse(text)
        if not group.is_routable:
            raise ValueError(f"{text} is not a routable group: those run from {ROUTABLE.first} to {ROUTABLE.last}")
        return group

    @property
    def is_routable(self) -> bool:
        return ROUTABLE.holds(self)

    @property
    def digest(self) -> int:
        """32 bits that stand for it."""
        return int(self) if self.family is Family.IPV4 else zlib.crc32(self.packed)

    @property
    def mac(self) -> bytes:
        """RFC 1112, 6.4; RFC 2464, 7."""
        if self.family is Family.IPV6:
            return b"\x33\x33" + self.packed[-4:]
        return (0x01005E000000 | self & 0x7FFFFF).to_bytes(6)


class Flow(NamedTuple):
    """(S,G): one source's packets to one group."""

    source: Source
    group: Group


class GroupSpan(NamedTuple):
    """Consecutive groups of one family, both ends included."""

    first: Group
    last: Group

    def holds(self, group: Group) -> bool:
        return self.first <= group <= self.last


# 224.0.0.0/24 never leaves its link (RFC 5771, 4).
ROUTABLE = GroupSpan(Group.parse("224.0.1.0"), Group.parse("239.255.255.255"))


class Prefix(NamedTuple):
    """An address, and how many of its bits name its network."""

    address: Address
    length: int

    @property
    def first(self) -> Address:
        return Address(self.address & ~self._host_mask)

    @property
    def last(self) -> Address:
        return Address(self.address | self._host_mask)

    @property
    def network(self) -> "Prefix":
        return Prefix(self.first, self.length)

    @property
    def _host_mask(self) -> int:
        return (1 << (self.address.family.bits - self.length)) - 1

    def holds(self, address: int) -> bool:
        return self.first <= address <= self.last

    def __str__(self) -> str:
        return f"{self.address}/{self.length}"


MULTICAST = Prefix(Address.parse("224.0.0.0"), 4)
# Every link may use these for itself (RFC 3927, 2.7).
LINK_LOCAL = Prefix(Address.parse("169.254.0.0"), 16)
