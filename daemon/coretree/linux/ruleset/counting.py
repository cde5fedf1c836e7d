"""What the rules count: flows as they enter and are delivered, and drops by their reason.

Each reason has a counter, and those that a sender could mend a set of flows too.
"""

from collections.abc import Iterator

from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import NftTable
from coretree.protocol.hosts.drops import DROP_LASTS, DropReason
from coretree.protocol.hosts.traffic import FLOW_LASTS, MOST_COUNTED_FLOWS
from coretree.wire.addresses import IPV4

ENTERING, DELIVERED = "entering", "delivered"
REASONS = (
    *DropReason,
    "wrong_way",
    "boundary",
    "not_forwarder",
    "no_receivers",
    "source_filtered",
    "second_copy",
    "unfiltered",
)
MOST_DROPPED_FLOWS = 256


def _flow_key(family: AddressFamily, name: str) -> str:
    """Packets enter by way of the loopback, so there the mark stands in for the interface."""
    ttl = "ip ttl" if family.version is IPV4 else "ip6 hoplimit"
    return f"meta mark . {family.flow} . {ttl}" if name == ENTERING else f"meta oif . {family.flow}"


def tally(family: AddressFamily, name: str) -> str:
    """A full set cuts its rule short, so nothing that matters may follow it there."""
    return f"update @{family.named(name)} {{ {_flow_key(family, name)} counter }}"


def count(reason: str) -> str:
    assert reason in REASONS
    return f"counter name data_{reason}"


def note(family: AddressFamily, reason: DropReason, ifindex: int) -> str:
    """It must end its rule, which a full set would cut short. The mark stands in for the interface."""
    return f"meta mark set {ifindex} update @{family.named(reason)} {{ meta mark . {family.flow} }}"


def declare_counters(table: NftTable) -> Iterator[str]:
    return (table.add("counter", f"data_{reason}") for reason in REASONS)


def declare_flow_sets(table: NftTable, family: AddressFamily) -> Iterator[str]:
    for reason in DropReason:
        key = f"type mark . {family.address_type} . {family.address_type}"
        yield table.dynamic_set(family.named(reason), key, MOST_DROPPED_FLOWS, f"{DROP_LASTS}s")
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
