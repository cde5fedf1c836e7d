"""Workloads that are clustered, that change, or that come from a file, and the figures that they give."""

import csv
import json
import re

import pytest

from coretree.sim import Sim
from coretree.tools.compare.draw import WorkloadShape, draw_workload
from coretree.tools.compare.estimates import Distribution, distribution
from coretree.tools.compare.settling import SETTLE, settle, trees_of
from coretree.tools.scenario.traffic import Stream
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.wire.addresses import Group
from support import write
from support.in_process import run_command

QUICK = ("--no-failure", "--jobs", 1)
GROUP = '[[group]]\naddress = "239.1.1.1"\n'
END_TO_END = GROUP + 'senders = ["R1"]\nmembers = ["R3"]\n'


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def compare(tmp_path):
    def run(topology, workload, *options):
        path = write(tmp_path, "w.toml", workload)
        done = run_command("compare", topology, "--workload", path, *QUICK, "--json", *options)
        done.runs = {row["mode"]: row for row in json.loads(done.stdout)["runs"]} if done.stdout else {}
        return done

    return run


def picked(row, expected):
    return {key: row[key] for key in expected}


def drawn(name, **sizes):
    shape = WorkloadShape(groups=20, members=4, senders=2, clusters=0, churn=0, churn_every=2)._replace(**sizes)
    return draw_workload(lay_out(load_blueprint(name, 1), []), 1, shape)


def places(hosts):
    return sorted(int(name.removeprefix("hR")) for name in hosts)


def gaps(group):
    numbers = places(group.members)
    return len(set(numbers) - {number + 1 for number in numbers}) - 1


def test_clustered_members_are_neighbours_and_the_rest_of_the_workload_stays():
    plain, one, two = (drawn("line:40", clusters=count) for count in (0, 1, 2))
    assert [max(map(gaps, each.groups)) for each in (one, two, plain)] == [0, 1, 3]
    assert [group.senders for group in one.groups] == [group.senders for group in plain.groups]
    assert one.classes == plain.classes


@pytest.mark.parametrize(("network", "sizes"), [("line:40", {4, 5}), ("line:4", {3, 4})])
def test_churn_keeps_a_groups_size_its_cluster_and_its_pace(network, sizes):
    groups = drawn(network, clusters=1, churn=50).groups
    for group in groups:
        members, seen = set(group.members), set()
        for change in group.changes:
            assert (change.host in members) == (change.action == "leave")
            members ^= {change.host}
            seen.add(len(members))
        assert seen == sizes
        audience = places([*group.members, *(change.host for change in group.changes)])
        assert audience[-1] - audience[0] < 8
    assert sum(group.changes[-1].at for group in groups) / (20 * 50) == pytest.approx(2, rel=0.1)


def test_loads_on_a_line_as_worked_by_hand(compare):
    """Two packets cross both links, in opposite directions. R2 is the one core, and forwards both."""
    runs = compare("line:3", GROUP + 'senders = ["R1", "R3"]\nmembers = ["R1", "R3"]', "--modes", "single,source").runs
    expected = {"busiest_link": 2, "link_load": 0.5, "router_load": 1, "copies_per_packet": 2}
    assert picked(runs["single"], expected) == picked(runs["source"], expected) == expected
    assert {mode: run["core_load"] for mode, run in runs.items()} == {"single": 1, "source": 0}


def test_the_cost_of_churn_on_a_line_as_worked_by_hand(compare):
    """The tree shrinks to one link. A join crosses one link and a prune one, on the tree and on its standby."""
    changes = 'changes = [{ at = 0.5, join = "R2" }, { at = 1, leave = "R3" }]'
    run = compare("line:3", END_TO_END + changes, "--modes", "single").runs["single"]
    expected = {
        "tree_cost": 2,
        "churn": 2,
        "churn_moves": 0,
        "churn_lost": 0,
        "churn_duplicated": 0,
        "churn_stretch": 1,
    }
    assert picked(run, expected) == expected
    assert 0 < run["churn_messages"] <= 3


def test_churn_counts_a_move_once_for_all_senders_and_counts_loss(compare, tmp_path):
    """Mode qos selects again when D has joined, and again when C is found to have left."""
    workload = GROUP + 'senders = ["A", "B"]\nmembers = ["C"]\nchanges = [{ at = 0, leave = "C", join = "D" }]'
    links = '{ between = ["A", "B"] }, { between = ["B", "C"] }, { between = ["C", "D"], loss_percent = 10 }'
    runs = compare(write(tmp_path, "n.toml", f"link = [{links}]"), workload, "--modes", "single,qos").runs
    assert runs["single"]["churn_moves"] == 0
    assert runs["qos"]["churn_moves"] == 1
    assert runs["single"]["churn_lost"] > 0


def test_the_traffic_under_churn_fills_no_slow_link(compare, tmp_path):
    slow = write(tmp_path, "n.toml", 'link = [{ between = ["R1", "R3"], bandwidth_mbps = 0.1 }]')
    groups = "".join(END_TO_END.replace("1.1.1", f"1.1.{number}") for number in range(1, 13))
    run = compare(slow, groups + 'changes = [{ at = 3, join = "R1" }]', "--modes", "single").runs["single"]
    assert run["churn_lost"] == 0


def test_a_sender_that_starts_later_is_heard_by_source_and_in_ipv6(compare):
    workload = END_TO_END.replace("239.1.1.1", "ff0e::1") + 'changes = [{ at = 0, start = "R2", stop = "R1" }]'
    run = compare("line:3", workload, "--modes", "source").runs["source"]
    expected = {"error": None, "churn_cost_ratio": 1, "churn_stretch": 1, "churn_moves": 0}
    assert picked(run, expected) == expected


def test_a_run_waits_for_trees_that_change_late():
    network = Sim("line:3", settings={"cores": 1}).network
    stream = Stream(network.topology.host("R1"), Group.parse_routable("239.1.1.1"))
    first, late = trees_of(network, stream), network.now + 2 * SETTLE - 0.1
    network.scheduler.at(late, network.set_daemon, network.topology.router("R2"), "killed")
    settle(network, [stream])
    assert network.unconverged() is None
    assert trees_of(network, stream) != first


@pytest.mark.parametrize(("member", "sender"), [("R9", "R1"), ("R8", "R9")])
def test_a_run_waits_for_a_move_that_a_rest_or_a_former_sender_puts_off(member, sender, compare):
    """Mode fitted moves the group, and only later follows the hosts to the far side of the ring."""
    changes = f'changes = [{{ at = 0, leave = "R4", stop = "R5", join = "{member}", start = "{sender}" }}]'
    workload = GROUP + 'members = ["R4"]\nsenders = ["R5"]\n' + changes
    run = compare("ring:9", workload, "--modes", "fitted", "--cores", 1).runs["fitted"]
    expected = {"cost_ratio": 1, "churn_cost_ratio": 1, "churn_moves": 1 / 4, "churn_lost": 0}
    assert picked(run, expected) == expected


def test_an_exported_file_reproduces_the_study(tmp_path):
    study, path = ("compare", "waxman:5", "--modes", "qos", "--bounds-for", 90, "--json"), tmp_path / "w.toml"
    sizes = ("--seeds", 2, "--groups", 1, "--members", "2,9", "--clusters", 1, "--churn", 2, "--churn-every", 0.2)
    first = run_command(*study, *QUICK, *sizes, "--export-workloads", path)
    assert json.loads(first.stdout)["modes"][0]["churn_messages"] > 0
    assert run_command(*study, *QUICK, "--workload", path, "--plot", tmp_path / "p.svg").stdout == first.stdout
    assert all(text in (tmp_path / "p.svg").read_text() for text in ("Lost under churn", "bounds for 90 ms"))


@pytest.mark.parametrize(
    ("members", "labels"), [(1, {"members": 1, "clusters": 2}), (2, {"members": 1, "clusters": 0})]
)
def test_a_workload_is_labelled_as_drawn_only_while_it_has_those_sizes(members, labels, compare):
    drawn = f"drawn = {{ groups = 1, members = {members}, senders = 1, clusters = 2, churn = 0 }}\n"
    assert picked(compare("line:3", drawn + END_TO_END, "--modes", "single").runs["single"], labels) == labels


def test_a_files_workloads_are_pooled_though_their_sizes_differ(compare, tmp_path):
    workloads = "".join(
        f'[[workload]]\ngroup = [{{ address = "239.1.1.1", senders = "R1", members = {members} }}]\n'
        for members in ('"R2"', '["R2", "R3"]', '"R2"')
    )
    for kind, reading in (
        ("means", "marks are medians"),
        ("box", "whiskers reach the extremes"),
        ("cdf", "share of workloads"),
    ):
        plot = ("--plot", tmp_path / "p.svg", "--plot-as", kind, "--metrics", "Tree cost,link_load")
        done = compare("line:3", workloads, "--modes", "single", "--keep", tmp_path / "kept", *plot)
        picture = (tmp_path / "p.svg").read_text()
        assert all(text in picture for text in (reading, "members varied", "Tree cost", "Busiest direction"))
        assert "Forwarding state" not in picture
    (row,) = json.loads(done.stdout)["modes"]
    assert row["tree_cost"] == pytest.approx(4 / 3)
    assert row["median"]["tree_cost"] == 1
    assert row["quartiles"]["tree_cost"] == [1, 1, 1, 1.5, 2]
    options = ("--workload", tmp_path / "w.toml", "--modes", "single", "--keep", tmp_path / "kept", *QUICK)
    text = run_command("compare", "line:3", *options).stdout
    assert all(part in text for part in ("single  1.3 \u00b1 1.4*", "reaches below zero", "single  1 (1-2)"))


def test_quartiles_as_worked_by_hand():
    assert distribution([11, 1, 2, 4]) == Distribution(
        least=1, lower_quartile=1.75, median=3, upper_quartile=5.75, most=11
    )


FAR = 'link = [{ between = ["A", "B"], cost = 1000 }, { between = ["B", "C"], cost = 1000 }]'
# In fibre, B is 50 ms from A and C is 100.
BOUNDED = '[classes]\nvery_short = ["B", "C"]\n' + GROUP + 'senders = ["A"]\nmembers = ["B", "C"]'


@pytest.mark.parametrize(
    ("options", "missed"),
    [
        ((), 2),
        (("--fibre",), 1),
        (("--fibre", "--set", "delay_metric=cost"), 2),
        (("--bounds-for", 70), 1),
        (("--fibre", "--bounds-for", 66), 0),
    ],
)
def test_bounds_are_held_against_delays_and_can_be_scaled(options, missed, compare, tmp_path):
    done = compare(write(tmp_path, "far.toml", FAR), BOUNDED, "--modes", "single", *options)
    expected = {"bounds_asked": 2, "bounds_missed": missed, "bounds_unmeetable": missed}
    assert picked(done.runs["single"], expected) == expected
    assert ("no delay bound can be met" in done.stderr) == (missed == 2)


def test_a_member_that_qos_refuses_is_no_fault_but_is_plotted(compare, tmp_path):
    options = ("--modes", "qos", "--fibre", "--set", "unmet_bound=refuse", "--plot", tmp_path / "p.svg")
    done = compare(write(tmp_path, "far.toml", FAR), BOUNDED, *options)
    assert done.returncode == 0
    assert done.runs["qos"]["undelivered"] == 1
    assert all(text in (tmp_path / "p.svg").read_text() for text in ("Not delivered exactly once", "delays from fibre"))


@pytest.mark.parametrize(("rated", "cost"), [("239.0.0.0/8", 4), ("239.6.0.0/16", 1)])
def test_qos_reserves_the_rate_of_a_groups_range_and_an_unused_rate_is_named(rated, cost, compare, tmp_path):
    """The direct link has no room, so a reserved path goes by R2."""
    detour = '{ between = ["R1", "R2"], cost = 2 }, { between = ["R2", "R3"], cost = 2 }'
    network = write(tmp_path, "n.toml", f'link = [{{ between = ["R1", "R3"], bandwidth_mbps = 1 }}, {detour}]')
    rate = f'group=[{{range="{rated}",mode="qos",rate_mbps=5}}]'
    done = compare(network, END_TO_END, "--modes", "qos,source", "--set", rate)
    assert {mode: run["mean_delay"] for mode, run in done.runs.items()} == {"qos": cost, "source": 1}
    assert ("reserves nothing" in done.stderr) == (cost == 1)


@pytest.mark.parametrize("method", ["cores(self, group, plan)", "roots(self, plan)"])
def test_a_mode_whose_routers_disagree_fails_by_that_rule_and_wins_nothing(method, compare, tmp_path):
    code = (
        f"from coretree.modes import Mode\nclass Near(Mode):\n def {method}: return [min(plan.core_ids, key=self.cost)]"
    )
    modes = f"single,{write(tmp_path, 'near.py', code)}:Near"
    done = compare("line:3", END_TO_END, "--modes", modes, "--plot", tmp_path / "p.svg")
    assert done.returncode == 1
    assert re.search("mode near fails.*must give the same answer on every router.*R1 at R1, and R3 at R3", done.stderr)
    assert [row["mode"] for row in json.loads(done.stdout)["modes"]] == ["single"]
    assert "Left out for failing to deliver: near" in (tmp_path / "p.svg").read_text()


def test_a_run_has_the_same_keys_in_json_and_csv_whether_or_not_it_fails(compare, tmp_path):
    options = ("--workload", write(tmp_path, "w.toml", END_TO_END), "--modes", "single", *QUICK, "--csv")
    heading = next(csv.reader(run_command("compare", "line:3", *options).stdout.splitlines()))
    assert list(compare("line:3", END_TO_END, "--modes", "single").runs["single"]) == heading
    split = write(tmp_path, "n.toml", 'link = [{ between = ["R1", "R3"], loss_percent = 99 }]')
    failed = compare(split, END_TO_END, "--modes", "single").runs["single"]
    assert list(failed) == heading
    assert "did not converge" in failed["error"]


@pytest.mark.parametrize(
    ("workload", "complaint"),
    [
        ("", "w.toml: a workload needs a [[group]]"),
        (END_TO_END.replace("R3", "R9"), "line 4: [[group]] number 1, members: unknown host 'R9'"),
        (END_TO_END.replace('"R3"', '"R3", "hR3"'), "hR3 is listed twice"),
        (END_TO_END * 2, "line 6: [[group]] number 2, address: 239.1.1.1 is listed twice"),
        (END_TO_END.replace("239", "10"), "line 2"),
        (END_TO_END + "churn = 3", "churn: unknown key"),
        (
            END_TO_END + 'changes = [{ at = 2, leave = "R3" }, { at = 1, join = "R3" }]',
            "at 1 s, hR3 is already a member",
        ),
        (END_TO_END + 'changes = [{ at = 1, stop = "R3" }]', "hR3 is not a sender"),
        (END_TO_END + "changes = [{ at = 1 }]", "say which host is to join, leave, start or stop"),
        ('classes = { shrot = "R1" }\n' + END_TO_END, "Did you mean 'short'?"),
        ('topology = "ring:3"\n' + END_TO_END, "no workload is for the topology 'line:3'"),
    ],
)
def test_a_mistake_in_a_workload_is_named(workload, complaint, compare):
    done = compare("line:3", workload)
    assert done.returncode == 2
    assert complaint in done.stderr


def test_options_that_cannot_be_followed_are_refused(compare, tmp_path):
    for options, complaint in (
        (("--members", 3), "--members draws workloads"),
        (("--export-workloads", tmp_path / "w.toml"), "this command reads that file"),
        (("--metrics", "tree_cost"), "add --plot"),
        (("--plot", tmp_path / "p.png", "--metrics", "cost_ration"), "Did you mean 'cost_ratio'?"),
    ):
        assert complaint in compare("line:3", END_TO_END, *options).stderr
    assert (tmp_path / "w.toml").read_text() == END_TO_END


def test_a_sender_that_qos_refuses_is_no_fault_either(tmp_path):
    network = """
    routers = ["A", "B", "X", "M"]
    link = [{between = ["A", "X"]}, {between = ["B", "X"]}, {between = ["X", "M"], bandwidth_mbps = 1.5}]
    daemon = {unmet_bound = "refuse", group = [{range = "239.0.0.0/8", mode = "qos", rate_mbps = 1}]}
    """
    workload = write(tmp_path, "w.toml", 'group = [{address = "239.6.0.1", members = ["M"], senders = ["A", "B"]}]')
    options = "--workload", workload, "--modes", "qos", "--no-failure", "--jobs", 1, "--json"
    done = run_command("compare", write(tmp_path, "n.toml", network), *options)
    assert done.returncode == 0
    assert [run["undelivered"] for run in json.loads(done.stdout)["runs"]] == [1]
