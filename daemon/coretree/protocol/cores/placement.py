"""Chooses the core set, and the core that each one's stretch of the backbone heads for."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from heapq import nlargest

from coretree.protocol.common.rendezvous import rendezvous_weight
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.slices import Work
from coretree.protocol.cores.election import Rank
from coretree.wire.addresses import RouterId
from coretree.wire.messages import CoreRow

# The placements that need the primary's survey.
SURVEYED = ("median", "degree")


def place_cores(settings: Settings, ranking: Sequence[Rank], surveyed: Sequence[RouterId]) -> tuple[CoreRow, ...]:
    """The first core is the backbone's root. The ranking fills in for cores that are missing or draining."""
    pd = dict([rank for rank in ranking if not rank.is_draining] or ranking[:1])
    if settings.placement == "static" and (alive := [core for core in settings.static_cores if core in pd]):
        return tuple(CoreRow(core, pd[core], toward) for core, toward in _static_backbone(settings, alive).items())
    preferred = [core for core in surveyed if core in pd] if settings.placement in SURVEYED else []
    if settings.placement == "random":
        preferred = nlargest(settings.cores, pd, key=partial(rendezvous_weight, settings.placement_seed))
    cores = list(dict.fromkeys([*preferred, *pd]))[: settings.cores]
    return tuple(CoreRow(core, pd[core], cores[0]) for core in cores)


def _static_backbone(settings: Settings, alive: list[RouterId]) -> dict[RouterId, RouterId]:
    """Walks the listed edges outward from the root. A dead core's neighbours head for the live one behind it."""
    adjacent: dict[RouterId, set[RouterId]] = {core: set() for core in settings.static_cores}
    for one, other in settings.backbone:
        adjacent[one].add(other)
        adjacent[other].add(one)
    root = alive[0]
    toward: dict[RouterId, RouterId] = {}
    # A core that no edge leads to heads for the root.
    for start in alive:
        frontier = [] if start in toward else [(start, root)]
        for core, target in frontier:
            toward[core] = target
            onward = [c for c in settings.static_cores if c in adjacent[core] and c not in toward]
            frontier += [(c, core if core in alive else target) for c in onward]
    return {core: target for core, target in toward.items() if core in alive}


def by_degree(neighbors: Mapping[RouterId, Collection[RouterId]]) -> list[RouterId]:
    """Those with the most neighbours first (the backbone paper, IV), and then the highest id."""
    return sorted(neighbors, key=lambda router: (len(neighbors[router]), router), reverse=True)


def next_median(costs: Mapping[RouterId, Mapping[RouterId, int]], chosen: Sequence[RouterId]) -> Work[RouterId]:
    """Greedy k-median: the router that most lowers the sum of distances to the nearest core (ties: highest id)."""
    nearest = {router: min(costs[core][router] for core in chosen) for router in costs}
    totals = {}
    for candidate in costs.keys() - chosen:
        totals[candidate] = sum(min(cost, nearest[router]) for router, cost in costs[candidate].items())
        yield 5 * len(costs)
    return min(totals, key=lambda router: (totals[router], -router))
