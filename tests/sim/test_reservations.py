"""Mode qos with a rate. Expected paths and sums are worked out by hand from the network below."""

import pytest

from coretree.protocol.modes.qos.broker import Broker
from coretree.protocol.modes.qos.reserving import ReservingRounds
from coretree.protocol.reservations import admission, room_survey
from coretree.tools.display.state import render
from support import CONFIGS, Harm, assert_sound, harm, names, simulate, write
from support.in_process import run_command

FIRST, SECOND, THIRD = (f"239.6.0.{number}" for number in (1, 2, 3))
# Three ways from S to M: by A in 20 ms, by B in 60 and by C in 100. Each has room for one sender of 4 Mbit/s.
NETWORK = """
routers = ["S", "A", "B", "C", "M"]
router = [{{ name = "M", service_class = "{}" }}]
link = [
    {{ between = ["S", "A"], cost = 10, bandwidth_mbps = 6 }}, {{ between = ["A", "M"], cost = 10 }},
    {{ between = ["S", "B"], cost = 30 }}, {{ between = ["B", "M"], cost = 30, bandwidth_mbps = 4 }},
    {{ between = ["S", "C"], cost = 50, bandwidth_mbps = 6 }}, {{ between = ["C", "M"], cost = 50 }},
]
"""


def rated(mbps=4):
    return [
        {"range": "239.6.0.0/16", "mode": "qos", "rate_mbps": mbps},
        {"range": "ff05::/16", "mode": "qos", "rate_mbps": mbps},
    ]


@pytest.fixture
def network(tmp_path):
    def start(service_class="very_short", **settings):
        return simulate(write(tmp_path, "ways.toml", NETWORK.format(service_class)), **{"group": rated(), **settings})

    return start


def begin(sim, *groups, members="hM", senders="hS"):
    for group in groups:
        sim.do(f"join {members} {group}")
    sim.wait(0.1)
    for group in groups:
        sim.do(f"stream {senders} {group} rate=50")
    sim.wait(1.5)


def reserved(sim, group=None):
    """In Mbit/s, by the routers at the link's two ends."""
    return {
        router.name + "".join(map(sim.network.name_of, row["to"])): row["reserved_mbps" if group else "total_mbps"]
        for router in sim.network.topology.routers
        for row in sim.network.ask(router, "reservations") or ()
        if group in (None, row["group"])
    }


def outcome(sim, group, member="M"):
    shown = sim.show(member, "group", group)
    return "reserved" if shown["reserved"] else shown["unmet"]


def problems(sim, router="M"):
    return [row["kind"] for row in sim.show(router, "problems")]


def test_a_group_takes_a_longer_path_when_the_shortest_is_full(network):
    sim = network()
    begin(sim, FIRST)
    begin(sim, SECOND)
    assert reserved(sim, FIRST) == {"SA": 4, "AM": 4}
    assert reserved(sim, SECOND) == {"SB": 4, "BM": 4}
    sim.expect(f"path hS hM S A M {FIRST}")
    sim.expect(f"path hS hM S B M {SECOND}")
    row = next(row for row in sim.show("S", "interfaces") if row["capacity_mbps"] and row["reserved_mbps"])
    assert (row["reserved_mbps"], row["capacity_mbps"]) == (4, 6)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert_sound(sim)


@pytest.mark.parametrize("policy", ["best_effort", "refuse"])
def test_of_three_that_race_one_is_told_that_there_is_no_room_and_served_when_there_is(network, policy):
    sim = network(unmet_bound=policy)
    begin(sim, FIRST, SECOND, THIRD)
    outcomes = {group: outcome(sim, group) for group in (FIRST, SECOND, THIRD)}
    assert sorted(outcomes.values()) == ["no_room", "reserved", "reserved"]
    assert problems(sim) == ["qos_no_room"]
    loser, winner = sorted(outcomes, key=outcomes.get)[:2]
    assert reserved(sim, loser) == {}
    sim.expect(f"{'nothing' if policy == 'refuse' else 'receives'} hM {loser}")
    sim.do(f"leave hM {winner}")
    sim.wait(6)
    assert (outcome(sim, loser), problems(sim), reserved(sim, winner)) == ("reserved", [], {})
    sim.expect(f"receives hM {loser}")
    assert_sound(sim)


def test_a_slower_class_may_take_the_slowest_path(network):
    sim = network("medium")
    begin(sim, FIRST, SECOND, THIRD)
    assert reserved(sim) == dict.fromkeys(["SA", "AM", "SB", "BM", "SC", "CM"], 4)


def test_a_member_that_no_path_is_quick_enough_for_is_told_so(network):
    sim = network(service_classes={"very_short": 19})
    begin(sim, FIRST)
    assert (outcome(sim, FIRST), problems(sim), reserved(sim)) == ("no_path", ["qos_bound_unmet"], {})
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_a_reselection_shares_the_room_of_the_tree_that_it_replaces(network):
    sim = network()
    begin(sim, FIRST)
    sim.do(f"join hA {FIRST}")
    for _ in range(20):
        sim.wait(0.1)
        assert reserved(sim) == {"SA": 4, "AM": 4}
    assert (outcome(sim, FIRST, "A"), harm(sim)) == ("reserved", Harm(lost=0, duplicated=0))


def test_each_direction_has_room_of_its_own(network):
    sim = network()
    begin(sim, FIRST, members="hS hM", senders="hS hM")
    assert reserved(sim) == {"SA": 4, "AM": 4, "MA": 4, "AS": 4}
    assert_sound(sim)


def test_each_sender_behind_one_router_has_the_rate(network):
    sim = network(group=rated(2.5))
    sim.do("add host second on=S")
    sim.converge()
    begin(sim, FIRST, senders="hS second")
    assert reserved(sim) == {"SA": 5, "AM": 5}
    sim.do(f"silence second {FIRST}")
    sim.wait(15)
    assert reserved(sim) == {"SA": 2.5, "AM": 2.5}


def with_spur(tmp_path, service_class, **settings):
    """T is behind S, so that its packets have the same three ways."""
    text = NETWORK.format(service_class).replace('"M"]\n', '"M", "T"]\n', 1)
    text = text.replace("link = [", 'link = [{ between = ["T", "S"], cost = 2 },')
    return simulate(write(tmp_path, "spur.toml", text), group=rated(), **settings)


def test_senders_that_do_not_fit_on_one_way_take_one_each(tmp_path):
    sim = with_spur(tmp_path, "very_short")
    begin(sim, FIRST)
    begin(sim, FIRST, senders="hT")
    assert reserved(sim) == dict.fromkeys(["SA", "AM", "TS", "SB", "BM"], 4)
    sim.do(f"join hB {FIRST}")
    sim.wait(1.5)
    assert (outcome(sim, FIRST), outcome(sim, FIRST, "B"), problems(sim, "T")) == ("reserved", "reserved", [])
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert_sound(sim)


@pytest.mark.parametrize(("first", "second", "policy"), [("S", "T", "best_effort"), ("T", "S", "refuse")])
def test_a_sender_with_no_room_costs_the_others_nothing_and_is_served_later(tmp_path, first, second, policy):
    sim = with_spur(tmp_path, "very_short", unmet_bound=policy)
    sim.do("bandwidth B M 3")
    begin(sim, FIRST, senders=f"h{first}")
    before = reserved(sim)
    sim.do(f"stream h{second} {FIRST} rate=50")
    for _ in range(15):
        sim.wait(0.1)
        assert (outcome(sim, FIRST), reserved(sim)) == ("reserved", before)
    assert (sim.show(second, "group", FIRST)["sender_unmet"], problems(sim, second)) == (
        "no_room",
        ["qos_sender_unmet"],
    )
    assert names(sim, sim.show("M", "group", FIRST)["unreserved_senders"]) == second
    refusal = f"{second} refuses its senders: there is no room for their rate"
    assert sim.trace(f"h{second}", "hM", FIRST).cause == (refusal if policy == "refuse" else None)
    assert (harm(sim).lost > 0) == (policy == "refuse")
    sim.do("bandwidth B M 4")
    sim.wait(1.5)
    assert (reserved(sim), problems(sim, second)) == (dict.fromkeys(["SA", "AM", "TS", "SB", "BM"], 4), [])
    assert_sound(sim)


@pytest.mark.parametrize("policy", ["best_effort", "refuse"])
def test_a_further_host_with_no_room_is_kept_off_the_reservation_of_its_router(network, policy):
    sim = network(unmet_bound=policy)
    sim.do("add host second on=S")
    sim.converge()
    begin(sim, FIRST, senders="second")
    begin(sim, FIRST)
    assert (outcome(sim, FIRST), reserved(sim)) == ("reserved", {"SA": 4, "AM": 4})
    assert (problems(sim, "S"), len(sim.show("S", "group", FIRST)["unreserved_sources"])) == (["qos_sender_unmet"], 1)
    assert sim.trace("second", "hM", FIRST).hops[0].tree.startswith("private")
    assert sim.trace("hS", "hM", FIRST).arrives == (harm(sim) == Harm(lost=0, duplicated=0)) == (policy != "refuse")
    assert_sound(sim)
    sim.do(f"silence second {FIRST}")
    sim.wait(12)
    assert (problems(sim, "S"), reserved(sim)) == ([], {"SA": 4, "AM": 4})
    assert sim.trace("hS", "hM", FIRST).hops[0].tree.startswith("private")


def test_a_sender_that_is_too_far_for_a_served_member_is_told_so(tmp_path):
    sim = with_spur(tmp_path, "very_short", service_classes={"very_short": 21})
    begin(sim, FIRST)
    begin(sim, FIRST, senders="hT")
    assert (outcome(sim, FIRST), sim.show("T", "group", FIRST)["sender_unmet"]) == ("reserved", "no_path")


def test_a_round_that_its_last_member_leaves_holds_no_room(network, monkeypatch):
    monkeypatch.setattr(ReservingRounds, "_may_activate", lambda _: False)
    sim = network()
    begin(sim, FIRST)
    assert reserved(sim)
    sim.do(f"leave hM {FIRST}")
    sim.wait(2.5)
    assert reserved(sim) == {}
    assert render("reservations", sim.show("S", "reservations"), {}) == "Nothing is reserved."


def test_the_papers_cores_are_kept_while_there_is_room_for_a_copy_to_each():
    sim = simulate(CONFIGS / "topologies/six-modes.toml", group=rated())
    begin(sim, FIRST, members="hD hF hG", senders="hA")
    assert names(sim, sim.show("A", "group", FIRST)["cores"]) == "D F"
    assert reserved(sim) == dict.fromkeys(["AB", "BD", "DG", "AC", "CF"], 4)


def test_a_senders_router_is_the_core_where_two_copies_would_not_fit(tmp_path):
    text = """
        routers = ["S", "X", "M", "N"]
        router = [{ name = "M", service_class = "short" }, { name = "N", service_class = "short" }]
        link = [
            { between = ["S", "X"], bandwidth_mbps = 5 },
            { between = ["X", "M"], cost = 80 },
            { between = ["X", "N"], cost = 80 },
        ]
    """
    sim = simulate(write(tmp_path, "fork.toml", text), group=rated())
    begin(sim, FIRST, members="hM hN")
    assert names(sim, sim.show("M", "group", FIRST)["cores"]) == "S"
    assert reserved(sim) == {"SX": 4, "XM": 4, "XN": 4}


@pytest.mark.parametrize("fault", ["kill A", "stop A", "cut S A", "drain A", "bandwidth S A 3"])
def test_a_reservation_moves_off_a_path_that_fails(network, fault):
    sim = network()
    begin(sim, FIRST)
    sim.do(fault)
    sim.wait(7)
    assert reserved(sim) == {"SB": 4, "BM": 4}
    assert_sound(sim)


@pytest.mark.parametrize("ending", ["kill M", "kill S", "partition M", f"silence hS {FIRST}"])
def test_what_a_router_that_has_gone_held_is_released(network, ending):
    sim = network()
    begin(sim, FIRST)
    sim.do(ending)
    sim.wait(15)
    assert reserved(sim) == {}


def test_the_group_that_came_last_loses_when_a_capacity_falls(network):
    sim = network(service_classes={"very_short": 20})
    sim.do("bandwidth S A 8")
    begin(sim, SECOND)
    begin(sim, FIRST)
    sim.do("bandwidth S A 7")
    sim.wait(1.5)
    assert (outcome(sim, SECOND), outcome(sim, FIRST)) == ("reserved", "no_room")
    assert sim.network.checker.violations == []


def test_a_new_bootstrap_router_leaves_each_group_what_it_has(network):
    sim = network(placement="static", cores=["C"])
    for group in (THIRD, SECOND, FIRST):
        begin(sim, group)
    sim.do("kill C")
    sim.wait(8)
    assert [outcome(sim, group) for group in (THIRD, SECOND, FIRST)] == ["reserved", "reserved", "no_room"]
    assert (reserved(sim, THIRD), harm(sim).duplicated) == ({"SA": 4, "AM": 4}, 0)
    assert_sound(sim)


def test_a_rate_is_rolled_out_and_withdrawn_without_loss(network):
    sim = network(group=[{"range": "239.6.0.0/16", "mode": "qos"}])
    begin(sim, FIRST)
    assert "mailed_Room" not in sim.network.counters()
    with_rate = "group=[{range=239.6.0.0/16 mode=qos rate_mbps=5}]"
    sim.do(f"set S A B M {with_rate}")
    sim.wait(2)
    assert (reserved(sim), sim.show("S", "status")["waiting_settings"]) == ({}, ["group"])
    sim.do(f"set C {with_rate}")
    sim.wait(5)
    assert reserved(sim) == {"SA": 5, "AM": 5}
    sim.do("set all group=[{range=239.6.0.0/16 mode=qos}]")
    sim.wait(8)
    assert (reserved(sim), harm(sim)) == ({}, Harm(lost=0, duplicated=0))


def test_paths_go_by_measured_delay_in_either_family(network):
    sim, group = network(delay_metric="measured", ip="6"), "ff05::6"
    sim.do("delay S A 70", "delay S B 5")
    sim.wait(15)
    begin(sim, group)
    assert reserved(sim, group) == {"SC": 4, "CM": 4}
    assert_sound(sim)


def test_the_checker_finds_a_link_that_is_promised_too_much(network, monkeypatch):
    for module in (admission, room_survey):
        monkeypatch.setattr(module, "kbps", lambda mbps: 0)
    sim = network()
    begin(sim, FIRST, SECOND)
    assert "S has promised 8 Mbit/s on to-A, which has 6" in sim.network.checker.violations[0]


def test_routers_admit_no_more_than_fits_whatever_the_bootstrap_router_advises(network, monkeypatch):
    monkeypatch.setattr(Broker, "room_for", lambda *_: {})
    sim = network()
    begin(sim, FIRST, SECOND)
    sim.wait(8)
    assert reserved(sim)["SA"] == 4
    assert [bool(sim.show("M", "group", group).get("reserved")) for group in (FIRST, SECOND)].count(True) == 1
    assert (sim.network.checker.violations, harm(sim)) == ([], Harm(lost=0, duplicated=0))


def test_each_neighbor_on_a_lan_takes_a_copy_of_its_own(tmp_path):
    sim = simulate(write(tmp_path, "lan.toml", 'lan = [{ name = "wire", routers = ["S", "M", "N"] }]'), group=rated())
    begin(sim, FIRST, members="hS hM hN")
    assert reserved(sim) == {"SMN": 8}
    assert_sound(sim)


def test_trace_says_when_members_are_refused_for_want_of_room(network):
    sim = network(group=rated(7), unmet_bound="refuse")
    begin(sim, FIRST)
    assert sim.trace("hS", "hM", FIRST).cause == "M refuses its members: no path has room for the group's rate"


@pytest.mark.parametrize("mode", ["qos", "single"])
def test_a_mode_for_every_group_keeps_the_rate_or_says_that_it_does_not(mode):
    done = run_command("sim", "line:2", "--mode", mode, "--set", 'group=[{range="239.0.0.0/8",mode="qos",rate_mbps=5}]')
    assert ("rate_mbps is left out" in done.stderr) == (mode == "single")


def test_a_router_that_a_repair_adds_to_a_reserved_tree_takes_the_mark_away(network):
    sim = network("medium")
    begin(sim, FIRST)
    sim.do("down S A", "down A M")
    sim.wait(0.05)
    repaired = sim.network.routers[sim.network.topology.router("B")].kernel.oifs
    private = [oif for iif, oifs in repaired.items() for oif in oifs if oif.dscp is not None]
    assert {oif.dscp for oif in private} == {0}
