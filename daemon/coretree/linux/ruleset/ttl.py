"""Lowers the TTL. nftables cannot add or subtract, so maps do, for it and for the header's checksum (RFC 1624, 3)."""

from collections.abc import Iterator

from coretree.linux.ruleset.syntax import TTL, NftTable, braces

_CHECKSUM, _HIGH_BYTE, _LOW_BYTE = "@nh,80,16", "@nh,80,8", "@nh,88,8"


def _add_one(byte: str) -> str:
    return f"{byte} set {byte} map @plus_one"


# The checksum rises by 0x100, and a carry out of it comes back in at the bottom. A TTL of 0 stays.
LOWER_TTL = f"{TTL} set {TTL} map @minus_one {_CHECKSUM} >= 0xfeff jump carry", _add_one(_HIGH_BYTE)


def declare_arithmetic(table: NftTable) -> Iterator[str]:
    plus_one, minus_one = [*range(1, 256), 0], [0, *range(255)]
    for name, results in (("plus_one", plus_one), ("minus_one", minus_one)):
        elements = braces(f"{byte} : {result}" for byte, result in enumerate(results))
        # With a size, the kernel picks its quickest kind of table.
        yield table.add("map", name, f"{{ typeof {TTL} : {TTL}; size 256; elements = {elements}; }}")
    yield from table.chain("carry", [f"{_LOW_BYTE} 0xff {_add_one(_HIGH_BYTE)}", _add_one(_LOW_BYTE)])
