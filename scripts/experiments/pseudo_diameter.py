"""The routing tables, the ranking, and scoped against plain flooding: all from the running protocol."""

from statistics import fmean

import networkx

from coretree.tools.batch.sweep import Where
from coretree.tools.display.table import table
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.formats import topohub
from coretree.tools.topology.generators import example
from experiments.common import converged, each_of, graph_of, percent, zoo


def scoped_messages(simulation: Simulation) -> list[int]:
    """The messages in one broadcast from each router."""
    counts = []
    for node in simulation.topology.routers:
        before = simulation.counters()["sent_Advert"]
        simulation.routers[node].advertise_again()
        simulation.wait(0.01)
        counts.append(simulation.counters()["sent_Advert"] - before)
    return counts


def flooding_messages(simulation: Simulation) -> int:
    """The origin sends on every link, and each other router on all but the one that it heard by."""
    return len(simulation.working_links()) - (len(simulation.topology.routers) - 1)


def _on_one_network(key: str) -> tuple[float, bool]:
    """The share of messages that scoping saves, and whether losing the primary splits it."""
    simulation = converged(blueprint := topohub.load(key))
    routers = simulation.topology.routers
    saving = 1 - fmean(scoped_messages(simulation)) / flooding_messages(simulation)
    primary = simulation.topology.by_id[simulation.ask(routers[0], "status")["primary"]]
    return saving, routers.index(primary) + 1 in networkx.articulation_points(graph_of(blueprint))


def run(quick: bool, where: Where) -> None:
    simulation = converged(example())
    routers = simulation.topology.routers
    costs = ([router.name, *(route["cost"] for route in simulation.ask(router, "routes"))] for router in routers)
    print(table(["cost", *(router.name for router in routers)], costs))
    print("\nRanking:", ", ".join(f"{row['name']} {row['pd']}" for row in simulation.ask(routers[0], "cores")))
    print("Messages in a scoped broadcast from A to H:", scoped_messages(simulation))
    print("Messages in plain flooding:", flooding_messages(simulation))
    savings, splits = zip(*each_of(_on_one_network, zoo(quick), where), strict=True)
    print(f"On {len(savings)} Topology Zoo networks, scoping saves {percent(savings)} of messages.")
    print(f"Losing the primary splits {sum(splits)} of them.")
