"""Why the rules drop a packet. Each reason has a counter, and those that a sender could mend a set of flows too."""

from collections.abc import Iterator

from coretree.linux.ruleset.dialects import Dialect
from coretree.linux.ruleset.syntax import NftTable
from coretree.protocol.hosts.drops import DROP_LASTS, DropReason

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
MOST_FLOWS = 256


def count(reason: str) -> str:
    assert reason in REASONS
    return f"counter name data_{reason}"


def note(dialect: Dialect, reason: DropReason, ifindex: int) -> str:
    """It must end its rule, which a full set would cut short. The mark stands in for the interface."""
    return f"meta mark set {ifindex} update @{dialect.named(reason)} {{ meta mark . {dialect.flow} }}"


def declare_counters(table: NftTable) -> Iterator[str]:
    return (table.add("counter", f"data_{reason}") for reason in REASONS)


def declare_drops(table: NftTable, dialect: Dialect) -> Iterator[str]:
    key = f"type mark . {dialect.address_type} . {dialect.address_type}"
    return (table.noticing_set(dialect.named(reason), key, MOST_FLOWS, f"{DROP_LASTS}s") for reason in DropReason)


def drop_chains(table: NftTable, dialect: Dialect, ifindexes: list[int]) -> Iterator[str]:
    for ifindex in ifindexes:
        expired = f"{count('ttl_expired')} {note(dialect, DropReason.TTL_EXPIRED, ifindex)}"
        yield from table.chain(dialect.named(f"expired_{ifindex}"), [expired, "drop"])
        # One that was not meant to leave its link has lost nothing.
        noted = f"{dialect.ttl} != 0 {note(dialect, DropReason.BAD_SOURCE, ifindex)}"
        yield from table.chain(dialect.named(f"bad_source_{ifindex}"), [count("bad_source"), noted, "drop"])
