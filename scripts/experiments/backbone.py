"""The backbone paper's Table 2: tree cost and branching on random networks where every router has a member."""

from collections import Counter, defaultdict
from random import Random
from statistics import fmean

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.compare.estimates import estimate
from coretree.tools.display.table import table
from coretree.tools.topology.generators import random_graph
from experiments.common import Shape, converged, each_of

CORES = (2, 5, 7, 10)


def _trees(sim: Sim) -> dict[str, list[Shape]]:
    """Those in use, by their kind."""
    cost: Counter[str] = Counter()
    branches: Counter[str] = Counter()
    for router in sim.network.topology.routers:
        for tree in (tree for tree in sim.show(router.name, "trees") if tree["state"] == "in use"):
            cost[tree["tree"]] += sum(port.cost for port in router.ports if port.interface == tree["interface"])
            branches[tree["tree"]] = max(branches[tree["tree"]], len(tree["children"]) + bool(tree["parent"]))
    kinds = defaultdict(list)
    for key in cost:
        kinds[key.partition("/")[0]].append(Shape(cost[key], branches[key]))
    return kinds


def _on_one_network(job: tuple[int, int, int]) -> dict[str, Shape]:
    """By scheme. Costs are percentages of the first's."""
    seed, routers, count = job
    blueprint = random_graph(routers, Random(seed))
    paper = _trees(converged(blueprint, placement="degree", cores=count, mode="hash"))
    chance = _trees(converged(blueprint, placement="random", placement_seed=seed, cores=count, mode="hash"))
    found = {
        "hashed CBT, random cores": chance["shortest"],
        "hashed CBT, highest degree": paper["shortest"],
        "backbone, highest degree": paper["backbone"],
        "backbone, random cores": chance["backbone"],
        "backbone, lowest Pd": _trees(converged(blueprint, cores=count))["backbone"],
        "backbone, k-median": _trees(converged(blueprint, cores=count, placement="median"))["backbone"],
    }
    baseline = fmean(tree.cost for tree in chance["shortest"])
    return {
        name: Shape(100 * fmean(tree.cost for tree in trees) / baseline, fmean(tree.most_branches for tree in trees))
        for name, trees in found.items()
    }


def run(quick: bool, where: Where) -> None:
    counts = CORES[1:2] if quick else CORES
    jobs = [(seed, 12 if quick else 100, count) for seed in range(1 if quick else 8) for count in counts]
    results = each_of(_on_one_network, jobs, where)
    by_count = [results[first :: len(counts)] for first in range(len(counts))]
    for figure, title in enumerate(("tree cost", "most branches")):
        rows = (
            [name, *(estimate([each[name][figure] for each in found]) for found in by_count)] for name in results[0]
        )
        print(table([title, *(f"C = {count}" for count in counts)], rows), "\n")
