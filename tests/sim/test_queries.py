"""Scenarios that look, wait, and expect a path. The paths are read off the tutorial's drawing of `example`."""

import json

import pytest

from coretree.errors import InputError
from coretree.tools.scenario.script import parse_script
from coretree.tools.topology.load import load_topology
from support import CONFIGS, in_mode, simulate, write
from support.in_process import run_command

LOOKING = """\
0 join hG
0 stream hA rate=10
1 trace hA hG
1 show A G cores
1 kill E
1 converge
1 trace hA hG
1 show E status
3 log C
3 delivery
3 problems A
"""


def played(script, directory, *flags, topology="example"):
    return run_command("sim", topology, "--scenario", write(directory, "s.txt", script), *flags)


def result(script, directory, *flags):
    return json.loads(played(script, directory, "--json", *flags).stdout)


def commands_at(outcome):
    return {row["text"]: row["time_s"] for row in outcome["timeline"] if row["kind"] == "command"}


@pytest.mark.parametrize("ip", ["4", "6"])
def test_each_query_is_answered_as_things_stood_at_its_time(ip, tmp_path):
    outcome = result(LOOKING, tmp_path, "--ip", ip)
    answers = {row["line"]: row["answer"] for row in outcome["answers"]}
    assert outcome["ok"] and outcome["expectations"] == []
    assert answers[3]["routers"] == ["A", "C", "E", "G"]
    assert {router: rows[0]["name"] for router, rows in answers[4].items()} == {"A": "E", "G": "E"}
    assert answers[7]["routers"] == ["A", "B", "D", "G"]
    assert answers[8] == {"E": None}
    assert {row["router"] for row in answers[9]} == {"C", None}
    assert any("neighbour E on to-E is down" in row["text"] for row in answers[9])
    assert [row["receiver"] for row in answers[10]] == ["hG"]
    assert answers[11] == {"A": []}
    times = {row["line"]: row["time_s"] for row in outcome["answers"]}
    # A death takes from 2.5 to 3.5 hellos of 200 ms to notice.
    assert times[4] == 1 and 1.5 <= times[7] < 3 and times[9] == 3


def test_answers_are_printed_under_their_lines(tmp_path):
    said = played(LOOKING, tmp_path).stdout
    assert "At 1.000 s, line 3: trace hA hG\nhop  router" in said
    assert "line 8: show E status\nthe daemon on E does not answer" in said


def test_queries_change_nothing_in_the_run(tmp_path):
    script = "0 join hG\n0 stream hA rate=10\n1 kill E\n"
    plain, watched = (result(each, tmp_path) for each in (script, script + "1 show A routes\n1.5 trace hA hG"))
    assert len(watched.pop("answers")) == 2 and plain.pop("answers") == []
    assert watched == plain


def test_a_wait_holds_back_only_the_lines_that_fall_within_it(tmp_path):
    outcome = result("0 wait 2\n0 join hA\n1 wait 500 ms\n1 join hB\n4 join hC\n4 expect converged", tmp_path)
    assert commands_at(outcome) == {"join hA": 2, "join hB": 2.5, "join hC": 4}


def test_a_flap_keeps_its_rhythm_during_a_wait_and_after_one(tmp_path):
    script = "0 flap A B times=1 down=1\n0 wait 2\n0 flap F H times=1 down=0.5\n0 wait 1"
    rows = result(script, tmp_path)["timeline"]
    back = {row["router"]: row["time_s"] for row in rows if row["kind"] == "interface" and " is up" in row["text"]}
    assert back == pytest.approx({"A": 1, "B": 1, "F": 2.5, "H": 2.5}, abs=0.05)


def test_a_converge_that_never_comes_fails_the_run(tmp_path):
    # Each router hears the other too seldom to stay its neighbour.
    done = played("0 loss R1 R2 99%\n0 wait 2\n0 converge", tmp_path, topology="line:2")
    assert done.returncode == 1
    assert "FAILED line 3: converge: after 60 s, R1 reaches 1 routers" in done.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 show A coers", "Did you mean 'cores'"),
        ("1 trace hA", "a host is missing"),
        ("1 log Z", "unknown router 'Z'"),
        ("1 wait", "a time is missing. Usage: wait TIME"),
        ("1 wait -1", "should be a time"),
        ("86000 wait 500", "waits until 86500 s"),
        ("1 expect path hA hG", "a router is missing"),
        ("1 expect path hA hG A hC", "not a router"),
    ],
)
def test_a_mistake_is_named_before_the_run(line, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        parse_script(f"0 join hG\n{line}", load_topology("example"))


@pytest.mark.parametrize(("ip", "group"), [("4", ""), ("6", ""), ("dual", "ff05::7")])
def test_a_path_is_exactly_these_routers_in_order(ip, group):
    sim = simulate(ip=ip)
    with pytest.raises(AssertionError, match="nothing from hA arrives at hF: no member"):
        sim.expect(f"path hA hF A C E H F {group}", timeout=0.1)
    sim.do(f"join hF {group}")
    sim.expect(f"path hA hF A C E H F {group}")
    for wrong in ("A C F", "A C E H", "A C E H F G", "A E C H F"):
        with pytest.raises(AssertionError, match=r"the path from hA to hF crosses A C E H F$"):
            sim.expect(f"path hA hF {wrong} {group}", timeout=0)


def test_a_source_tree_has_the_shortest_path():
    sim = simulate(group=in_mode("source"))
    sim.do("join hF source=hA", "stream hA rate=10")
    sim.expect("path hA hF A C F")


def test_either_copy_of_a_redundant_group_has_a_path():
    sim = simulate("ring:4", group=in_mode("redundant"))
    sim.do("join R3")
    sim.converge()
    sim.expect("path R1 R3 R1 R2 R3")
    sim.expect("path R1 R3 R1 R4 R3")
    with pytest.raises(AssertionError, match=r"crosses R1 R. R3, and R1 R. R3"):
        sim.expect("path R1 R3 R1 R3", timeout=0)


def test_hosts_on_one_lan_have_no_router_between_them():
    sim = simulate(CONFIGS / "topologies/campus.toml")
    sim.do("join bob")
    with pytest.raises(AssertionError, match="crosses no router"):
        sim.expect("path alice bob North", timeout=1)
