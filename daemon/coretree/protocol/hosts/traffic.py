"""The flows that enter or leave the trees at a router. The adapter counts them, and these are its tallies."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from coretree.wire.addresses import Flow

# After so many seconds with no packet, a flow is forgotten.
FLOW_LASTS = 30
# In each direction and family.
MOST_COUNTED_FLOWS = 1024
# With a packet this recent, a flow counts as flowing. It allows for one a second.
FLOWING_MS = 1500


class Passage(NamedTuple):
    flow: Flow
    interface: str
    # That with which packets enter. None for those that leave.
    ttl: int | None


class Tally(NamedTuple):
    passage: Passage
    packets: int
    # Of whole IP packets.
    size: int
    last_at: float


def traffic_rows(tallies: Iterable[Tally], now: float) -> list[dict[str, Any]]:
    """For `show traffic`. A flow whose TTL has changed is one row, with the latest."""
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for ((source, group), interface, ttl), packets, size, last_at in sorted(tallies, key=lambda each: each.last_at):
        if now - last_at < FLOW_LASTS:
            direction = "out" if ttl is None else "in"
            earlier = rows.get((group, source, direction, interface), {})
            rows[group, source, direction, interface] = {
                "source": str(source),
                "group": str(group),
                "interface": interface,
                "direction": direction,
                "packets": packets + earlier.get("packets", 0),
                "bytes": size + earlier.get("bytes", 0),
                "ttl": ttl,
                "idle_ms": max(round((now - last_at) * 1000), 0),
            }
    return [rows[key] for key in sorted(rows)]
