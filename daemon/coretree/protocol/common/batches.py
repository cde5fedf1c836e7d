"""Splits long lists over several messages."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

# Of the longest rows, as many as fit one packet.
ROWS_PER_MESSAGE = 64

_Item = TypeVar("_Item")


def batches(rows: Sequence[_Item], size: int = ROWS_PER_MESSAGE) -> Iterator[tuple[_Item, ...]]:
    for start in range(0, len(rows), size):
        yield tuple(rows[start : start + size])
