"""Mode redundant with narrow links and with queues: what stays protected, and what is shown of the rest."""

from itertools import permutations
from random import Random

import pytest

from coretree.tools.sim.checks.verdict import final_violations
from coretree.wire import messages
from support import Harm, harm, in_mode, simulate, write

GROUP = "239.1.1.1"
UNHARMED = Harm(lost=0, duplicated=0)
SQUARE = {"A B": 1500, "B C": 1500, "C D": 1500, "D A": 1500}
# Each has a router S, or a link, that packets from B to D need not cross.
ASIDE = {
    "stub": {"C S": 1450},
    "stub of the root": {"A S": 1450},
    "spur": {"C T": 1450, "T S": 1400},
    "ring behind": {"C T": 1450, "T U": 1500, "U S": 1500, "S T": 1500},
    "two narrow links": {"B S": 1450, "D S": 1400},
    "one link of two": {"B S": 1450, "D S": 1500},
    "chord": {"A C": 1450, "C S": 1500},
}


def network(tmp_path, mtus, **settings):
    """A is the root, and narrow links are the cheapest."""
    links = [
        f"{{between = {ends.split()}, mtu = {mtu}, cost = {1 if mtu < 1500 else 10}}}" for ends, mtu in mtus.items()
    ]
    links += [f'{{between = ["A", "Z{n}"], cost = 100}}' for n in (1, 2)]
    sim = simulate(write(tmp_path, "mtus.toml", f"link = [{', '.join(links)}]"), group=in_mode("redundant"), **settings)
    assert sim.network.name_of(sim.show("B", "status")["primary"]) == "A"
    return sim


def kinds(sim, router):
    return [problem["kind"] for problem in sim.show(router, "problems")]


def streaming(sim, sender, members, size=1470):
    sim.do(*(f"join {member}" for member in members.split()))
    sim.wait(0.2)
    sim.do(f"stream {sender} size={size} df=no")
    sim.wait(1)
    return sim


@pytest.mark.parametrize("aside", ASIDE)
def test_a_narrow_link_aside_leaves_full_packets_protected_and_members_behind_it_get_them_once(tmp_path, aside):
    sim = streaming(network(tmp_path, SQUARE | ASIDE[aside]), "hB", "hD hS")
    assert harm(sim) == UNHARMED
    assert sim.show("D", "group", GROUP)["protected_bytes"] == 1500
    assert sim.show("D", "group", GROUP)["protected"] is True
    assert kinds(sim, "B") == kinds(sim, "D") == []
    sim.do("cut A B")
    sim.wait(4)
    at = {delivery.receiver: delivery for delivery in sim.deliveries()}
    assert at["hD"].lost == 0
    assert harm(sim).duplicated == 0


@pytest.mark.parametrize(("aside", "longest"), [("two narrow links", 1400), ("one link of two", 1450)])
def test_a_member_whose_packets_have_one_path_is_told_until_they_fit(tmp_path, aside, longest):
    sim = streaming(network(tmp_path, SQUARE | ASIDE[aside]), "hB", "hS", size=longest - 27)
    shown = sim.show("S", "group", GROUP)
    assert shown["protected"] is False
    assert shown["protected_bytes"] == longest
    assert len(shown["unprotected_from"]) == 1
    assert kinds(sim, "S") == ["unprotected_flows"]
    sim.do("silence hB", f"stream hB size={longest - 28}")
    sim.wait(6)
    assert sim.show("S", "group", GROUP)["protected"] is True
    assert kinds(sim, "S") == []


def test_a_sender_behind_a_narrow_link_is_shown_at_its_router_and_at_its_members(tmp_path):
    sim = streaming(network(tmp_path, SQUARE | ASIDE["stub"]), "hS", "hD")
    assert harm(sim) == UNHARMED
    assert kinds(sim, "S") == kinds(sim, "D") == ["unprotected_flows"]
    assert sim.show("D", "group", GROUP)["protected"] is False
    assert sim.show("D", "group", "239.2.2.2")["protected"] is True


def test_a_packet_that_fits_one_path_of_its_sender_takes_that_one_and_needs_no_fragments(tmp_path):
    # The backbone would take S's packets over the narrow link, which is the cheaper.
    sim = network(tmp_path, SQUARE | ASIDE["one link of two"])
    sim.do("join hA hB hC hD")
    sim.wait(0.2)
    sim.do("stream hS size=1470")
    sim.wait(1)
    assert harm(sim) == UNHARMED
    assert kinds(sim, "S") == ["unprotected_flows"]


def test_a_narrow_link_of_the_root_stops_no_packet_that_has_a_wide_path(tmp_path):
    sim = network(tmp_path, SQUARE | {"A B": 1000})
    sim.do("join hA hB hD")
    sim.wait(0.2)
    sim.do("stream hC hD size=1400")
    sim.wait(1)
    assert harm(sim) == UNHARMED
    assert sim.show("B", "group", GROUP)["protected"] is False


@pytest.mark.parametrize(("aside", "weak"), [("stub", "cross one link to C,"), ("bow", "cross C,")])
def test_a_router_with_one_way_has_a_problem_only_while_it_has_members_of_such_a_group(tmp_path, aside, weak):
    behind = {"stub": ["C S"], "bow": ["C S", "S T", "T C"]}[aside]
    sim = network(tmp_path, SQUARE | dict.fromkeys(behind, 1500))
    sim.do("join hD", "join hS 238.1.1.1")
    sim.wait(1)
    assert kinds(sim, "S") == kinds(sim, "D") == []
    sim.do("join hS", "join hS 239.2.2.2")
    sim.wait(1)
    (problem,) = sim.show("S", "problems")
    assert problem["kind"] == "unprotected_members"
    assert weak in problem["text"]
    sim.do("leave hS", "leave hS 239.2.2.2")
    sim.wait(3)
    assert kinds(sim, "S") == []


def test_a_failure_that_leaves_members_one_way_is_a_problem_until_it_heals(tmp_path):
    sim = network(tmp_path, SQUARE)
    sim.do("join hD", "down C D")
    sim.wait(3)
    assert "unprotected_members" in kinds(sim, "D")
    sim.do("heal")
    sim.wait(5)
    assert kinds(sim, "D") == []


def test_with_a_router_of_an_earlier_release_the_trees_take_only_what_fits_all_their_links(tmp_path, monkeypatch):
    earlier = "coretree.protocol.cores.link_survey.Adjacencies"
    monkeypatch.setattr(earlier, lambda *fields, follows_narrow: messages.Adjacencies(*fields))
    sim = streaming(network(tmp_path, SQUARE | ASIDE["stub"]), "hB", "hD hS")
    assert harm(sim) == UNHARMED
    assert sim.show("D", "group", GROUP)["protected_bytes"] == 1450
    assert kinds(sim, "D") == ["unprotected_flows"]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_the_mtus_every_packet_arrives_once_and_a_cut_costs_only_those_shown_as_unprotected(tmp_path, seed):
    rng = Random(seed)
    ring = ["A B", "B C", "C D", "D E", "E F", "F A"]
    mtus = {ends: rng.choice([1300, 1400, 1500, 1500, 1500]) for ends in (*ring, "A D", "B F", "C G", "G E")}
    sim, size = network(tmp_path, mtus), rng.choice([1350, 1470])
    sim.do("join all")
    sim.wait(0.2)
    sim.do(f"stream all size={size} rate=10 df=no")
    sim.wait(1)
    assert harm(sim) == UNHARMED
    fitting = [f"h{name}" for name in "ABCDEFG" if sim.show(name, "group", GROUP)["protected_bytes"] >= size + 28]
    sim.do(f"cut {rng.choice(ring)}")
    sim.wait(3)
    for each in sim.deliveries():
        assert each.duplicated == 0, each
        assert each.lost == 0 or (each.sender, each.receiver) not in permutations(fitting, 2), each
    assert list(sim.network.checker.ledger.audit()) == []


@pytest.mark.parametrize(("sender", "member"), [("hS", "hA"), ("hA", "hS")])
def test_the_checker_does_not_hold_a_packet_with_one_path_to_two_trees(tmp_path, sender, member):
    sim = streaming(network(tmp_path, SQUARE | {"B S": 1450, "D S": 1500}), sender, member)
    sim.do("down D S")
    sim.wait(2)
    assert harm(sim).lost > 0
    assert list(sim.network.checker.ledger.audit()) == []


def test_the_checker_excuses_no_loss_of_a_packet_that_fits_both_paths_for_a_narrow_link_aside(tmp_path):
    sim = streaming(network(tmp_path, SQUARE | ASIDE["stub"]), "hB", "hD")
    sim.do("cut A B")
    sim.wait(0.1)
    (stream,) = sim.network.traffic.streams
    (arrivals,) = stream.arrivals.values()
    arrivals.pop()
    sim.wait(1)
    (violation,) = sim.network.checker.ledger.audit()
    assert "hD lost 1 packets" in violation


@pytest.mark.parametrize(("topology", "link"), [("ring:3", "R1 R3"), ("ring:5", "R3 R4"), ("line:3", "R1 R2")])
def test_half_a_second_of_delay_that_comes_at_once_doubles_nothing(topology, link):
    sim = simulate(topology, group=in_mode("redundant"), hello_ms=1000)
    sim.do("join all")
    sim.wait(0.2)
    sim.do("stream hR1 rate=50 for=5", f"delay {link} 500")
    sim.wait(8)
    assert harm(sim) == UNHARMED
    assert sim.network.checker.history.surges == []
    assert final_violations(sim.network, []) == []


def test_the_checker_excuses_no_copy_within_that_bound(monkeypatch):
    monkeypatch.setattr("coretree.protocol.cores.copy_window.QUEUE_MS", 0)
    sim = simulate("ring:3", group=in_mode("redundant"), hello_ms=1000)
    sim.do("join hR2")
    sim.wait(0.2)
    sim.do("stream hR1 rate=50 for=1", "delay R1 R3 500")
    sim.wait(4)
    assert any("had two of" in violation for violation in final_violations(sim.network, []))


def test_a_longer_delay_that_doubles_packets_is_a_problem_until_the_window_has_followed():
    sim = simulate("ring:3", group=in_mode("redundant"), hello_ms=2000)
    sim.do("join hR2")
    sim.wait(0.2)
    sim.do("stream hR1 rate=20", "delay R1 R3 2500")
    sim.wait(7)
    assert harm(sim).duplicated > 0
    assert "doubled_flows" in kinds(sim, "R2")
    assert len(sim.show("R2", "group", GROUP)["doubled_from"]) == 1
    sim.wait(60)
    assert sim.show("R2", "group", GROUP)["doubled_from"] == []
    assert "doubled_flows" not in kinds(sim, "R2")
