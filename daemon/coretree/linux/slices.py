"""The daemon's own long work, in slices that are timed. `protocol/common/slices.py` has the rule."""

import asyncio
import json
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from coretree.protocol.common.slices import SECONDS_PER_SLICE

_Item = TypeVar("_Item")


def for_a_slice(items: Iterable[_Item]) -> Iterator[_Item]:
    """At least one, and more until the caller has spent a slice on them. It takes none that it does not give."""
    ends_at = time.monotonic() + SECONDS_PER_SLICE
    for item in items:
        yield item
        if time.monotonic() >= ends_at:
            return


async def write_reply(writer: asyncio.StreamWriter, reply: dict[str, Any], turn: asyncio.Lock) -> None:
    """As one line of JSON. A result that is an iterator becomes a list, no faster than the client reads it.

    Replies that share `turn` are given one slice between them in each turn of the loop.
    """
    if not isinstance(rows := reply.get("result"), Iterator):
        writer.write(json.dumps(reply).encode() + b"\n")
        return
    writer.write(b'{"result": [')
    separator = b""
    while True:
        async with turn:
            if not (some := list(for_a_slice(rows))):
                break
            writer.write(separator + json.dumps(some)[1:-1].encode())
            await asyncio.sleep(0)
        separator = b", "
        await writer.drain()
    writer.write(b"]}\n")
