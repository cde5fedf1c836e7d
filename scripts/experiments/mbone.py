"""The backbone paper's Figs. 4 and 5: tree cost and branching as a group grows.

Its MBONE map is not at hand. It had 32 routers, none with a single link, and either 80 links or a mean degree of 2.5:
the paper gives both. So two kinds of network stand in for it.
"""

from collections import Counter
from collections.abc import Callable
from itertools import starmap
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

import networkx

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.compare.estimates import estimate
from coretree.tools.display.table import table
from coretree.tools.topology.blueprint import Blueprint, LinkSpec, RouterSpec
from coretree.tools.topology.formats import topohub
from coretree.tools.topology.generators import random_graph
from experiments.common import Shape, converged, each_of, graph_of, zoo

ROUTERS, LINKS = 32, 80
ZOO_SIZES = range(ROUTERS - 6, ROUTERS + 7)
# 20 networks of each kind, with five groups of each size, make the paper's 100 runs.
RANDOM_NETWORKS, GROUPS = 20, 5
USERS = (2, 4, 8, 16, 26)
CORES = (2, 3, 4, 5)
BASELINE = "CBT, random cores"


class Job(NamedTuple):
    graph: Any
    seed: int
    users: tuple[int, ...] = USERS
    cores: tuple[int, ...] = CORES


def _zoo_without_leaves() -> list[Any]:
    graphs = (networkx.k_core(graph_of(topohub.load(key)), 2) for key in zoo(quick=False))
    return [graph for graph in graphs if len(graph) in ZOO_SIZES]


def _random_without_leaves(routers: int, links: int, rng: Random) -> Any:
    while True:
        graph = graph_of(random_graph(routers, rng, degree=2 * links / routers))
        if graph.size() == links and min(degree for _, degree in graph.degree) > 1:
            return graph


def _shapes(sim: Sim, groups: dict[str, list[str]]) -> list[Shape]:
    """The means for each size of group. Every user is a member, so one's packets cross all of the tree."""
    for group, users in groups.items():
        sim.do(f"join {' '.join(users)} {group}", f"stream {users[0]} {group} rate=0.5")
    sim.wait(0.5)
    found: dict[int, list[Shape]] = {}
    for group, users in groups.items():
        tree = sim.figures(group)
        assert not tree.undelivered
        branches = Counter(router for link in tree.link_loads for router in link.split("-"))
        found.setdefault(len(users), []).append(Shape(tree.tree_cost, max(branches.values())))
    return [Shape(*map(fmean, zip(*shapes, strict=True))) for shapes in found.values()]


def _on_one_network(job: Job) -> dict[str, list[Shape]]:
    rng = Random(job.seed)
    links = [LinkSpec(f"R{one}", f"R{other}", rng.randint(1, 10)) for one, other in job.graph.edges]
    blueprint = Blueprint("mbone", [RouterSpec(f"R{number}") for number in job.graph], links)
    routers = [router.name for router in blueprint.routers]
    groups = {
        f"239.{size}.{number}.{rng.randrange(256)}": rng.sample(routers, size)
        for size in job.users
        for number in range(GROUPS)
    }
    hashed = {"mode": "hash", "cores": max(job.cores), "placement_seed": job.seed}
    schemes: dict[str, dict[str, Any]] = {
        BASELINE: {"placement": "random", **hashed},
        "CBT, highest degree": {"placement": "degree", **hashed},
        **{f"backbone, C = {count}": {"placement": "degree", "cores": count} for count in job.cores},
    }
    return {name: _shapes(converged(blueprint, **settings), groups) for name, settings in schemes.items()}


def _print_figures(title: str, jobs: list[Job], where: Where) -> None:
    sizes = jobs[0].users
    networks = [
        {name: dict(zip(sizes, starmap(Shape, shapes), strict=True)) for name, shapes in each.items()}
        for each in each_of(_on_one_network, jobs, where)
    ]
    routers, links = fmean(len(job.graph) for job in jobs), fmean(job.graph.size() for job in jobs)
    print(f"{len(jobs)} {title}, with {routers:.1f} routers and {links:.1f} links on average\n")
    figures: dict[str, Callable[[dict[str, dict[int, Shape]], str, int], float]] = {
        "Fig. 4: tree cost": lambda each, name, size: each[name][size].cost,
        f"{BASELINE} = 100": lambda each, name, size: 100 * each[name][size].cost / each[BASELINE][size].cost,
        "Fig. 5: most branches": lambda each, name, size: each[name][size].most_branches,
    }
    for heading, figure in figures.items():
        rows = (
            [name, *(estimate([figure(each, name, size) for each in networks]) for size in sizes)]
            for name in networks[0]
        )
        print(table([heading, *(f"{size} users" for size in sizes)], rows), "\n")


def run(quick: bool, where: Where) -> None:
    if quick:
        _print_figures("small network", [Job(_random_without_leaves(6, 8, Random(0)), 0, (2, 6), (2,))], where)
        return
    drawn = [_random_without_leaves(ROUTERS, LINKS, Random(seed)) for seed in range(RANDOM_NETWORKS)]
    for title, graphs in (("Zoo networks less their leaves", _zoo_without_leaves()), ("random networks", drawn)):
        _print_figures(title, [Job(graph, seed) for seed, graph in enumerate(graphs)], where)
