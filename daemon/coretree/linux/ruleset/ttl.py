"""Lowers the TTL. nftables cannot add or subtract, so maps do, for it and for IPv4's checksum (RFC 1624, 3)."""

from collections.abc import Iterator

from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.wire.addresses import IPV6

# From Linux 7.2, a rule may write to a field only from its first byte.
_CHECKSUM, _HIGH_BYTE = "@nh,80,16", "@nh,80,8"
_CARRIES_FROM = 0xFEFF


def _mapped(field: str, name: str) -> str:
    return f"{field} set {field} map @{name}"


def lower_ttl(family: AddressFamily) -> list[str]:
    """A TTL of 0 stays."""
    lower = _mapped(family.ttl, "minus_one")
    # The checksum rises by 0x100, and a carry out of it comes back in at the bottom.
    carry = f"{_CHECKSUM} >= {_CARRIES_FROM:#x} {_mapped(_CHECKSUM, 'carry')}"
    return [lower] if family.version is IPV6 else [f"{lower} {carry}", _mapped(_HIGH_BYTE, "plus_one")]


def declare_arithmetic(table: NftTable) -> Iterator[str]:
    yield table.map("plus_one", _HIGH_BYTE, _HIGH_BYTE, {byte: (byte + 1) & 0xFF for byte in range(256)})
    yield table.map("minus_one", _HIGH_BYTE, _HIGH_BYTE, {byte: max(byte - 1, 0) for byte in range(256)})
    carries = {word: (word + 1) & 0xFFFF for word in range(_CARRIES_FROM, 1 << 16)}
    yield table.map("carry", _CHECKSUM, _CHECKSUM, carries)
