"""Shortest-path trees from each source, against shortest paths worked out from the whole graph."""

import json

import pytest

from coretree.tools.scenario.trace import trace
from coretree.tools.sim.paths import follow
from coretree.wire.addresses import Group
from support import CONFIGS, Harm, events, harm, in_mode, simulate
from support.in_process import run_command
from support.paper import COSTS, ROUTERS
from support.reference import Reference

GROUP = Group.parse("239.1.1.1")
SOURCE = in_mode("source")


def footprint(sim, sender):
    network = sim.network
    return follow(network.routers, network.ports, network.topology.host(sender), GROUP)


def path(sim, sender, receiver):
    found = trace(sim.network, *map(sim.network.topology.host, (sender, receiver)), GROUP)
    return found.cause or "".join(hop.router.name for hop in found.hops)


def flowing(members="hF hG", topology="example", sender="hA"):
    sim = simulate(topology, group=SOURCE)
    sim.do(f"join {members} source={sender}")
    sim.wait(0.2)
    sim.do(f"stream {sender} rate=500")
    sim.wait(0.5)
    return sim


@pytest.mark.parametrize("seed", range(3))
def test_every_member_is_reached_by_a_shortest_path(seed):
    sim = simulate("random:12", seed, group=SOURCE)
    topology = sim.network.topology
    sim.do("join all source=hR1", "join all source=hR7")
    sim.wait(1)
    for sender in ("R1", "R7"):
        costs = {host.routers[0].id: cost for host, cost in footprint(sim, f"h{sender}").costs.items()}
        expected = Reference(topology).cost[topology.router(sender).id]
        assert costs == {router: cost for router, cost in expected.items() if cost}


def test_data_goes_only_where_its_source_is_asked_for():
    sim = flowing("hB")
    sim.do("join hF source=hH")
    sim.wait(0.5)
    reached = {sender: [host.name for host in footprint(sim, sender).copies] for sender in ("hA", "hH", "hC")}
    assert reached == {"hA": ["hB"], "hH": ["hF"], "hC": []}
    assert path(sim, "hA", "hB") == "AB"
    assert path(sim, "hH", "hF") == "HF"
    assert "no member on to-hF of F wants hA" in path(sim, "hA", "hF")
    assert "no join of 239.1.1.1 that names hA" in path(sim, "hA", "hG")
    assert sim.show("B", "group", "239.1.1.1 10.1.1.2")["members"] == ["to-hB"]
    assert sim.show("B", "group", "239.1.1.1 10.1.8.2")["members"] == []
    sim.do("leave hB hF")
    sim.wait(5)
    assert [tree for router in ROUTERS for tree in sim.show(router, "trees") if tree["kind"] == "source"] == []


def test_a_cores_death_does_not_touch_a_tree_that_does_not_cross_it():
    sim = flowing("hD hC")
    sim.do("kill E")
    sim.wait(5)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert sim.show("A", "cores")[0]["name"] == "C"


def test_a_tree_is_repaired_and_goes_back_to_the_shortest_path_without_loss():
    sim = flowing("hE hH")
    sim.do("down C E")
    sim.wait(5)
    lost = harm(sim).lost
    assert path(sim, "hA", "hE") == "ABE"
    assert path(sim, "hA", "hH") == "ABEH"
    assert lost < 10
    sim.do("heal")
    sim.wait(8)
    assert harm(sim) == Harm(lost=lost, duplicated=0)
    assert events(sim, "source_tree")
    costs = {host.name: cost for host, cost in footprint(sim, "hA").costs.items()}
    assert costs == {f"h{router}": COSTS["A"][ROUTERS.index(router)] for router in "EH"}


def test_a_join_that_names_no_source_gets_nothing_and_is_a_problem():
    sim = flowing("hG")
    sim.do("join hF")
    sim.wait(1)
    sim.expect("nothing hF")
    (problem,) = sim.show("F", "problems")
    assert problem["kind"] == "join_without_source"
    assert problem["interface"] == "to-hF"


def test_a_source_out_of_reach_is_a_problem_until_it_is_back():
    sim = flowing("hF")
    sim.do("partition A")
    sim.wait(5)
    (problem,) = sim.show("F", "problems")
    assert problem["kind"] == "no_route_to_source"
    assert problem["address"] == "10.1.1.2"
    sim.do("heal")
    sim.expect("receives hF")
    sim.wait(2)
    assert sim.show("F", "problems") == []


def test_a_tree_that_is_refused_at_the_limit_is_built_once_there_is_room():
    sim = simulate("line:5", group=SOURCE, limits={"trees": 4})
    sim.do(*(f"join hR1 source=hR{number}" for number in (2, 3, 4)), "stream hR4")
    sim.wait(15)
    assert "limit_trees" in {row["kind"] for name in ("R1", "R2") for row in sim.show(name, "problems")}
    sim.do("leave hR1 source=hR2", "leave hR1 source=hR3")
    sim.expect("receives hR1")


def test_a_source_on_a_lan_with_two_routers_outlives_its_forwarder():
    topology = simulate(CONFIGS / "topologies/campus.toml").network.topology
    sender = next(host for host in topology.hosts if len(host.routers) > 1)
    member = next(host for host in topology.hosts if not set(host.routers) & set(sender.routers))
    sim = flowing(member.name, CONFIGS / "topologies/campus.toml", sender.name)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    sim.do(f'kill "{path_start(sim, sender.name, member.name)}"')
    sim.wait(3)
    (delivery,) = sim.deliveries()
    assert delivery.recovered is True
    assert delivery.duplicated == 0
    assert 0 < delivery.longest_outage_ms < 800


def path_start(sim, sender, receiver):
    return trace(sim.network, *map(sim.network.topology.host, (sender, receiver)), GROUP).hops[0].router.name


def test_compare_has_it_as_the_baseline_for_delay():
    done = run_command(
        "compare", "example", "--modes", "source", "--groups", 1, "--members", 8, "--senders", 8, "--json"
    )
    (row,) = json.loads(done.stdout)["modes"]
    costs = [cost for each in COSTS.values() for cost in each if cost]
    assert row["mean_delay"] == round(sum(costs) / len(costs), 1)
    assert row["worst_delay"] == max(costs)
