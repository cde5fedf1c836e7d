from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx

from coretree.inputs.toml import Section
from coretree.tools.display.progress import progress
from coretree.tools.scenario.driver import Driver
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.graphs import read_topohub, topohub_keys
from coretree.tools.topology.layout import lay_out


def converged(blueprint: Blueprint, **settings: Any) -> Simulation:
    simulation = Simulation(lay_out(blueprint, [(Section(settings, "experiment"), Path())]))
    Driver(simulation).converge()
    return simulation


def zoo(quick: bool) -> Iterator[Blueprint]:
    """The Topology Zoo's networks of ten routers or more."""
    keys = [key for key in topohub_keys() if key.startswith("topozoo/")]
    blueprints = map(read_topohub, progress(keys[:3] if quick else keys, "Topology Zoo"))
    return (blueprint for blueprint in blueprints if len(blueprint.routers) >= 10)


def graph_of(blueprint: Blueprint) -> Any:
    """Routers are numbered from 1, in the order of their ids."""
    number = {router.name: index for index, router in enumerate(blueprint.routers, 1)}
    graph = networkx.Graph()
    graph.add_nodes_from(number.values())
    graph.add_weighted_edges_from((number[link.one], number[link.other], link.cost) for link in blueprint.links)
    return graph


def distances(graph: Any) -> dict[int, dict[int, int]]:
    return dict(networkx.all_pairs_dijkstra_path_length(graph))
