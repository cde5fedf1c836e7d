"""Each root has a tree that outlasts it, and senders move there as soon as it is lost."""

import networkx
import pytest

from coretree.protocol.planner import Planner
from coretree.tools.sim.checks.verdict import final_violations
from support import Harm, events, flowing, harm, in_mode, simulate, write


def standbys(sim):
    """Each one's branches, by its root."""
    found = {}
    for router in (router for part in sim.network.partitions() for router in part):
        for row in sim.show(router.name, "trees"):
            if row["state"] == "standing by" and row["parent"]:
                root, parent = map(sim.network.name_of, (row["root"], row["parent"]))
                found.setdefault(root, networkx.Graph()).add_edge(router.name, parent)
    return found


def assert_whole_without_their_roots(sim, count):
    network = networkx.Graph((one.node.name, other.node.name) for one, other in sim.network.working_links())
    assert len(standbys(sim)) == count
    for root, tree in standbys(sim).items():
        pieces = [networkx.connected_components(each.subgraph(set(each) - {root})) for each in (tree, network)]
        assert sorted(map(sorted, pieces[0])) == sorted(map(sorted, pieces[1]))


@pytest.mark.parametrize("topology", ["example", "line:5", "grid:4", "transit-stub:24", "topozoo/Abilene"])
def test_a_standby_joins_all_that_its_roots_death_would_leave_connected(topology):
    assert_whole_without_their_roots(simulate(topology, group=in_mode("hash")), 3)


@pytest.mark.parametrize("link", ["A B", "B D", "D G", "A C", "C F", "F H", "B E", "E H"])
def test_it_does_so_again_after_a_link_has_failed(link):
    sim = simulate()
    sim.do(f"down {link}")
    sim.wait(1)
    sim.converge()
    assert_whole_without_their_roots(sim, 1)
    assert events(sim, "standby") == []


@pytest.mark.parametrize("mode", ["backbone", "single", "locality", "hash", "spread"])
def test_traffic_is_back_with_no_help_from_a_new_plan(mode, monkeypatch):
    sim = simulate(group=in_mode(mode), placement="static", cores=["E"])
    candidates = (f"239.1.1.{number}" for number in range(1, 255))
    group = next(each for each in candidates if sim.show("A", "group", each)["cores"] == ["10.255.0.5"])
    sim.do(f"join hH hG {group}")
    sim.wait(0.1)
    sim.do(f"stream hC {group} rate=1000")
    sim.wait(0.5)
    monkeypatch.setattr(Planner, "_issue", lambda *_: None)
    sim.do("partition E")
    sim.wait(2)
    noticed = events(sim, "neighbor_down")[0].time
    back = [outage.start_s + outage.duration_ms / 1000 for each in sim.deliveries() for outage in each.outages]
    # Two packets' gap, and a few routers' installing.
    assert len(back) == 2
    assert max(back) - noticed < 0.01
    assert harm(sim).duplicated == 0


def test_two_links_to_a_root_that_lives_move_senders_until_the_next_plan():
    sim = flowing(simulate(), "hG", "hD")
    sim.do("down C E", "down E H")
    sim.wait(1)
    sim.converge()
    assert len(events(sim, "standby")) >= 7
    assert [tree.partition("/")[0] for tree in sim.show("G", "group", "239.1.1.1")["sent_on"]] == ["backbone"]
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert final_violations(sim.network, []) == []


def test_a_link_that_only_the_standby_uses_is_no_witness(tmp_path):
    # B, C and D have their own links to the root, and A a dear one, by which it asks first to be on the standby.
    links = "A,Root,9,0\nB,Root,1,1\nC,Root,1,1\nD,Root,1,1\nA,B,1,1\nB,C,1,1\nC,D,1,1\n"
    sim = simulate(write(tmp_path, "fan.csv", f"from,to,cost,delay_ms\n{links}"), placement="static", cores=["Root"])
    assert list(standbys(sim)["Root"]["Root"]) == ["A"]
    sim.do("down A Root", "down C Root")
    sim.wait(1)
    assert events(sim, "standby") == []


def test_links_that_fail_far_apart_in_time_do_not_add_up(monkeypatch):
    sim = simulate()
    monkeypatch.setattr(Planner, "_issue", lambda *_: None)
    for link in ("B E", "E H"):
        sim.do(f"down {link}")
        sim.wait(2.5)
    assert events(sim, "standby") == []


def test_a_join_on_the_standby_waits_to_be_installed_only_until_senders_move_there():
    sim = simulate()
    sim.do("stream hA 239.1.1.1 rate=1000", "join hH 239.1.1.1")
    sim.wait(0.1)
    assert not all(sim.show(router, "status")["settled"] for router in "ABDFG")
    sim.do("down C E", "down B E", "down E G", "down E H")
    sim.wait(1)
    (delivery,) = sim.deliveries()
    assert 0 < delivery.longest_outage_ms < 15
