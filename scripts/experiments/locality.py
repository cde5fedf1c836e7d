"""Which core each sender picks, and what that does to its worst delay."""

from statistics import fmean

from coretree.tools.batch.sweep import Where
from coretree.tools.display.table import table
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats import topohub
from coretree.tools.topology.generators import example
from coretree.wire.addresses import Group
from experiments.common import converged, each_of, percent, zoo

GROUPS = {"single": "239.1.0.1", "locality": "239.2.0.1"}


def _everyone_joined(blueprint: Blueprint) -> Simulation:
    simulation = converged(blueprint, group=[{"range": group, "mode": mode} for mode, group in GROUPS.items()])
    for host in simulation.topology.hosts:
        for group in GROUPS.values():
            simulation.set_membership(host, Group.parse_routable(group), True)
    simulation.wait(0.1)
    return simulation


def _on_one_network(key: str) -> tuple[int, list[float]]:
    """The number of senders, and the share by which the worst delay falls for each that leaves the primary."""
    simulation, gains = _everyone_joined(topohub.load(key)), []
    for host in simulation.topology.hosts:
        cores = [simulation.ask(host.routers[0], "group", group)["send_to"] for group in GROUPS.values()]
        spreads = (follow(simulation.routers, simulation.ports, host, Group.parse(g)) for g in GROUPS.values())
        single, locality = (max(spread.costs.values()) for spread in spreads)
        gains += [1 - locality / single] if cores[0] != cores[1] else []
    return len(simulation.topology.hosts), gains


def run(quick: bool, where: Where) -> None:
    simulation = _everyone_joined(example())
    rows = []
    for router in simulation.topology.routers:
        cost = {route["id"]: route["cost"] for route in simulation.ask(router, "routes")}
        estimates = [core["pd"] + cost[core["id"]] for core in simulation.ask(router, "cores") if core["core"]]
        chosen = simulation.ask(router, "group", GROUPS["locality"])["send_to"][0]
        rows.append([router.name, *estimates, simulation.name_of(chosen)])
    cores = simulation.ask(simulation.topology.routers[0], "status")["cores"]
    print(table(["sender", *(f"by {simulation.name_of(core)}" for core in cores), "sends to"], rows))
    networks = each_of(_on_one_network, zoo(quick), where)
    moved = percent(len(gains) / senders for senders, gains in networks)
    print(f"\nOn {len(networks)} Topology Zoo networks, {moved} of senders leave the primary.")
    print(f"Their worst delay falls by {percent([fmean(gains) for _, gains in networks if gains] or [0])}.")
