"""The routing tables, the ranking, and scoped against plain flooding: all from the running protocol."""

from statistics import fmean

import networkx

from coretree.tools.display.table import table
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.generators import example
from experiments.common import converged, graph_of, zoo


def scoped_messages(simulation: Simulation) -> list[int]:
    """The messages in one broadcast from each router."""
    routers = [simulation.routers[node].router for node in simulation.topology.routers]
    counts = []
    for node in simulation.topology.routers:
        before = sum(router.show("counters").get("sent_Advert", 0) for router in routers)
        simulation.routers[node].advertise_again()
        simulation.wait(0.01)
        counts.append(sum(router.show("counters").get("sent_Advert", 0) for router in routers) - before)
    return counts


def flooding_messages(simulation: Simulation) -> int:
    """The origin sends on every link, and each other router on all but the one that it heard by."""
    return len(simulation.working_links()) - (len(simulation.topology.routers) - 1)


def run(quick: bool) -> None:
    simulation = converged(example())
    routers = simulation.topology.routers
    costs = ([router.name, *(route["cost"] for route in simulation.ask(router, "routes"))] for router in routers)
    print(table(["cost", *(router.name for router in routers)], costs))
    print("\nRanking:", ", ".join(f"{row['name']} {row['pd']}" for row in simulation.ask(routers[0], "cores")))
    print("Messages in a scoped broadcast from A to H:", scoped_messages(simulation))
    print("Messages in plain flooding:", flooding_messages(simulation))
    savings, split = [], 0
    for blueprint in zoo(quick):
        simulation = converged(blueprint)
        savings.append(1 - fmean(scoped_messages(simulation)) / flooding_messages(simulation))
        primary = simulation.topology.by_id[simulation.ask(simulation.topology.routers[0], "status")["primary"]]
        split += simulation.topology.routers.index(primary) + 1 in networkx.articulation_points(graph_of(blueprint))
    print(f"On {len(savings)} Topology Zoo networks, scoping saves {fmean(savings):.1%} of messages.")
    print(f"Losing the primary splits {split} of them.")
