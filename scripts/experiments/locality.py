"""Which core each sender picks, and what that does to its worst delay and to the cores' loads."""

from statistics import fmean
from typing import NamedTuple

from coretree.sim import Sim
from coretree.tools.batch.sweep import Where
from coretree.tools.display.table import table
from experiments.common import converged, each_of, percent, routers_of, zoo

GROUPS = {"single": "239.1.0.1", "locality": "239.2.0.1"}


class SendersChoices(NamedTuple):
    # The share by which the worst delay falls, for each sender that leaves the primary.
    gains: list[float]
    # By placement: each core's share of the senders, the busiest first.
    loads: dict[str, list[float]]
    senders: int


def _loads(sim: Sim) -> list[float]:
    flows = sim.figures(GROUPS["locality"], routers_of(sim)).core_loads.values()
    return sorted((each / sum(flows) for each in flows), reverse=True)


def _everyone_joined(topology: str) -> Sim:
    sim = converged(topology, group=[{"range": group, "mode": mode} for mode, group in GROUPS.items()])
    sim.do(*(f"join all {group}" for group in GROUPS.values()))
    sim.wait(0.1)
    return sim


def _on_one_network(key: str) -> SendersChoices:
    sim, gains = _everyone_joined(key), []
    for router in (routers := routers_of(sim)):
        cores = [sim.show(router, "group", group)["send_to"] for group in GROUPS.values()]
        if cores[0] != cores[1]:
            single, locality = (sim.figures(group, [router]).worst_delay for group in GROUPS.values())
            assert single and locality
            gains.append(1 - locality / single)
    loads = {"pd": _loads(sim)}
    sim.do("set all placement=median")
    sim.wait(1)
    sim.converge()
    return SendersChoices(gains, loads | {"median": _loads(sim)}, len(routers))


def _load_row(loads: list[list[float]]) -> list[str | int]:
    shares = (percent(each[place] for each in loads) for place in range(3))
    return [*shares, sum(each[0] < 0.5 for each in loads), sum(each[-1] == 0 for each in loads)]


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
    networks = [SendersChoices(*each) for each in each_of(_on_one_network, zoo(quick), where)]
    moved = percent(len(each.gains) / each.senders for each in networks)
    print(f"\nOn {len(networks)} Topology Zoo networks, {moved} of senders leave the primary.")
    print(f"Their worst delay falls by {percent([fmean(each.gains) for each in networks if each.gains] or [0])}.\n")
    headings = ["placement", "busiest core", "second", "third", "networks with none at half", "with an idle core"]
    print(table(headings, ([name, *_load_row([each.loads[name] for each in networks])] for name in networks[0].loads)))
