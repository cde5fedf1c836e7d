"""The Broadcast Matrix (the traffic-concentration paper, III.A): how each router would load the links as a core.

Row v counts, for each link, the routers whose path to v crosses it. The settings say which routers count, and what
each link's column is multiplied by.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.settings import Settings, kbps
from coretree.protocol.common.slices import Work
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Table, WeightRow

# Weights are whole numbers, so that sets of cores that tie on paper tie here.
WIDEST_WEIGHT = 1000
# A link of unknown capacity counts as ten times the widest.
UNKNOWN_WEIGHT = 100

Link = tuple[RouterId, RouterId]


class MatrixTerms(NamedTuple):
    # None counts every router.
    counted: Container[RouterId] | None = None
    weight: Callable[[Link], int] = lambda link: 1


PLAIN = MatrixTerms()


def _is_plain(settings: Settings) -> bool:
    return (settings.spread_counts, settings.spread_weights) == (Settings.spread_counts, Settings.spread_weights)


def with_terms(table: Table, settings: Settings, neighbors: Iterable[Neighbor]) -> Table:
    """Adds what these settings need to know of this router. Of parallel links, the last one given counts."""
    if _is_plain(settings):
        return table
    rows = {each.id: WeightRow(each.cost, kbps(each.interface.settings.capacity_mbps)) for each in neighbors}
    return replace(table, links=tuple(rows[router] for router in table.neighbors), has_hosts=settings.has_hosts)


def have_terms(tables: Iterable[Table], settings: Settings) -> bool:
    """A table that was sent under other settings may not."""
    return _is_plain(settings) or all(len(table.links) == len(table.neighbors) for table in tables)


def terms_of(tables: Mapping[RouterId, Table], settings: Settings) -> MatrixTerms:
    with_hosts = {router for router, table in tables.items() if table.has_hosts}
    counted = with_hosts if with_hosts and settings.spread_counts == "with_hosts" else None
    if settings.spread_weights == "none":
        return MatrixTerms(counted)
    ends: dict[Link, list[WeightRow]] = {}
    for router, table in tables.items():
        for neighbor, row in zip(table.neighbors, table.links, strict=True):
            ends.setdefault(_link(router, neighbor), []).append(row)
    weights = _by_cost(ends) if settings.spread_weights == "cost" else _by_bandwidth(ends)
    # Tables that were sent at different times may have a path over a link that neither end lists.
    return MatrixTerms(counted, lambda link: weights.get(link, 0))


def _by_cost(ends: Mapping[Link, list[WeightRow]]) -> dict[Link, int]:
    """A shared tree carries traffic both ways, so both ends' costs count."""
    return {link: rows[0].cost + rows[-1].cost for link, rows in ends.items()}


def _by_bandwidth(ends: Mapping[Link, list[WeightRow]]) -> dict[Link, int]:
    """In inverse proportion to the narrower end, so that a load becomes a share of the capacity."""
    widths = {link: min(filter(None, (row.capacity_kbps for row in rows)), default=0) for link, rows in ends.items()}
    widest = max(widths.values(), default=0)
    return {link: round(WIDEST_WEIGHT * widest / own) if own else UNKNOWN_WEIGHT for link, own in widths.items()}


def _link(one: RouterId, other: RouterId) -> Link:
    return min(one, other), max(one, other)


def broadcast_matrix(
    next_hops: Mapping[RouterId, Mapping[RouterId, RouterId]], terms: MatrixTerms = PLAIN
) -> Work[dict[RouterId, list[int]]]:
    """`next_hops[r][v]` is r's next hop toward v. Links that no path uses get no column."""
    columns: dict[Link, int] = {}
    usage: dict[RouterId, dict[int, int]] = {}
    counts = {router: int(terms.counted is None or router in terms.counted) for router in next_hops}
    for target in next_hops:
        behind: dict[RouterId, list[RouterId]] = {}
        for router, table in next_hops.items():
            if router != target:
                behind.setdefault(table[target], []).append(router)
        order = [target]
        for router in order:
            order += behind.get(router, ())
        crossing = dict(counts)
        row = usage[target] = {}
        for router in reversed(order[1:]):
            hop = next_hops[router][target]
            crossing[hop] += crossing[router]
            row[columns.setdefault(_link(router, hop), len(columns))] = crossing[router]
        yield 30 * len(next_hops)
    matrix, weights = {}, list(map(terms.weight, columns))
    for target, row in usage.items():
        matrix[target] = [row.get(column, 0) * weight for column, weight in enumerate(weights)]
        yield len(columns)
    return matrix
