"""Puts a hash of a packet's data in its mark, by which it is known when it comes again.

Of the headers only the length and the ports take part: a relay may change the IP id, and a device the checksum.
"""

from collections.abc import Iterator

from coretree.linux.plane_limits import FINGERPRINT_BLOCK, FINGERPRINT_HEAD, FURTHER_BLOCKS, PORTS_SIZE
from coretree.linux.ruleset.families import AddressFamily
from coretree.wire.packet import UDP_HEADER_SIZE


def fingerprint(family: AddressFamily) -> Iterator[str]:
    """A chain's rules. They test the length, so as not to read a short frame's padding."""
    headers = family.version.header_size + UDP_HEADER_SIZE

    def mix(start: int, end: int) -> str:
        return _hash(f"meta mark . @nh,{8 * (headers + start)},{8 * (end - start)}")

    yield _hash(f"{family.ip} length")
    yield mix(-UDP_HEADER_SIZE, PORTS_SIZE - UDP_HEADER_SIZE)
    for start in (*range(0, FINGERPRINT_HEAD, FINGERPRINT_BLOCK), *FURTHER_BLOCKS):
        yield f"{family.length('>=', headers + start + FINGERPRINT_BLOCK)} {mix(start, start + FINGERPRINT_BLOCK)}"
    yield f"{family.length('>=', headers + FINGERPRINT_HEAD)} return"
    for size in range(FINGERPRINT_HEAD):
        if rest := size % FINGERPRINT_BLOCK:
            yield f"{family.length('==', headers + size)} {mix(size - rest, size)} return"


def _hash(fields: str) -> str:
    return f"meta mark set jhash {fields} mod {2**32 - 1} seed 1"
