"""The sets in which packets count themselves, as they come from hosts and as they are delivered."""

from collections.abc import Iterator

from coretree.linux.ruleset.dialects import Dialect
from coretree.linux.ruleset.syntax import NftTable
from coretree.protocol.hosts.traffic import FLOW_LASTS, MOST_COUNTED_FLOWS
from coretree.wire.addresses import IPV4

ENTERING, DELIVERED = "entering", "delivered"


def _key(dialect: Dialect, name: str) -> str:
    """Packets enter by way of the loopback, so there the mark stands in for the interface."""
    ttl = "ip ttl" if dialect.family is IPV4 else "ip6 hoplimit"
    return f"meta mark . {dialect.flow} . {ttl}" if name == ENTERING else f"meta oif . {dialect.flow}"


def tally(dialect: Dialect, name: str) -> str:
    """A full set cuts its rule short, so nothing that matters may follow it there."""
    return f"update @{dialect.named(name)} {{ {_key(dialect, name)} counter }}"


def declare_traffic(table: NftTable, dialect: Dialect) -> Iterator[str]:
    for name in (ENTERING, DELIVERED):
        key = f"typeof {_key(dialect, name)}"
        yield table.noticing_set(dialect.named(name), key, MOST_COUNTED_FLOWS, f"{FLOW_LASTS}s")
