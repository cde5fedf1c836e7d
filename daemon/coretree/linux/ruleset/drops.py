"""Why the rules drop a packet. Each reason has a counter, and those that a sender could mend a set of flows too."""

from collections.abc import Iterator

from coretree.linux.ruleset.syntax import FLOW, NftTable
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


def note(reason: DropReason, ifindex: int) -> str:
    """It must end its rule, which a full set would cut short. The mark stands in for the interface."""
    return f"meta mark set {ifindex} update @{reason} {{ meta mark . {FLOW} }}"


def declare_drops(table: NftTable, ifindexes: list[int]) -> Iterator[str]:
    yield from (table.add("counter", f"data_{reason}") for reason in REASONS)
    for reason in DropReason:
        yield table.noticing_set(reason, "type mark . ipv4_addr . ipv4_addr", MOST_FLOWS, f"{DROP_LASTS}s")
    for ifindex in ifindexes:
        expired = f"{count('ttl_expired')} {note(DropReason.TTL_EXPIRED, ifindex)}"
        yield from table.chain(f"expired_{ifindex}", [expired, "drop"])
        # One that was not meant to leave its link has lost nothing.
        bad_source = [count("bad_source"), f"ip ttl != 0 {note(DropReason.BAD_SOURCE, ifindex)}", "drop"]
        yield from table.chain(f"bad_source_{ifindex}", bad_source)
