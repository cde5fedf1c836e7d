"""Router ids, and addresses by their role. All are integers underneath, which keeps large tables quick."""

import socket
import zlib
from enum import Enum
from functools import lru_cache
from typing import NamedTuple, NewType, Self

# Written like an IPv4 address, but only a name: no packet is sent to it.
RouterId = NewType("RouterId", int)
NO_ROUTER = RouterId(0)


@lru_cache(1024)  # every row of a view names routers
def dotted(router: RouterId) -> str:
    return socket.inet_ntoa(router.to_bytes(4))


def parse_router_id(text: str) -> RouterId:
    """Raises ValueError unless the text is a full dotted quad."""
    address = Address.parse(text)
    if address.family is not IPV4:
        raise ValueError(f"{text!r} is not a dotted quad")
    return RouterId(int(address))


class Family(Enum):
    IPV4 = socket.AF_INET, 32, 20, 0x0800
    IPV6 = socket.AF_INET6, 128, 40, 0x86DD

    def __init__(self, domain: socket.AddressFamily, bits: int, header_size: int, ethertype: int) -> None:
        self.domain = domain
        self.bits = bits
        self.header_size = header_size
        self.ethertype = ethertype

    # Enum's own is written in Python, and families are keys on every packet's way.
    __hash__ = object.__hash__

    def __str__(self) -> str:
        return self.name.replace("V", "v")


IPV4, IPV6 = Family


class Address(int):
    """An IP address. Its value tells its family, since no link or group is numbered from ::/96 (RFC 4291, 2.5.5.1)."""

    __slots__ = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError unless the text is a full dotted quad, or an IPv6 address."""
        family = IPV6 if ":" in text else IPV4
        try:
            return cls.from_bytes(socket.inet_pton(family.domain, text))
        except (OSError, ValueError):
            raise ValueError(f"{text!r} is not an {family} address") from None

    @property
    def family(self) -> Family:
        return IPV6 if self >> 32 else IPV4

    @property
    def packed(self) -> bytes:
        return self.to_bytes(self.family.bits // 8)

    @property
    def digest(self) -> int:
        """32 bits that stand for it."""
        return int(self) if self.family is IPV4 else zlib.crc32(self.packed)

    @property
    def is_link_local(self) -> bool:
        return LINK_LOCAL[self.family].holds(self)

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
        if group.is_routable and (":" in text) == (group.family is IPV6):
            return group
        if ":" in text:
            raise ValueError(f"{text} is not a routable group: those have a scope from 3 up, as ff05::1:1 has")
        raise ValueError(f"{text} is not a routable group: those run from 224.0.1.0 to 239.255.255.255")

    @property
    def is_routable(self) -> bool:
        if self >> 32:
            return self >> 120 == 0xFF and self >> 112 & 0xF > LINK_SCOPE
        return _ROUTABLE_IPV4.holds(self)

    @property
    def mac(self) -> bytes:
        """RFC 1112, 6.4; RFC 2464, 7."""
        if self.family is IPV6:
            return b"\x33\x33" + self.packed[-4:]
        return (0x01005E000000 | self & 0x7FFFFF).to_bytes(6)


class Flow(NamedTuple):
    """(S,G): one source's packets to one group."""

    source: Source
    group: Group

    def __str__(self) -> str:
        return f"({self.source},{self.group})"


class GroupSpan(NamedTuple):
    """Consecutive groups of one family, both ends included."""

    first: Group
    last: Group

    def holds(self, group: Group) -> bool:
        return self.first <= group <= self.last

    @property
    def family(self) -> Family:
        return self.first.family


# 224.0.0.0/24 never leaves its link (RFC 5771, 4).
_ROUTABLE_IPV4 = GroupSpan(Group.parse("224.0.1.0"), Group.parse("239.255.255.255"))
# Nor does an IPv6 group of this scope or less (RFC 4291, 2.7). Its flags come first, so the span has such gaps.
LINK_SCOPE = 2
ROUTABLE = {IPV4: _ROUTABLE_IPV4, IPV6: GroupSpan(Group.parse("ff03::"), Group((1 << 128) - 1))}


class Prefix(NamedTuple):
    """An address, and how many of its bits name its network."""

    address: Address
    length: int

    @property
    def family(self) -> Family:
        return self.address.family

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


MULTICAST = {IPV4: Prefix(Address.parse("224.0.0.0"), 4), IPV6: Prefix(Address.parse("ff00::"), 8)}
# Every link may use these for itself (RFC 3927, 2.7; RFC 4291, 2.5.6).
LINK_LOCAL = {IPV4: Prefix(Address.parse("169.254.0.0"), 16), IPV6: Prefix(Address.parse("fe80::"), 10)}


def group_of(key: Group | Flow) -> Group:
    return key.group if isinstance(key, Flow) else key
