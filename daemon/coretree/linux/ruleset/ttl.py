"""Lowers the TTL. nftables cannot add or subtract, so maps do, for it and for IPv4's checksum (RFC 1624, 3)."""

from collections.abc import Iterator

from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.wire.addresses import IPV4, IPV6

# From Linux 7.2, a rule may write to a field only from its first byte.
_CHECKSUM, _HIGH_BYTE = "@nh,80,16", "@nh,80,8"
_CARRIES_FROM = 0xFEFF
# A byte is looked up in its place in this word.
_WORD = "@nh,64,32"
_TTL_KEYS = {IPV4: f"{_WORD} & 0xff000000", IPV6: "@nh,32,32 & 0xff"}
_HIGH_BYTE_KEY = f"{_WORD} & 0xff00"
# It spares all but one packet in 128 a look at the map of carries.
_MAY_CARRY = f"{_WORD} & 0xfe00 == 0xfe00"


def _mapped(field: str, key: str, name: str) -> str:
    return f"{field} set {key} map @{name}"


def lower_ttl(family: AddressFamily, then: str) -> list[str]:
    """A TTL of 0 stays. The last rule goes on with `then`."""
    lower = _mapped(family.ttl, _TTL_KEYS[family.version], "minus_one")
    if family.version is IPV6:
        return [f"{lower} {then}"]
    # The checksum rises by 0x100, and a carry out of it comes back in at the bottom.
    carry = f"{_MAY_CARRY} {_mapped(_CHECKSUM, _CHECKSUM, 'carry')}"
    return [f"{lower} {carry}", f"{_mapped(_HIGH_BYTE, _HIGH_BYTE_KEY, 'plus_one')} {then}"]


def declare_arithmetic(table: NftTable) -> Iterator[str]:
    yield table.map("plus_one", _WORD, _HIGH_BYTE, {byte << 8: (byte + 1) & 0xFF for byte in range(256)})
    lower = {byte << shift: max(byte - 1, 0) for shift in (24, 0) for byte in range(256)}
    yield table.map("minus_one", _WORD, _HIGH_BYTE, lower)
    carries = {word: (word + 1) & 0xFFFF for word in range(_CARRIES_FROM, 1 << 16)}
    yield table.map("carry", _CHECKSUM, _CHECKSUM, carries)
