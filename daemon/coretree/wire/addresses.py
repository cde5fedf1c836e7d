"""IPv4 addresses, router ids and groups, all held as plain integers."""

import socket
from typing import NamedTuple

# 224.0.0.0/24 is link-local and never routed.
FIRST_GROUP = 0xE0000100
LAST_GROUP = 0xEFFFFFFF


def dotted(address: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4))


def parse_address(text: str) -> int:
    """Raises ValueError unless the text is a full dotted quad."""
    try:
        return int.from_bytes(socket.inet_pton(socket.AF_INET, text))
    except (OSError, ValueError):
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def is_routable_group(address: int) -> bool:
    return FIRST_GROUP <= address <= LAST_GROUP


def parse_group(text: str) -> int:
    address = parse_address(text)
    if not is_routable_group(address):
        raise ValueError(f"{text} is not a routable group: those run from 224.0.1.0 to 239.255.255.255")
    return address


def group_mac(group: int) -> bytes:
    return (0x01005E000000 | group & 0x7FFFFF).to_bytes(6)


class Prefix(NamedTuple):
    address: int
    length: int

    @property
    def first(self) -> int:
        return self.address >> (32 - self.length) << (32 - self.length)

    @property
    def last(self) -> int:
        return self.address | (0xFFFFFFFF >> self.length)

    @property
    def network(self) -> "Prefix":
        return Prefix(self.first, self.length)

    def __str__(self) -> str:
        return f"{dotted(self.address)}/{self.length}"
