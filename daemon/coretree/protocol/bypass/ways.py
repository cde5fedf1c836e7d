"""Finds the cheapest way round each link, from all routers' reports."""

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coretree.protocol.common.slices import Work
from coretree.wire.addresses import RouterId
from coretree.wire.messages import TokenRow

# A ring has as many bypasses as links, and each crosses nearly all of it.
MOST_HOPS = 64
_WORK_PER_ARC = 20

# Each hop is the token that its first router made up for its second.
Way = tuple[int, ...]
# By the token of the adjacency that each protects.
Ways = dict[int, Way]


class _Arc(NamedTuple):
    near: TokenRow
    far: TokenRow
    # Both directions' together, since a bypass serves both.
    cost: int
    mtu: int


def _arcs(reports: Mapping[RouterId, Sequence[TokenRow]]) -> dict[RouterId, list[_Arc]]:
    """Only an adjacency that both ends report counts."""
    rows = {(router, row.neighbor, row.token, row.their_token): row for router in reports for row in reports[router]}
    return {
        router: [
            _Arc(near, far, near.cost + far.cost, min(near.mtu, far.mtu))
            for near in own
            if (far := rows.get((near.neighbor, router, near.their_token, near.token)))
        ]
        for router, own in reports.items()
    }


def _way_round(arcs: Mapping[RouterId, list[_Arc]], protected: _Arc) -> Work[Way]:
    """Dijkstra's search. The way uses neither of the link's two ports, so that it outlasts either's loss on a LAN.

    Only its ends can fragment a packet. So its first and last links must have the same MTU, and no other a smaller.
    """
    start, goal = protected.far.neighbor, protected.near.neighbor
    firsts = (arc for arc in arcs[start] if arc.near.ifindex != protected.near.ifindex)
    lasts = {arc.mtu for arc in arcs[goal] if arc.near.ifindex != protected.far.ifindex}
    # Ties go by routers and interfaces, so that a way stays as it is when other adjacencies come and go.
    frontier: list[tuple[int, int, RouterId, int, int, Way]] = sorted(
        (arc.cost, 1, arc.near.neighbor, arc.far.ifindex, arc.mtu, (arc.near.token,))
        for arc in firsts
        if arc.mtu in lasts and (arc.near.neighbor, arc.far.ifindex) != (goal, protected.far.ifindex)
    )
    reached: set[tuple[RouterId, int]] = set()
    while frontier:
        cost, hops, router, _, mtu, way = heapq.heappop(frontier)
        if router == goal:
            return way
        if (router, mtu) in reached or hops == MOST_HOPS:
            continue
        reached.add((router, mtu))
        for near, far, more, arc_mtu in arcs[router]:
            if near.neighbor == goal:
                is_open = arc_mtu == mtu and far.ifindex != protected.far.ifindex
            else:
                is_open = arc_mtu >= mtu and near.neighbor != start and (near.neighbor, mtu) not in reached
            if is_open:
                heapq.heappush(frontier, (cost + more, hops + 1, near.neighbor, far.ifindex, mtu, (*way, near.token)))
        yield len(arcs[router]) * _WORK_PER_ARC
    return ()


def find_ways(reports: Mapping[RouterId, Sequence[TokenRow]]) -> Work[dict[RouterId, Ways]]:
    """For each router, those that it is to set up: of its links to routers with higher ids."""
    arcs = _arcs(reports)
    found: dict[RouterId, Ways] = {router: {} for router in reports}
    for router, own in arcs.items():
        for arc in own:
            if router < arc.near.neighbor and (way := (yield from _way_round(arcs, arc))):
                found[router][arc.near.token] = way
    return found
