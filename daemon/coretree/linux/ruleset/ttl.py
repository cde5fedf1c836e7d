"""Lowers the TTL. nftables cannot add or subtract, so maps do, for it and for IPv4's checksum (RFC 1624, 3)."""

from collections.abc import Iterator

from coretree.linux.ruleset.dialects import Dialect
from coretree.linux.ruleset.syntax import NftTable, braces
from coretree.wire.addresses import IPV6

_CHECKSUM, _HIGH_BYTE, _LOW_BYTE = "@nh,80,16", "@nh,80,8", "@nh,88,8"


def _add_one(byte: str) -> str:
    return f"{byte} set {byte} map @plus_one"


def lower_ttl(dialect: Dialect) -> list[str]:
    """A TTL of 0 stays."""
    lower = f"{dialect.ttl} set {dialect.ttl} map @minus_one"
    # The checksum rises by 0x100, and a carry out of it comes back in at the bottom.
    return [lower] if dialect.family is IPV6 else [f"{lower} {_CHECKSUM} >= 0xfeff jump carry", _add_one(_HIGH_BYTE)]


def declare_arithmetic(table: NftTable) -> Iterator[str]:
    plus_one, minus_one = [*range(1, 256), 0], [0, *range(255)]
    for name, results in (("plus_one", plus_one), ("minus_one", minus_one)):
        elements = braces(f"{byte} : {result}" for byte, result in enumerate(results))
        # With a size, the kernel picks its quickest kind of table.
        yield table.add("map", name, f"{{ typeof {_HIGH_BYTE} : {_HIGH_BYTE}; size 256; elements = {elements}; }}")
    yield from table.chain("carry", [f"{_LOW_BYTE} 0xff {_add_one(_HIGH_BYTE)}", _add_one(_LOW_BYTE)])
