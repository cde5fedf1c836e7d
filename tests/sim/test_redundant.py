"""Mode redundant: what one failure costs, what two do, and what the tools show of it."""

from pathlib import Path
from typing import NamedTuple

import pytest

from coretree.inputs.toml import Section
from coretree.protocol.cores import disjoint_trees
from coretree.tools.batch.parcel import Parcel
from coretree.tools.campaign.single_failures import FAULTS, Trial, single_failures, try_failure
from coretree.tools.report.recorder import Recorder
from coretree.tools.scenario.trace import trace
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.sim.wires import Noise
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint, load_topology
from coretree.wire.addresses import Group
from support import Harm, events, flowing, harm, in_mode, simulate, write

GROUP = "239.1.1.1"
# A triangle with a LAN for one side, two links side by side, and a spur.
MIXED = """
daemon = { group = [{ range = "239.0.0.0/8", mode = "redundant" }] }
link = [
  { between = ["A", "B"], delay_ms = 30 }, { between = ["A", "C"], delay_ms = 2 },
  { between = ["C", "E"] }, { between = ["C", "E"], delay_ms = 9 },
]
lan = [{ name = "lan", routers = ["B", "C", "D"] }]
"""


def redundant(topology="example", **settings):
    return simulate(topology, group=in_mode("redundant"), **settings)


class Protection(NamedTuple):
    protected: bool
    depends_on_router: str | None = None
    depends_on_link_to: str | None = None


def protection(sim, router):
    shown = sim.show(router, "group", GROUP)
    weak = (shown["depends_on_router"], shown["depends_on_link_to"])
    return Protection(shown["protected"], *(each and sim.network.name_of(each) for each in weak))


@pytest.mark.parametrize("fault", FAULTS)
def test_no_single_failure_loses_or_doubles_a_packet(tmp_path, fault):
    path = str(write(tmp_path, "mixed.toml", MIXED))
    for command in single_failures(load_topology(path), [fault]):
        cost = try_failure(Trial(Parcel.of(load_topology(path)), 1, 2, command))
        assert (cost.outage_ms or 0) == 0, command
        assert cost.duplicates == 0, command
        assert cost.violations == [], command


@pytest.mark.parametrize(
    ("topology", "mode", "command"), [("line:3", "redundant", "restart R2"), ("ring:6", "single", "freeze R5")]
)
def test_a_flow_through_a_router_that_restarts_or_freezes_is_no_bystander(topology, mode, command):
    settings = [(Section({"group": in_mode(mode)}, "test"), Path())]
    assert try_failure(Trial(Parcel.of(lay_out(load_blueprint(topology), settings)), 1, 4, command)).violations == []


def test_the_checker_notices_when_the_two_trees_share_a_link(monkeypatch):
    monkeypatch.setattr(
        disjoint_trees,
        "ParentsRow",
        lambda r, b, at, _, __, *rest, row=disjoint_trees.ParentsRow: row(r, b, at, b, at, *rest),
    )
    sim = flowing(redundant(), "hA", "hG")
    sim.do("cut G E")
    sim.wait(2)
    assert any("with no excuse" in violation for violation in final_violations(sim.network, []))


def test_protection_is_rebuilt_without_loss_after_each_failure_and_each_healing():
    sim = flowing(redundant(), "hA", "hF hG")
    for command, at_f in [
        ("kill E", Protection(protected=False, depends_on_link_to="C")),
        ("heal", Protection(protected=True)),
        ("cut C F", Protection(protected=False, depends_on_link_to="H")),
        ("kill B", Protection(protected=False, depends_on_link_to="H")),
        ("heal", Protection(protected=True)),
    ]:
        sim.do(command)
        sim.wait(1)
        sim.converge()
        assert protection(sim, "F") == at_f, command
        assert harm(sim) == Harm(lost=0, duplicated=0), command


def test_a_second_failure_before_that_costs_no_more_than_in_backbone():
    def outage(mode):
        sim = flowing(simulate("grid:3", group=in_mode(mode)), "hR1", "hR9")
        sim.do("kill R5", "cut R6 R9")
        sim.wait(4)
        assert final_violations(sim.network, []) == []
        noticed = max(line.time for line in events(sim, "neighbor_down"))
        return max(each.start_s + each.duration_ms / 1000 - noticed for each in sim.deliveries()[0].outages)

    # To within one packet.
    assert outage("redundant") <= outage("backbone") + 0.01


def test_a_router_behind_another_names_it(tmp_path):
    sim = redundant(write(tmp_path, "bow.txt", "A B\nB C\nC A\nC D\nD E\nE C\nA F 9\nF B 9\n"))
    assert protection(sim, "A") == Protection(protected=True)
    assert protection(sim, "D") == Protection(protected=False, depends_on_router="C")


def test_the_window_follows_the_delays_so_that_a_slow_second_copy_is_still_dropped(tmp_path):
    text = 'link = [{between = ["A", "B"]}, {between = ["B", "C"]}, {between = ["C", "A"], delay_ms = 300}]'
    sim = redundant(write(tmp_path, "slow.toml", text))
    sim.do("join all")
    sim.wait(4)
    sim.do("stream all for=1")
    sim.wait(4)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert sim.show("B", "group", GROUP)["window_ms"] == 4000


@pytest.mark.parametrize("delay", ["130", "290", "100 jitter=90"])
def test_a_delay_that_rises_doubles_nothing(delay):
    sim = redundant("ring:3")
    sim.do("join hR2")
    sim.wait(3)
    sim.do("stream hR1 rate=50 for=4", f"delay R1 R3 {delay}")
    sim.wait(5)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert final_violations(sim.network, []) == []


def test_a_router_that_is_alone_is_not_called_protected():
    sim = redundant("ring:3")
    sim.do("partition R1")
    sim.wait(5)
    assert sim.show("R1", "group", GROUP)["protected"] is False


@pytest.mark.parametrize(("size", "is_protected"), [(972, True), (973, False)])
def test_a_packet_that_one_path_would_fragment_is_not_protected(tmp_path, size, is_protected):
    text = 'link = [{between = ["A", "B"]}, {between = ["B", "C"]}, {between = ["C", "A"], mtu = 1000}]'
    sim = redundant(write(tmp_path, "narrow.toml", text), placement="static", cores=["B"])
    sim.do("join hB")
    sim.wait(0.1)
    sim.do(f"stream hA size={size} df=no", "cut A B")
    sim.wait(2)
    assert (harm(sim).lost == 0) == is_protected
    assert harm(sim).duplicated == 0


def test_trace_gives_both_ways_and_after_a_cut_the_one_that_is_left():
    sim = redundant("ring:4")
    sim.do("join hR2")
    sim.wait(0.1)

    def ways():
        found = trace(sim.network, *map(sim.network.topology.host, ("hR4", "hR2")), Group.parse(GROUP))
        assert found.cause is None
        return sorted(" ".join(hop.router.name for hop in way) for way in (found.hops, *found.other_ways))

    assert ways() == ["R4 R1 R2", "R4 R3 R2"]
    sim.do("cut R1 R2")
    assert ways() == ["R4 R3 R2"]


def test_trace_gives_the_way_by_the_root_and_blames_the_ttl_only_on_that():
    sim = redundant("ring:5")
    sim.do("join hR3")
    sim.wait(0.1)
    ends = sim.network.topology.host("hR2"), sim.network.topology.host("hR3")
    assert [len(way) for way in trace(sim.network, *ends, Group.parse(GROUP)).other_ways] == [5]
    sim.do("stream hR2 ttl=5")
    sim.wait(1)
    found = trace(sim.network, *ends, Group.parse(GROUP))
    assert found.cause is None
    assert len(found.hops) == 2
    assert found.other_ways == ()
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_a_scoped_group_whose_tree_leaves_its_zone_is_not_called_protected(tmp_path):
    barred = ", ".join(f'{{between = ["{end}", "X"], cost = 2, boundary = "239.255.0.0/16"}}' for end in "AC")
    inside = '{between = ["A", "B"], cost = 3}, {between = ["B", "C"], cost = 4}, {between = ["C", "A"]}'
    sim = redundant(write(tmp_path, "zone.toml", f"link = [{inside}, {barred}]"))
    sim.do("join hC", "join hC 239.255.1.1")
    sim.wait(6)
    assert sim.show("C", "group", GROUP)["protected"] is True
    assert sim.show("C", "group", "239.255.1.1")["protected"] is False
    (problem,) = sim.show("C", "problems")
    assert problem["kind"] == "zone_unprotected"
    assert problem["group"] == "239.255.1.1"


def test_the_page_draws_each_tree_in_its_own_colour():
    sim = redundant("ring:4")
    recorder = Recorder(sim.network)
    sim.do("join hR2")
    sim.wait(0.1)
    drawn = recorder.document()["frames"][-1]["groups"][GROUP]
    blue, red = (tree["edges"] for tree in drawn["trees"] if tree["role"] == "in use")
    assert len(blue) == 2
    assert sorted(blue + red) == [0, 1, 2, 3]


def test_a_network_that_does_not_use_the_mode_gathers_no_links():
    sim = simulate()
    assert "mailed_Adjacencies" not in sim.show("A", "counters")
    assert len(events(sim, "plan_issued")) == 1


def test_jitter_on_slow_links_does_not_keep_the_routers_reporting_them(tmp_path):
    text = 'link = [{between = ["A", "B"], delay_ms = 250}, {between = ["B", "C"], delay_ms = 250}]'
    sim = redundant(write(tmp_path, "slow.toml", text), noise=Noise(jitter_ms=10))
    # For the first plan's trees to go.
    sim.wait(15)
    for _ in range(60):
        sim.wait(1)
        assert sim.network.unconverged() is None
