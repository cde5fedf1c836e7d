import json

import pytest

from coretree.tools.scenario.playback import play
from coretree.tools.scenario.reach import check_reach
from coretree.tools.scenario.script import parse_script
from support import CONFIGS, Harm, coretree, events, eventually, flowing, harm, names, ranking, simulate, write
from support.paper import COSTS

GROUPS = {mode: f"239.{n}.0.1" for n, mode in enumerate(("backbone", "single", "hash", "locality", "spread", "qos"), 1)}


def test_the_first_two_cores_die_together_and_come_back_with_no_memory(coretree_lab):
    lab = flowing(coretree_lab("example"), "hA", "hG")
    lab.do("kill E C")
    lab.expect("cores G D B")
    lab.expect("cores H F")
    lab.expect("receives hG")
    lab.do("restart E C H")
    lab.converge()
    assert {router: [row["cost"] for row in lab.show(router, "routes")] for router in COSTS} == COSTS
    assert check_reach(lab.network).count("once") == 56


def test_each_side_of_a_partition_works_and_then_they_merge(coretree_lab):
    lab = flowing(coretree_lab("example", {"pd_hold_s": 1}), "hA", "hD hF")
    lab.do("partition A B D")
    lab.expect("core B")
    lab.expect("receives hD")
    assert lab.measure("hG", ["hF"], "239.2.2.2", seconds=0.1)["hF"].exactly_once
    lab.do("heal")
    lab.expect("cores E C H")
    lab.expect("receives hD hF")


def test_different_timers_and_different_costs_at_the_two_ends(coretree_lab, tmp_path):
    text = """
    router = [{name = "A", daemon = {hello_ms = 100}}, {name = "B", daemon = {hello_ms = 1000}}, {name = "C"}]
    link = [
        {between = ["A", "B"], cost = 1, cost_back = 50},
        {between = ["B", "C"], cost = 5},
        {between = ["C", "A"], cost = 9},
    ]
    """
    lab = coretree_lab(write(tmp_path, "uneven.toml", text))
    assert [[row["cost"] for row in lab.show(router, "routes")] for router in "ABC"] == [
        [0, 1, 6],
        [14, 0, 5],
        [9, 5, 0],
    ]
    assert check_reach(lab.network).count("once") == 6
    lab.wait(2)
    assert [line for line in events(lab, "neighbor_down") if "neighbour B" in line.text] == []


def test_a_fifth_of_control_packets_are_lost(coretree_lab):
    lab = coretree_lab("example")
    lab.do("loss all 20% control", "join hF hG", "stream hA")
    lab.expect("receives hF hG")
    lab.do("kill E")
    lab.expect("cores C H G")
    lab.expect("receives hF hG")
    assert sum(lab.show(router, "counters").get("segments_resent", 0) for router in "ABCDFGH") > 0


def test_planned_changes_of_core_lose_and_duplicate_nothing(coretree_lab):
    lab = coretree_lab("example", {"pd_hold_s": 6})
    lab.do("stop E")
    lab.converge()
    flowing(lab, "hA hF", "hD hG hH")
    lab.do("stream hB rate=500")
    lab.expect("core A")
    lab.do("heal E")
    lab.expect("cores E C H")
    eventually(lambda: [tree["state"] for tree in lab.show("A", "trees")] == ["in use", "standing by"])
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_a_flapping_link_leaves_the_cores_as_they_are(coretree_lab):
    lab = flowing(coretree_lab("example"), "hA", "hG")
    start = lab.network.now
    lab.do("flap D G times=8 down=0.3 up=0.3")
    lab.converge()
    assert [line for line in events(lab, "plan_in_force", start) if "cores are E C H" not in line.text] == []
    assert ranking(lab, "D") == "E C H G D F B A"
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_a_starved_daemon_blames_no_neighbour(coretree_lab, tmp_path):
    """A may be silent for 7 s before B minds; B may be silent for only 0.7 s."""
    text = 'router = [{name = "A", daemon = {hello_ms = 2000}}, {name = "B"}]\nlink = [{between = ["A", "B"]}]'
    lab = flowing(coretree_lab(write(tmp_path, "pair.toml", text), {"heartbeat_ms": 2000}), "A", "B")
    lab.do("freeze A")
    lab.wait(3)
    lab.do("heal A")
    lab.converge()
    assert events(lab, "neighbor_down") == []
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_six_modes_at_once_each_survive_their_cores_death(coretree_lab):
    lab = coretree_lab(CONFIGS / "topologies/six-modes.toml", {"pd_hold_s": 600})
    for group in GROUPS.values():
        lab.do(f"join hD hF hG {group}")
    eventually(lambda: all(len(lab.show(router, "members")) == 6 for router in "DFG"))
    lab.converge()
    lab.wait(0.5)
    for mode, group in GROUPS.items():
        assert lab.show("A", "group", group)["mode"] == mode
        lab.do(f"stream hA {group} rate=50")
    lab.expect(f"cores D F {GROUPS['qos']}")
    lab.wait(1)
    assert len(lab.deliveries()) == 18
    assert harm(lab) == Harm(lost=0, duplicated=0)
    first_cores = {names(lab, lab.show("A", "group", group)["send_to"][:1]) for group in GROUPS.values()}
    for core in sorted(first_cores):
        lab.do(f"kill {core}")
        lab.converge()
        for group in GROUPS.values():
            lab.expect(f"receives {' '.join(f'h{r}' for r in 'DFG' if r != core)} {group}")
            assert core not in names(lab, lab.show("A", "group", group)["send_to"])
        lab.do("heal")
        lab.converge()
    assert harm(lab).duplicated == 0


@pytest.mark.parametrize("topology", ["example", CONFIGS / "topologies/six-modes.toml"], ids=["backbone", "six modes"])
def test_the_lab_and_the_simulator_end_in_the_same_trees(coretree_lab, topology):
    script = "0 join hF hG\n0.2 stream hA\n0.5 cost C E 90\n1 kill H\n2 oneway B D\n3 end"

    def trees(driver):
        routers = [name for name in COSTS if name != "H"]
        shown = {name: [tree for tree in driver.show(name, "trees") if tree["state"] == "in use"] for name in routers}
        keys = ("kind", "root", "parent", "children", "trunk", "groups")
        return {name: sorted([tree[key] for key in keys] for tree in found) for name, found in shown.items()}

    sim, lab = simulate(topology, pd_hold_s=1), coretree_lab(topology, {"pd_hold_s": 1})
    for driver in (sim, lab):
        play(driver.network, parse_script(script, driver.network.topology))
    sim.wait(15)
    eventually(lambda: trees(lab) == trees(sim), timeout=30)


def test_a_scenario_from_the_command_line_with_a_report_and_captures(tmp_path):
    outputs = ("--report", tmp_path / "r.html", "--capture", tmp_path / "pcap", "--json")
    script = write(tmp_path, "s.txt", "0 join alice bob\n0.5 stream camera\n1.5 kill North South\n3 expect nothing bob")
    done = coretree("lab", CONFIGS / "topologies/campus.toml", "--scenario", script, *outputs)
    outcome = json.loads(done.stdout)
    assert done.returncode == 0
    assert outcome["world"] == "lab"
    assert [stream["receiver"] for stream in outcome["streams"]] == ["alice", "bob"]
    for stream in outcome["streams"]:
        assert stream["received"] > 0
        assert stream["outages"][-1]["recovered"] is False
    assert "Hello" in coretree("decode", tmp_path / "pcap/office.pcap").stdout
    assert "Gate house" in (tmp_path / "r.html").read_text()
