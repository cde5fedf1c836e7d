"""What the rules count: flows as they enter and are delivered, drops by their reason, and what leaves.

Each reason has a counter, and those that a sender could mend a set of flows too.
"""

from collections.abc import Iterator

from coretree.linux.plane_limits import DROP_COUNTERS, MOST_DROPPED_FLOWS, REASONS
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.protocol.hosts.drops import DROP_LASTS, DropReason
from coretree.protocol.hosts.traffic import FLOW_LASTS, MOST_COUNTED_FLOWS

ENTERING, DELIVERED = "entering", "delivered"
# The others come of settings, and have sets only where those are used.
ALWAYS_NOTED = DropReason.TTL_EXPIRED, DropReason.BAD_SOURCE, DropReason.TOO_BIG


def _flow_key(family: AddressFamily, name: str) -> str:
    """Packets enter by way of the loopback, so there the mark stands in for the interface."""
    return f"meta mark . {family.flow} . {family.named_ttl}" if name == ENTERING else f"meta oif . {family.flow}"


def tally(family: AddressFamily, name: str) -> str:
    """A full set cuts its rule short, so nothing that matters may follow it there."""
    return f"update @{family.named(name)} {{ {_flow_key(family, name)} counter }}"


def count(reason: str) -> str:
    assert reason in REASONS
    return f"counter name data_{reason}"


def forwarded_counter(ifindex: int) -> str:
    """It has a name, so that it outlives the rules that refer to it."""
    return f"forwarded_{ifindex}"


def count_forwarded(ifindex: int) -> str:
    return f"counter name {forwarded_counter(ifindex)}"


def note(family: AddressFamily, reason: DropReason, ifindex: int) -> str:
    """It must end its rule, which a full set would cut short. The mark stands in for the interface."""
    return f"meta mark set {ifindex} update @{family.named(reason)} {{ meta mark . {family.flow} }}"


def declare_counters(table: NftTable) -> Iterator[str]:
    return (table.add("counter", name) for name in DROP_COUNTERS)


def declare_dropped_flows(table: NftTable, family: AddressFamily, reason: DropReason) -> str:
    key = f"type mark . {family.address_type} . {family.address_type}"
    return table.dynamic_set(family.named(reason), key, MOST_DROPPED_FLOWS, f"{DROP_LASTS}s")


def declare_flow_sets(table: NftTable, family: AddressFamily) -> Iterator[str]:
    yield from (declare_dropped_flows(table, family, reason) for reason in ALWAYS_NOTED)
    for name in (ENTERING, DELIVERED):
        key = f"typeof {_flow_key(family, name)}"
        yield table.dynamic_set(family.named(name), key, MOST_COUNTED_FLOWS, f"{FLOW_LASTS}s")


def drop_chains(table: NftTable, family: AddressFamily, ifindexes: list[int]) -> Iterator[str]:
    for ifindex in ifindexes:
        expired = f"{count('ttl_expired')} {note(family, DropReason.TTL_EXPIRED, ifindex)}"
        yield from table.chain(family.named(f"expired_{ifindex}"), [expired, "drop"])
        # One that was not meant to leave its link has lost nothing.
        noted = f"{family.ttl} != 0 {note(family, DropReason.BAD_SOURCE, ifindex)}"
        yield from table.chain(family.named(f"bad_source_{ifindex}"), [count("bad_source"), noted, "drop"])
