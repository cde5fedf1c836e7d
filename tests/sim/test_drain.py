"""Taking a router out of service."""

import pytest

from coretree.config.modes import BUILT_IN
from coretree.tools.sim.kernel import SimulatedKernel
from support import Harm, assert_sound, harm, in_mode, names, simulate, write

# A and B share the LAN of h and g, and each has a link to S.
LAN = """
router = [{name = "A"}, {name = "B"}, {name = "S"}]
link = [{between = ["S", "A"]}, {between = ["S", "B"]}]
lan = [{name = "office", routers = ["A", "B"]}]
host = [{name = "h", on = "office"}, {name = "g", on = "office"}, {name = "hS", on = "S"}]
"""
BORDERS = """
link = [{between = ["A", "B"]}, {between = ["B", "C"]}]
host = [{name = "tv", on = "wan"}]
lan = [{name = "wan", upstream = true, routers = ["A", "C"]}]
"""
NONE = Harm(lost=0, duplicated=0)


def wait_until_forwarder(sim, router):
    deadline = sim.network.now + 10
    while forwarders(sim, "to-office") != [router]:
        assert sim.network.now < deadline
        sim.wait(0.05)
    sim.wait(0.05)


def streaming(sim, *flows, rate=100):
    for sender, members in flows:
        sim.do(f"join {members} source={sender}")
    sim.wait(0.5)
    for sender, _ in flows:
        sim.do(f"stream {sender} rate={rate}")
    sim.wait(3)
    return sim


def wait_until_drained(sim, router):
    for _ in range(1000):
        sim.wait(0.02)
        if sim.show(router, "status")["drained"]:
            return
    pytest.fail(str(sim.show(router, "status")["duties"]))


def forwarders(sim, interface):
    rows = ((router.name, sim.show(router.name, "interfaces")) for router in sim.network.routers)
    return [name for name, links in rows if any(row["forwarder"] and row["interface"] == interface for row in links)]


@pytest.mark.parametrize("mode", sorted(BUILT_IN))
def test_the_primary_is_drained_killed_and_brought_back_with_no_loss(mode):
    sim = streaming(simulate(group=in_mode(mode)), ("hA", "hG hH"), ("hH", "hB"), rate=40)
    assert sim.show("E", "status")["drained"] is False
    sim.do("drain E")
    wait_until_drained(sim, "E")
    assert "E" not in names(sim, sim.show("A", "status")["cores"])
    sim.do("kill E")
    sim.wait(2)
    sim.do("heal E")
    sim.wait(5)
    assert harm(sim) == NONE
    assert_sound(sim)


@pytest.mark.parametrize(("placement", "cores"), [("static", ["E", "G"]), ("static", ["E"]), ("median", 8), ("pd", 8)])
def test_no_placement_keeps_a_draining_router_as_a_core(placement, cores):
    sim = streaming(simulate(placement=placement, cores=cores), ("hA", "hH"))
    sim.do("drain E")
    wait_until_drained(sim, "E")
    assert harm(sim) == NONE
    assert_sound(sim)


@pytest.mark.parametrize("mode", ["backbone", "qos", "source", "redundant"])
def test_a_lan_is_handed_over_for_at_most_two_packets(tmp_path, mode):
    sim = simulate(write(tmp_path, "lan.toml", LAN), group=in_mode(mode))
    streaming(sim, ("hS", "h"), ("g", "hS"), rate=500)
    assert forwarders(sim, "to-office") == ["A"]
    sim.do("drain A")
    wait_until_drained(sim, "A")
    assert forwarders(sim, "to-office") == ["B"]
    sim.do("kill A")
    sim.wait(1)
    assert [each.lost + each.duplicated <= 2 and each.received > 0 for each in sim.deliveries()] == [True, True]
    assert_sound(sim)


def hand_over_a_fast_stream(tmp_path):
    sim = streaming(simulate(write(tmp_path, "lan.toml", LAN)), ("hS", "h"), ("g", "hS"), rate=20)
    sim.do("drain A")
    sim.wait(2.5)
    sim.do("silence hS g", "stream hS g rate=5000")
    wait_until_forwarder(sim, "B")
    return sim


def test_a_handover_takes_no_longer_than_one_frame_across_the_lan(tmp_path):
    assert all(each.lost + each.duplicated <= 2 for each in hand_over_a_fast_stream(tmp_path).deliveries())


def test_the_checker_notices_a_handover_that_waits_for_a_table(tmp_path, monkeypatch):
    overhear = SimulatedKernel.overhear

    def only_as_the_forwarder(kernel, interface, control):
        if not any(each.is_successor for each in kernel.links.handovers.values()):
            overhear(kernel, interface, control)

    monkeypatch.setattr(SimulatedKernel, "overhear", only_as_the_forwarder)
    sim = hand_over_a_fast_stream(tmp_path)
    assert any("with no excuse" in text for text in sim.network.checker.ledger.audit())


def test_what_the_old_forwarder_took_in_does_not_come_back_onto_the_lan(tmp_path):
    far = LAN.replace('["S", "A"]', '["S", "A"], delay_ms = 10').replace('["S", "B"]', '["S", "B"], delay_ms = 10')
    sim = simulate(write(tmp_path, "lan.toml", far), group=in_mode("redundant"))
    sim.do("join h hS")
    sim.wait(1)
    sim.do("stream g hS rate=200")
    sim.wait(2)
    sim.do("drain A")
    wait_until_drained(sim, "A")
    sim.wait(1)
    assert harm(sim) == NONE


def test_the_larger_part_keeps_the_primary_when_a_router_that_joins_two_parts_drains(tmp_path):
    sim = simulate(write(tmp_path, "stub.txt", "A B 10\nA C 10\nB C 10\nC D 10\n"))
    streaming(sim, ("hA", "hB"))
    sim.do("drain C")
    sim.wait(8)
    assert sim.show("C", "status")["duties"] == ["it carries the traffic of D"]
    sim.do("stop C")
    sim.wait(2)
    assert harm(sim) == NONE
    assert_sound(sim)


def test_a_draining_router_serves_a_lan_again_while_its_successor_is_dead(tmp_path):
    sim = streaming(simulate(write(tmp_path, "lan.toml", LAN)), ("hS", "h"))
    sim.do("drain A")
    wait_until_drained(sim, "A")
    sim.do("kill B")
    sim.wait(2)
    assert forwarders(sim, "to-office") == ["A"]
    assert sim.show("A", "status")["duties"] == ["it serves members on to-office"]
    sim.do("heal B")
    wait_until_drained(sim, "A")
    assert_sound(sim)


def test_a_drain_that_is_called_off_leaves_the_lan_where_it_was(tmp_path):
    sim = streaming(simulate(write(tmp_path, "lan.toml", LAN)), ("hS", "h"))
    sim.do("drain A")
    sim.wait(1.5)
    sim.do("heal A")
    sim.wait(6)
    assert forwarders(sim, "to-office") == ["A"]
    assert harm(sim) == NONE


@pytest.mark.parametrize("mode", ["backbone", "qos", "source", "redundant"])
def test_what_has_no_other_way_keeps_working_and_is_named(tmp_path, mode):
    line = write(tmp_path, "line.toml", 'link = [{between = ["A", "B"]}, {between = ["B", "C"]}]')
    sim = simulate(line, group=in_mode(mode), unmet_bound="refuse")
    streaming(sim, ("hA", "hC"), rate=20)
    sim.do("drain A B")
    sim.wait(12)
    assert sim.show("B", "status")["drained"] is False
    assert sim.show("A", "status")["duties"] == ["it serves senders on to-hA"]
    assert [row["kind"] for row in sim.show("B", "problems") if "traffic of A" in row["text"]] == ["not_drained"]
    assert harm(sim) == NONE
    sim.do("silence hA", "heal B")
    wait_until_drained(sim, "A")
    assert not any(row["kind"] == "not_drained" for row in sim.show("B", "problems"))


def test_a_network_whose_routers_all_drain_works():
    sim = streaming(simulate(), ("hA", "hH"))
    sim.do("drain A B C D E F G H")
    sim.wait(5)
    assert harm(sim) == NONE
    assert_sound(sim)


def test_a_border_hands_its_groups_to_another_and_keeps_them_if_there_is_none(tmp_path):
    sim = streaming(simulate(write(tmp_path, "borders.toml", BORDERS)), ("tv", "hB"))
    (first,) = (name for name in "AC" if sim.show(name, "group", "239.1.1.1")["upstream"])
    (second,) = set("AC") - {first}
    sim.do(f"drain {first}")
    wait_until_drained(sim, first)
    sim.do(f"kill {first}")
    sim.wait(2)
    sim.do(f"drain {second}")
    sim.wait(5)
    assert sim.show(second, "status")["duties"] == ["it is the border on to-wan"]
    assert sum(harm(sim)) <= 2
    assert_sound(sim)
