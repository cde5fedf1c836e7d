"""Routers restart, arrive or are cut off while shared settings are rolled out."""

from pathlib import Path

import pytest

from coretree.inputs.toml import Section
from coretree.protocol.common.journal import Topic
from coretree.tools.scenario.driver import Driver
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from support import Harm, assert_sound, documented_mode, harm, in_mode, names, simulate, write

GROUP = "239.1.1.1"


def streaming(mode, source=" source=hA", **settings):
    sim = simulate(group=in_mode(mode), **settings)
    sim.do(f"join hB hF hG{source}")
    sim.wait(0.5)
    sim.do("stream hA rate=20")
    sim.wait(0.5)
    return sim


def give(sim, routers, mode):
    sim.do(f"set {' '.join(routers)} group=[{{range=239.0.0.0/8, mode={mode}}}]")
    sim.wait(0.5)


def modes(sim, routers="ABCDEFGH"):
    return {sim.show(router, "group", GROUP)["mode"] for router in routers}


def to_come(sim, router):
    return names(sim, sim.show(router, "status")["to_come"])


def logged(sim, since, topic):
    return [line.text for line in sim.network.log() if line.time > since and line.kind == topic]


def served(sim):
    """The members that get every packet of the next second, once."""
    stream = sim.network.traffic.streams[0]
    first = len(stream.sent_at)
    sim.wait(1.2)
    wanted = list(range(first, first + 20))
    return {host.name for host, got in stream.arrivals.items() if sorted(n for n, _ in got if n in wanted) == wanted}


def restart(sim, router, mode=None):
    sim.do(f"stop {router}")
    if mode:
        give(sim, router, mode)
    sim.wait(1)
    sim.do(f"heal {router}")
    sim.wait(2.5)


# E is the primary, and G has a member.
@pytest.mark.parametrize(
    ("router", "old", "new"),
    [("G", "hash", "qos"), ("G", "source", "single"), ("G", "redundant", "source"), ("E", "qos", "redundant")],
)
def test_a_router_that_restarts_with_the_new_file_follows_the_old_settings(router, old, new):
    sim = streaming(old)
    give(sim, "AB", new)
    began = sim.network.now
    restart(sim, router, new)
    assert modes(sim) == {old}
    assert served(sim) == {"hB", "hF", "hG"}
    assert to_come(sim, router) == " ".join(sorted(set("CDEFGH") - {router}))
    assert not [text for text in logged(sim, began, Topic.WARNING) if "is off" in text]
    give(sim, "CDEFGH", new)
    sim.wait(2)
    assert modes(sim) == {new}
    assert_sound(sim)


def test_cores_that_a_router_selected_while_alone_are_not_used_before_the_others_have_registered():
    sim = simulate(group=in_mode("backbone"))
    sim.do("join hA hF hG", "stream hA rate=500")
    give(sim, "A", "qos")
    sim.do("partition A", "restart A")
    sim.wait(3)
    sim.do("heal A B", "heal A C")
    sim.wait(10)
    before = harm(sim)
    give(sim, "BCDEFGH", "qos")
    sim.wait(4)
    assert modes(sim) == {"qos"}
    assert harm(sim) == before


def test_a_member_that_names_no_source_is_served_by_a_router_that_restarts_in_mode_source():
    sim = streaming("backbone", source="")
    restart(sim, "G", "source")
    assert served(sim) == {"hB", "hF", "hG"}


def test_the_last_router_is_waited_for_while_it_restarts_with_the_old_file():
    sim = streaming("hash")
    give(sim, "ABCDEFH", "single")
    restart(sim, "G")
    assert modes(sim) == {"hash"}
    assert to_come(sim, "A") == "G"
    assert_sound(sim)


def test_a_primary_that_starts_alone_takes_the_settings_of_the_network_that_it_joins():
    sim = streaming("hash")
    sim.do("kill E", "partition E", "set E placement=static cores=[D]")
    give(sim, "E", "single")
    sim.do("heal E")
    sim.do("partition E")
    sim.wait(3)
    assert modes(sim, "E") == {"single"}
    sim.do("heal")
    sim.wait(4)
    assert names(sim, [sim.show("A", "status")["primary"]]) == "E"
    assert modes(sim) == {"hash"}
    assert names(sim, sim.show("A", "status")["cores"]) == "E C H"
    assert sim.show("E", "status")["waiting_settings"] == ["cores", "placement", "group"]
    assert served(sim) == {"hB", "hF", "hG"}


def test_a_router_that_nobody_has_heard_of_joins_under_the_old_settings():
    sim = Driver(Simulation(lay_out(load_blueprint("example"), [(Section({"group": in_mode("source")}, ""), Path())])))
    sim.do("kill G")
    sim.converge()
    sim.do("join hB hF hG source=hA", "stream hA rate=20")
    give(sim, "ABG", "hash")
    began = sim.network.now
    sim.do("heal G")
    sim.wait(2.5)
    assert modes(sim) == {"source"}
    assert served(sim) == {"hB", "hF", "hG"}
    assert not [text for text in logged(sim, began, Topic.WARNING) if "is off" in text]


def test_a_router_that_missed_a_whole_rollout_follows_the_network():
    sim = streaming("hash")
    sim.do("kill E")
    sim.wait(2)
    give(sim, "ABCDFGH", "source")
    sim.wait(2)
    assert modes(sim, "ABCDFGH") == {"source"}
    sim.do("heal E")
    sim.wait(4)
    assert modes(sim) == {"source"}
    assert served(sim) == {"hB", "hF", "hG"}


def test_a_side_that_is_cut_off_waits_for_the_other():
    sim = streaming("hash")
    give(sim, "ABCE", "single")
    sim.do("partition A B C E")
    sim.wait(4)
    assert modes(sim) == {"hash"}
    assert to_come(sim, "A") == "D F G H"
    sim.do("heal")
    sim.wait(3)
    assert modes(sim) == {"hash"}
    give(sim, "DFGH", "single")
    assert_sound(sim)


def test_after_a_minute_a_side_goes_on_alone_and_the_primarys_settings_win_when_they_meet():
    sim = streaming("hash", hello_ms=1000)
    give(sim, "ABCE", "source")
    sim.do("partition A B C E")
    sim.wait(55)
    assert modes(sim) == {"hash"}
    sim.wait(12)
    assert modes(sim, "ABCE") == {"source"}
    assert modes(sim, "DFGH") == {"hash"}
    sim.do("heal")
    sim.wait(6)
    assert modes(sim) == {"source"}
    assert served(sim) == {"hB", "hF", "hG"}


def test_a_users_mode_is_off_while_a_restarted_router_lacks_its_code(tmp_path):
    sim = streaming(documented_mode(tmp_path))
    give(sim, "A", "single")
    restart(sim, "G", "single")
    assert modes(sim) == {"backbone"}
    assert names(sim, sim.show("A", "status")["lacking"]["mode nearest"]) == "G"
    assert served(sim) == {"hB", "hF", "hG"}


@pytest.mark.parametrize(("old", "new"), [("source", "redundant"), ("redundant", "source"), ("spread", "single")])
def test_a_rollout_takes_one_plan_and_calls_no_mode_off(old, new):
    sim = simulate(group=in_mode(old))
    began = sim.network.now
    for routers in ("AE", "BCDFG", "H"):
        give(sim, routers, new)
    sim.converge()
    sim.wait(1)
    assert len(logged(sim, began, Topic.PLAN_ISSUED)) == 1
    assert not [text for text in logged(sim, began, Topic.WARNING) if "is off" in text]


def test_members_that_name_no_source_are_owed_nothing_in_mode_source_and_return_as_it_ends():
    sim = streaming("hash", source="", igmp_query_s=2)
    give(sim, "ABCDEFGH", "source")
    sim.wait(8)
    assert served(sim) == set()
    give(sim, "ABCDEFGH", "hash")
    sim.wait(0.8)
    assert served(sim) == {"hB", "hF", "hG"}
    assert_sound(sim)


def test_a_member_that_names_its_source_is_soon_served_beside_one_that_names_none(tmp_path):
    topology = """
router = [{name = "A"}, {name = "B"}, {name = "C"}]
link = [{between = ["A", "B"]}, {between = ["A", "C"]}]
lan = [{name = "lan", routers = ["B", "C"]}]
host = [{name = "named", on = "lan"}, {name = "unnamed", on = "lan"}, {name = "sender", on = "A"}]
"""
    sim = simulate(write(tmp_path, "lan.toml", topology))
    sim.do("join named source=sender", "join unnamed", "stream sender rate=20")
    sim.wait(1)
    give(sim, "ABC", "source")
    sim.wait(1)
    assert "named" in served(sim)


def test_the_plan_does_not_overtake_an_advert_that_has_to_be_repaired(monkeypatch):
    """G misses the last router's broadcast, as when routes are changing, and has it only by asking."""
    sim = streaming("backbone")
    give(sim, "ABCDEFG", "source")
    adverts = sim.network.routers[sim.network.topology.router("G")].router._layers.adverts
    receive = adverts.receive
    monkeypatch.setattr(adverts, "receive", lambda neighbor, advert: advert.repair and receive(neighbor, advert))
    give(sim, "H", "source")
    sim.wait(1)
    assert modes(sim) == {"source"}
    assert harm(sim) == Harm(lost=0, duplicated=0)
