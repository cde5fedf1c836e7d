"""Which core each sender picks, and what that does to its worst delay."""

from statistics import fmean

from coretree.tools.display.table import table
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import follow
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.generators import example
from coretree.wire.addresses import Group
from experiments.common import converged, zoo

GROUPS = {"single": "239.1.0.1", "locality": "239.2.0.1"}


def _everyone_joined(blueprint: Blueprint) -> Simulation:
    simulation = converged(blueprint, group=[{"range": group, "mode": mode} for mode, group in GROUPS.items()])
    for host in simulation.topology.hosts:
        for group in GROUPS.values():
            simulation.set_membership(host, Group.parse_routable(group), True)
    simulation.wait(0.1)
    return simulation


def run(quick: bool) -> None:
    simulation = _everyone_joined(example())
    rows = []
    for router in simulation.topology.routers:
        cost = {route["id"]: route["cost"] for route in simulation.ask(router, "routes")}
        estimates = [core["pd"] + cost[core["id"]] for core in simulation.ask(router, "cores") if core["core"]]
        chosen = simulation.ask(router, "group", GROUPS["locality"])["send_to"][0]
        rows.append([router.name, *estimates, simulation.name_of(chosen)])
    cores = simulation.ask(simulation.topology.routers[0], "status")["cores"]
    print(table(["sender", *(f"by {simulation.name_of(core)}" for core in cores), "sends to"], rows))
    moved, gains = [], []
    for blueprint in zoo(quick):
        simulation = _everyone_joined(blueprint)
        for host in simulation.topology.hosts:
            cores = [simulation.ask(host.routers[0], "group", group)["send_to"] for group in GROUPS.values()]
            spreads = (
                follow(simulation.routers, simulation.ports, host, Group.parse_routable(g)) for g in GROUPS.values()
            )
            single, locality = (max(spread.costs.values()) for spread in spreads)
            moved.append(cores[0] != cores[1])
            gains += [1 - locality / single] if moved[-1] else []
    print(f"\nOn the Topology Zoo, {fmean(moved):.0%} of {len(moved)} senders leave the primary.")
    print(f"Their worst delay falls by {fmean(gains or [0]):.1%} on average.")
