"""Table 2: tree cost and branching on random networks where every router has a member."""

from collections import Counter, defaultdict
from random import Random
from statistics import fmean

from coretree.tools.display.progress import progress
from coretree.tools.display.table import table
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.generators import random_graph
from experiments.common import converged, graph_of

CORES = (2, 5, 7, 10)


def _trees(simulation: Simulation) -> dict[str, list[tuple[int, int]]]:
    """For each kind of tree in use: the cost and the most branches of each one."""
    cost: Counter[str] = Counter()
    branches: Counter[str] = Counter()
    for router in simulation.topology.routers:
        for tree in (tree for tree in simulation.ask(router, "trees") if tree["state"] == "in use"):
            cost[tree["tree"]] += sum(port.cost for port in router.ports if port.interface == tree["interface"])
            branches[tree["tree"]] = max(branches[tree["tree"]], len(tree["children"]) + bool(tree["parent"]))
    kinds = defaultdict(list)
    for key in cost:
        kinds[key.partition("/")[0]].append((cost[key], branches[key]))
    return kinds


def run(quick: bool) -> None:
    costs, branches = defaultdict(list), defaultdict(list)
    for seed in progress(range(1 if quick else 8), "networks"):
        blueprint = random_graph(12 if quick else 100, Random(seed))
        graph = graph_of(blueprint)
        by_degree = [f"R{number}" for number in sorted(graph, key=lambda router: (-graph.degree[router], -router))]
        for count in CORES:
            hashed = [{"range": "239.0.0.0/8", "mode": "hash"}]
            paper = _trees(converged(blueprint, placement="static", cores=by_degree[:count], group=hashed))
            anywhere = Random(seed).sample(by_degree, count)
            chance = _trees(converged(blueprint, placement="static", cores=anywhere, group=hashed))
            found = {
                "hashed CBT, random cores": chance["shortest"],
                "hashed CBT, highest degree": paper["shortest"],
                "backbone, highest degree": paper["backbone"],
                "backbone, lowest Pd": _trees(converged(blueprint, cores=count))["backbone"],
                "backbone, k-median": _trees(converged(blueprint, cores=count, placement="median"))["backbone"],
            }
            baseline = fmean(cost for cost, _ in chance["shortest"])
            for name, trees in found.items():
                costs[name, count].append(100 * fmean(cost for cost, _ in trees) / baseline)
                branches[name, count].append(fmean(most for _, most in trees))
    for title, figures, digits in (("tree cost", costs, 0), ("most branches", branches, 1)):
        names = dict.fromkeys(name for name, _ in figures)
        rows = ([name, *(round(fmean(figures[name, count]), digits) for count in CORES)] for name in names)
        print(table([title, *(f"C = {count}" for count in CORES)], rows), "\n")
