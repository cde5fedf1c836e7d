from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import networkx

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where, sweep
from coretree.tools.compare.estimates import estimate
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats import topohub
from coretree.tools.topology.load import matching

_Job = TypeVar("_Job")


class Shape(NamedTuple):
    """Of a tree, or the means of several."""

    cost: float
    most_branches: float


def converged(topology: str | Blueprint, mode: str | None = None, **settings: Any) -> Sim:
    if mode:
        settings["group"] = [{"range": "239.0.0.0/8", "mode": mode}]
    return Sim(topology, settings, record=False)


def routers_of(sim: Sim) -> list[str]:
    return [router.name for router in sim.network.topology.routers]


def zoo(quick: bool) -> list[str]:
    """The Topology Zoo's networks of ten routers or more."""
    return [key for key in matching("topozoo/*")[: 3 if quick else None] if topohub.size(key)["routers"] >= 10]


def each_of(work: Callable[[_Job], Any], jobs: Sequence[_Job], where: Where) -> list[Any]:
    """The results come back as from JSON."""
    with sweep(work, jobs, where, "networks") as results:
        return results


def percent(shares: Iterable[float]) -> str:
    return f"{estimate([100 * share for share in shares])}%"


def graph_of(blueprint: Blueprint) -> Any:
    """Routers are numbered from 1, in the order of their ids."""
    number = {router.name: index for index, router in enumerate(blueprint.routers, 1)}
    graph = networkx.Graph()
    graph.add_nodes_from(number.values())
    graph.add_weighted_edges_from((number[link.one], number[link.other], link.cost) for link in blueprint.links)
    return graph


def distances(graph: Any) -> dict[int, dict[int, int]]:
    return dict(networkx.all_pairs_dijkstra_path_length(graph))
