"""The two theorems, and the priorities on Waxman graphs, by the routers' own algorithm."""

from collections import Counter
from collections.abc import Callable
from itertools import cycle
from random import Random
from statistics import fmean
from typing import Any, TypeVar

import networkx

from coretree.protocol.common.settings import Settings
from coretree.protocol.common.slices import Work
from coretree.protocol.cores.broadcast_matrix import terms_of
from coretree.protocol.cores.priorities import priority_classes
from coretree.tools.batch.sweep import Where
from coretree.tools.compare.estimates import estimate
from coretree.tools.display.table import table
from coretree.tools.topology.generators import waxman
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Table, WeightRow
from experiments.common import converged, distances, each_of, graph_of, percent

_Result = TypeVar("_Result")

WITH_HOSTS, CAPACITIES_MBPS = 8, (100, 1000, 1000, 1000)


def _finish(work: Work[_Result]) -> _Result:
    while True:
        try:
            next(work)
        except StopIteration as finished:
            result: _Result = finished.value
            return result


def _next_hops(graph: Any) -> dict[RouterId, dict[RouterId, RouterId]]:
    cost = distances(graph)
    return {
        router: {
            target: min((link.get("weight", 1) + cost[hop][target], hop) for hop, link in graph[router].items())[1]
            for target in graph
        }
        for router in graph
    }


def _classes(graph: Any, alpha: float) -> list[list[RouterId]]:
    return _finish(priority_classes(_next_hops(graph), graph.adj, alpha))


def _busiest(
    next_hops: dict[RouterId, dict[RouterId, RouterId]],
    groups: list[list[RouterId]],
    cores: list[RouterId],
    weight: Callable[[frozenset[RouterId]], float] = lambda link: 1,
) -> float:
    """The most groups on one link, times its weight, when the cores take them in turn."""
    load: Counter[frozenset[RouterId]] = Counter()
    for members, core in zip(groups, cycle(cores)):
        links = set()
        for router in members:
            while router != core:
                links.add(frozenset((router, next_hops[router][core])))
                router = next_hops[router][core]
        load.update(links)
    return max(count * weight(link) for link, count in load.items())


def _on_one_graph(job: tuple[float, int]) -> tuple[int, bool, float]:
    """The top class's size, whether the top two are central, and the busiest link against that with random cores."""
    alpha, rng = job[0], Random(job[1])
    graph = networkx.Graph(graph_of(waxman(20, rng, degree=3)).edges)  # the paper counts hops
    top, *rest = _classes(graph, alpha)
    reach = networkx.eccentricity(graph)
    is_central = all(reach[router] <= min(reach.values()) + 1 for each in (top, *rest[:1]) for router in each)
    hops, groups = _next_hops(graph), [rng.sample(sorted(graph), 5) for _ in range(120)]
    chance = fmean(_busiest(hops, groups, rng.sample(sorted(graph), len(top))) for _ in range(10))
    return len(top), is_central, _busiest(hops, groups, top) / chance


def _with_other_matrices(seed: int) -> dict[str, float]:
    """For each setting: the busiest link by its own measure, against that with the default matrix."""
    rng = Random(seed)
    graph = graph_of(waxman(20, rng, degree=3))
    networkx.set_edge_attributes(graph, {ends: rng.choice(CAPACITIES_MBPS) for ends in graph.edges}, "mbps")
    routers, hops = sorted(graph), _next_hops(graph)
    with_hosts, tables = rng.sample(routers, WITH_HOSTS), {}
    for router, links in graph.adj.items():
        rows = tuple(WeightRow(link["weight"], 1000 * link["mbps"]) for link in links.values())
        tables[router] = Table(0, 0, tuple(links), (), links=rows, has_hosts=router in with_hosts)
    plain = _classes(graph, 2)[0]

    def ratio(settings: Settings, members: list[RouterId], weight: Callable[[frozenset[RouterId]], float]) -> float:
        top = _finish(priority_classes(hops, graph.adj, 2, terms_of(tables, settings)))[0]
        groups = [rng.sample(members, 5) for _ in range(120)]
        return _busiest(hops, groups, top, weight) / _busiest(hops, groups, plain, weight)

    def of_link(key: str, power: int) -> Callable[[frozenset[RouterId]], float]:
        return lambda link: graph.edges[tuple(link)][key] ** power

    return {
        "with_hosts: groups": ratio(Settings(spread_counts="with_hosts"), with_hosts, lambda link: 1),
        "cost: groups x cost": ratio(Settings(spread_weights="cost"), routers, of_link("weight", 1)),
        "bandwidth: groups / capacity": ratio(Settings(spread_weights="bandwidth"), routers, of_link("mbps", -1)),
    }


def run(quick: bool, where: Where) -> None:
    trees = [networkx.balanced_tree(arms, depth) for arms in (2, 3, 4) for depth in (1, 2, 3)]
    print(f"Radial trees whose top class is the centre alone: {sum(_classes(t, 2)[0] == [0] for t in trees)} of 9")
    complete = sum(len(_classes(networkx.complete_graph(size), 2)[0]) == size for size in range(3, 16))
    print(f"Complete graphs whose top class is every router: {complete} of 13")
    sim = converged("example", mode="spread")
    classes = sim.show("A", "group", "239.1.1.1")["classes"]
    print("Classes on example:", " > ".join(" ".join(map(sim.network.name_of, each)) for each in classes), "\n")
    rows = []
    for alpha in (1, 2):
        jobs = [(alpha, seed) for seed in range(3 if quick else 200)]
        sizes, central, ratios = zip(*each_of(_on_one_graph, jobs, where), strict=True)
        rows.append([alpha, len(sizes), estimate(sizes), percent(central), percent(ratios)])
    headings = ["alpha", "graphs", "top class", "top two within radius + 1", "busiest link, random cores = 100%"]
    print(table(headings, rows), "\n")
    graphs = each_of(_with_other_matrices, range(2 if quick else 200), where)
    others = (
        [name, percent(found := [each[name] for each in graphs]), sum(r < 1 for r in found), sum(r > 1 for r in found)]
        for name in graphs[0]
    )
    print(table(["setting: measure", "busiest link, default matrix = 100%", "graphs better", "worse"], others))
