"""Each link has a bypass, which carries its branches from the loss of its carrier until better trees are built."""

import networkx
import pytest

from coretree.protocol.planner import Planner
from support import Harm, assert_sound, events, harm, in_mode, names, simulate, write

# A table takes up to 1.6 ms to install, in which one packet can meet the dead link.
RATE, MOST_LOST = 500, 1


def streaming(sim, sender="hA", members="hF", option=""):
    sim.do(f"join {members} {option}", f"stream {sender} rate=20")
    sim.wait(3)
    sim.converge()
    sim.do(f"silence {sender}")
    sim.network.traffic.streams.clear()
    sim.do(f"stream {sender} rate={RATE}")
    sim.wait(0.05)
    return sim


def own_bypasses(sim, router):
    rows = (row for row in sim.show(router, "bypasses") if row["protects"] and row["state"] != "none")
    return {sim.network.name_of(row["to"]): list(map(sim.network.name_of, row["through"])) for row in rows}


def in_use(sim):
    routers = (router.name for part in sim.network.partitions() for router in part)
    return [name for name in routers if any(row["state"] == "in use" for row in sim.show(name, "bypasses"))]


@pytest.fixture
def no_new_plans(monkeypatch):
    return lambda: monkeypatch.setattr(Planner, "_issue", lambda *_: None)


@pytest.mark.parametrize("topology", ["example", "line:3", "waxman:14", "topozoo/Nsfnet"])
def test_every_link_but_a_bridge_has_its_cheapest_way_round(topology):
    sim, graph = simulate(topology), networkx.Graph()
    for one, other in sim.network.working_links():
        graph.add_edge(one.node.name, other.node.name, weight=one.cost + other.cost)
    bridges = list(map(set, networkx.bridges(graph)))
    for router in graph:
        ways = own_bypasses(sim, router)
        assert ways.keys() == {far for far in graph[router] if {router, far} not in bridges}
        for far, through in ways.items():
            rest = networkx.restricted_view(graph, [], [(router, far)])
            cost = networkx.path_weight(rest, [router, *through, far], "weight")
            assert cost == networkx.shortest_path_length(rest, router, far, "weight")


@pytest.mark.parametrize("mode", ["backbone", "single", "hash", "locality", "spread", "qos", "fitted", "source"])
def test_traffic_goes_round_at_once_and_then_moves_to_better_trees_without_loss(mode):
    sim = streaming(simulate(group=in_mode(mode)), members="hF hG hH", option="source=hA")
    sim.do("down " + " ".join(sim.trace("hA", "hG").routers[1:3]))
    sim.wait(0.01)
    assert sim.trace("hA", "hG").as_json()["bypassed"]
    sim.converge()
    sim.wait(0.5)
    assert max(delivery.lost for delivery in sim.deliveries()) <= MOST_LOST
    assert harm(sim).duplicated == 0
    assert events(sim, "tree") == []
    assert in_use(sim) == []


def test_no_join_moves_and_the_ttl_that_was_enough_still_is(no_new_plans):
    sim = simulate()
    sim.do("join hF")
    sim.wait(0.3)
    sim.do(f"stream hA rate={RATE} ttl=6")
    no_new_plans()
    joins = [sim.show(router, "counters").get("sent_Join") for router in "ABCDEFGH"]
    sim.do("down C E")
    sim.wait(0.5)
    assert sim.trace("hA", "hF").routers == list("ACFHEHF")
    assert [sim.show(router, "counters").get("sent_Join") for router in "ABCDEFGH"] == joins
    assert harm(sim).lost <= MOST_LOST


def test_joins_cross_a_bypass_and_so_does_one_that_the_link_had_lost(no_new_plans):
    sim = simulate()
    no_new_plans()
    sim.do("stream hA 239.1.1.1", "stream hA 239.1.1.2", "cut C E", "join hG 239.1.1.1")
    sim.wait(0.02)
    sim.do("down C E", "join hG 239.1.1.2")
    sim.wait(0.6)
    assert events(sim, "tree") == []
    assert [delivery.received > 5 for delivery in sim.deliveries()] == [True, True]


def test_a_router_that_loses_all_its_carriers_is_repaired_round_at_once(no_new_plans):
    sim = streaming(simulate(), members="hG")
    no_new_plans()
    sim.do("down C A", "down C E", "down C F")
    sim.wait(0.6)
    assert sim.trace("hA", "hG").routers == list("ABEG")
    assert harm(sim).lost <= 5
    assert in_use(sim) == []


@pytest.mark.parametrize("fault", ["down F H", "kill F", "freeze H"])
def test_when_the_bypass_fails_too_the_tree_is_repaired(no_new_plans, fault):
    sim = streaming(simulate(), members="hG")
    no_new_plans()
    sim.do("down C E")
    sim.wait(0.05)
    sim.do(fault)
    sim.wait(1)
    assert sim.trace("hA", "hG").routers == list("ABEG")
    assert harm(sim).duplicated == 0


def test_a_link_that_comes_back_at_once_gets_its_trees_and_a_bypass_again():
    sim = streaming(simulate(group=in_mode("qos")), members="hG")
    path = sim.trace("hA", "hG").routers
    sim.do(f"down {path[1]} {path[2]}")
    sim.wait(0.005)
    sim.do("heal")
    sim.converge()
    sim.wait(0.5)
    assert sim.trace("hA", "hG").routers == path
    assert harm(sim).lost <= MOST_LOST
    assert_sound(sim)


def test_a_router_unplugged_from_a_lan_tells_the_others_by_the_bypass(tmp_path):
    text = """
    router = [{name = "A"}, {name = "B"}, {name = "C"}, {name = "D"}]
    lan = [{name = "L", routers = ["A", "B", "C"]}]
    link = [{between = ["A", "D"], cost = 50}, {between = ["D", "B"], cost = 50}]
    """
    sim = streaming(simulate(write(tmp_path, "lan.toml", text), placement="static", cores=["B"]), "hC", "hA")
    sim.do("down A L")
    sim.wait(0.005)
    assert sim.trace("hC", "hA").arrives
    sim.wait(3)
    assert [line.router for line in events(sim, "bypass")][:2] == ["A", "B"]
    assert harm(sim).lost <= 2 * MOST_LOST


def test_a_way_round_is_no_narrower_in_the_middle_than_at_its_ends():
    sim = simulate("ring:5")
    sim.do("mtu R1 R2 1400")
    sim.wait(0.5)
    sim.converge()
    protected = {
        frozenset((router, far)) for router in ("R1", "R2", "R3", "R4", "R5") for far in own_bypasses(sim, router)
    }
    assert protected == {frozenset(("R1", "R2"))}


def test_the_blue_and_red_trees_take_no_bypass():
    sim = streaming(simulate(group=in_mode("redundant")))
    sim.do("down A C")
    sim.wait(0.01)
    assert {row["kind"] for row in sim.show("A", "trees") if "bypass" in row} <= {"backbone", "shortest", "standby"}
    sim.wait(2)
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_one_router_turns_them_off_for_all_and_on_again():
    sim = simulate()
    sim.do("set B bypass=false")
    sim.wait(1)
    sim.converge()
    assert [row["state"] for row in sim.show("C", "bypasses")] == ["none"] * 3
    assert names(sim, sim.show("C", "status")["lacking"]["bypass"]) == "B"
    sim.do("set B bypass=true")
    sim.wait(1)
    sim.converge()
    assert own_bypasses(sim, "C") == {"A": ["E", "B"], "E": ["F", "H"], "F": ["E", "H"]}


def test_a_draining_router_is_left_out_where_there_is_another_way():
    sim = simulate()
    sim.do("drain F")
    sim.wait(1)
    sim.converge()
    assert own_bypasses(sim, "C")["E"] == ["A", "B"]


def test_a_primary_that_was_frozen_restores_a_way_that_its_successor_took_away(tmp_path):
    """A has the lowest id, so the ways that B sets up are all within the triangle."""
    sim = simulate(write(tmp_path, "mesh.txt", "A B 9\nA C 9\nA D 9\nA X 50\nA Y 50\nB C 1\nC D 1\nD B 1\n"))
    sim.do("freeze A")
    sim.wait(2)
    sim.do("mtu B D 1400")
    sim.wait(1)
    assert "C" not in own_bypasses(sim, "B")
    sim.do("heal A", "mtu B D 1500")
    assert_sound(sim)


def test_what_was_on_the_link_is_lost_and_no_more(tmp_path):
    sim = simulate(write(tmp_path, "slow.txt", "A B 1 20\nB C 5 1\nC A 5 1\n"), placement="static", cores=["A"])
    streaming(sim, members="hB").do("down A B")
    sim.wait(1)
    on_the_link = RATE * 0.02
    assert on_the_link <= harm(sim).lost <= on_the_link + MOST_LOST


def test_the_first_router_fragments_for_a_bypass_that_is_narrower_than_its_link():
    sim = simulate("ring:4", placement="static", cores=["R1"])
    sim.do("mtu R2 R3 1300", "mtu R3 R4 1300", "mtu R4 R1 1300", "join hR2")
    sim.wait(0.5)
    sim.converge()
    sim.do("stream hR1 size=1400 df=no", "down R1 R2")
    sim.wait(1)
    assert events(sim, "bypass")
    assert harm(sim).lost <= MOST_LOST
