"""Table 2: tree cost and branching on random networks where every router has a member. `mbone` has Figs. 4 and 5."""

from collections import Counter, defaultdict
from random import Random
from statistics import fmean

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.compare.estimates import estimate
from coretree.tools.display.table import table
from coretree.tools.topology.generators import random_graph
from experiments import mbone
from experiments.common import converged, each_of

CORES = (2, 5, 7, 10)


def _trees(sim: Sim) -> dict[str, list[tuple[int, int]]]:
    """For each kind of tree in use: the cost and the most branches of each one."""
    cost: Counter[str] = Counter()
    branches: Counter[str] = Counter()
    for router in sim.network.topology.routers:
        for tree in (tree for tree in sim.show(router.name, "trees") if tree["state"] == "in use"):
            cost[tree["tree"]] += sum(port.cost for port in router.ports if port.interface == tree["interface"])
            branches[tree["tree"]] = max(branches[tree["tree"]], len(tree["children"]) + bool(tree["parent"]))
    kinds = defaultdict(list)
    for key in cost:
        kinds[key.partition("/")[0]].append((cost[key], branches[key]))
    return kinds


def _on_one_network(job: tuple[int, int, int]) -> dict[str, tuple[float, float]]:
    """For each scheme: its tree's cost as a percentage of the first's, and its most branches."""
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
    baseline = fmean(cost for cost, _ in chance["shortest"])
    return {
        name: (100 * fmean(cost for cost, _ in trees) / baseline, fmean(most for _, most in trees))
        for name, trees in found.items()
    }


def run(quick: bool, where: Where) -> None:
    mbone.run(quick, where)
    print("Table 2\n")
    counts = CORES[1:2] if quick else CORES
    jobs = [(seed, 12 if quick else 100, count) for seed in range(1 if quick else 8) for count in counts]
    results = each_of(_on_one_network, jobs, where)
    by_count = [results[first :: len(counts)] for first in range(len(counts))]
    for figure, title in enumerate(("tree cost", "most branches")):
        rows = (
            [name, *(estimate([each[name][figure] for each in found]) for found in by_count)] for name in results[0]
        )
        print(table([title, *(f"C = {count}" for count in counts)], rows), "\n")
