"""The sides of a partition, and whose ranking the page shows for each."""

from collections import Counter

from coretree.tools.report.moment import Moment
from coretree.tools.topology.model import RouterNode
from coretree.wire.addresses import dotted


def sides_of(moment: Moment) -> list[list[RouterNode]]:
    """The largest first. They follow from the links, since routes differ for a while after any failure."""
    parts, running = moment.conditions.partitions, moment.running
    if len(parts) > 1 and "unmanaged" in moment.conditions.daemons.values():
        parts = _joined_by_routes(moment)
    sides = ([router for router in part if router in running] for part in parts)
    return sorted(filter(None, sides), key=len, reverse=True)


def _joined_by_routes(moment: Moment) -> list[list[RouterNode]]:
    """Only routes show whether the user's own daemon leads from one part to another."""
    from networkx.utils import UnionFind  # slow to import, and most runs make no page

    joined, by_id = UnionFind(), {dotted(router.id): router for router in moment.running}
    for part in moment.conditions.partitions:
        joined.union(*part)
    for router, state in moment.running.items():
        joined.union(router, *(by_id[row[0]] for row in state["routes"] if row[0] in by_id))
    return sorted((sorted(part, key=lambda router: router.id) for part in joined.to_sets()), key=lambda p: p[0].id)


def leader_of(side: list[RouterNode], moment: Moment) -> RouterNode:
    """The router that most of the side rank first among them. One that has just started ranks only itself."""
    by_id = {dotted(router.id): router for router in side}
    votes: Counter[RouterNode] = Counter()
    for router in side:
        ranking = moment.states[router]["ranking"]
        votes[next((by_id[each] for each, _ in ranking if each in by_id), router)] += len(ranking)
    return votes.most_common(1)[0][0]
