"""Which core each sender picks, and what that does to its worst delay."""

from statistics import fmean

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.display.table import table
from experiments.common import converged, each_of, percent, routers_of, zoo

GROUPS = {"single": "239.1.0.1", "locality": "239.2.0.1"}


def _everyone_joined(topology: str) -> Sim:
    sim = converged(topology, group=[{"range": group, "mode": mode} for mode, group in GROUPS.items()])
    sim.do(*(f"join all {group}" for group in GROUPS.values()))
    sim.wait(0.1)
    return sim


def _on_one_network(key: str) -> tuple[int, list[float]]:
    """The number of senders, and the share by which the worst delay falls for each that leaves the primary."""
    sim, gains = _everyone_joined(key), []
    for router in (routers := routers_of(sim)):
        cores = [sim.show(router, "group", group)["send_to"] for group in GROUPS.values()]
        if cores[0] != cores[1]:
            single, locality = (sim.figures(group, [router]).worst_delay for group in GROUPS.values())
            assert single and locality
            gains.append(1 - locality / single)
    return len(routers), gains


def run(quick: bool, where: Where) -> None:
    sim = _everyone_joined("example")
    rows = []
    for router in routers_of(sim):
        cost = {route["id"]: route["cost"] for route in sim.show(router, "routes")}
        estimates = [core["pd"] + cost[core["id"]] for core in sim.show(router, "cores") if core["core"]]
        chosen = sim.show(router, "group", GROUPS["locality"])["send_to"][0]
        rows.append([router, *estimates, sim.network.name_of(chosen)])
    cores = [core["name"] for core in sim.show("A", "cores") if core["core"]]
    print(table(["sender", *(f"by {core}" for core in cores), "sends to"], rows))
    networks = each_of(_on_one_network, zoo(quick), where)
    moved = percent(len(gains) / senders for senders, gains in networks)
    print(f"\nOn {len(networks)} Topology Zoo networks, {moved} of senders leave the primary.")
    print(f"Their worst delay falls by {percent([fmean(gains) for _, gains in networks if gains] or [0])}.")
