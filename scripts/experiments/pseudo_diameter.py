"""The routing tables, the ranking, and scoped against plain flooding: all from the running protocol."""

from statistics import fmean

import networkx

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.display.table import table
from coretree.tools.topology.formats import topohub
from experiments.common import converged, each_of, graph_of, percent, routers_of, zoo


def scoped_messages(sim: Sim) -> list[int]:
    """The messages in one broadcast from each router. No command asks for one, so this reaches into the routers."""
    counts = []
    for node in sim.network.topology.routers:
        before = sim.network.counters()["sent_Advert"]
        sim.network.routers[node].advertise_again()
        sim.wait(0.01)
        counts.append(sim.network.counters()["sent_Advert"] - before)
    return counts


def flooding_messages(sim: Sim) -> int:
    """The origin sends on every link, and each other router on all but the one that it heard by."""
    routers = routers_of(sim)
    return sum(len(sim.show(router, "neighbors")) for router in routers) - (len(routers) - 1)


def _on_one_network(key: str) -> tuple[float, bool]:
    """The share of messages that scoping saves, and whether losing the primary splits it."""
    sim = converged(blueprint := topohub.load(key))
    routers = routers_of(sim)
    saving = 1 - fmean(scoped_messages(sim)) / flooding_messages(sim)
    primary = sim.network.name_of(sim.show(routers[0], "status")["primary"])
    return saving, routers.index(primary) + 1 in networkx.articulation_points(graph_of(blueprint))


def run(quick: bool, where: Where) -> None:
    sim = converged("example")
    routers = routers_of(sim)
    costs = ([router, *(route["cost"] for route in sim.show(router, "routes"))] for router in routers)
    print(table(["cost", *routers], costs))
    print("\nRanking:", ", ".join(f"{row['name']} {row['pd']}" for row in sim.show("A", "cores")))
    print("Messages in a scoped broadcast from A to H:", scoped_messages(sim))
    print("Messages in plain flooding:", flooding_messages(sim))
    savings, splits = zip(*each_of(_on_one_network, zoo(quick), where), strict=True)
    print(f"On {len(savings)} Topology Zoo networks, scoping saves {percent(savings)} of messages.")
    print(f"Losing the primary splits {sum(splits)} of them.")
