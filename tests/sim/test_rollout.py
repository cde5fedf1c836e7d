"""Shared settings are changed one router at a time."""

from itertools import pairwise

import pytest

from support import CONFIGS, Harm, assert_sound, documented_mode, harm, in_mode, names, simulate

GROUP = "239.1.1.1"
NONE = Harm(lost=0, duplicated=0)
# Each mode that keeps state is entered and left.
TOUR = ["backbone", "qos", "source", "redundant", "qos", "spread", "source", "hash", "locality", "redundant", "single"]


def streaming(**settings):
    sim = simulate(**settings)
    sim.do("join hG hF source=hA", "join hB source=hH")
    sim.wait(0.5)
    sim.do("stream hA rate=25", "stream hH rate=25")
    sim.wait(1)
    return sim


def give(sim, routers, mode):
    for router in routers:
        sim.do(f"set {router} group=[{{range=239.0.0.0/8, mode={mode}}}]")
        sim.wait(0.1)


def modes(sim):
    return {sim.show(router, "group", GROUP)["mode"] for router in "ABCDEFGH"}


def to_come(sim, router):
    return names(sim, sim.show(router, "status")["to_come"])


@pytest.mark.parametrize(("old", "new"), list(pairwise(TOUR)))
def test_a_group_changes_its_mode_with_the_last_router_and_loses_nothing(old, new):
    sim = streaming(group=in_mode(old))
    give(sim, "HECABDG", new)
    sim.wait(1.5)
    assert modes(sim) == {old}
    assert to_come(sim, "A") == "F"
    give(sim, "F", new)
    sim.wait(3)
    assert modes(sim) == {new}
    assert to_come(sim, "A") == ""
    # Until the old mode has been forgotten.
    sim.wait(3)
    assert harm(sim) == NONE
    assert_sound(sim)


@pytest.mark.parametrize("order", [1, -1])
def test_a_join_that_names_no_source_does_not_hide_one_that_does_as_the_group_enters_mode_source(order):
    sim = simulate(CONFIGS / "topologies/campus.toml")
    for join in ["join alice source=camera", "join bob"][::order]:
        sim.do(join)
        sim.wait(0.3)
    sim.do("stream camera rate=100")
    sim.wait(0.3)
    sim.do("set all group=[{range=239.0.0.0/8, mode=source}]")
    sim.wait(2)
    assert sim.show("North", "group", GROUP)["mode"] == "source"
    assert {each.receiver: each.exactly_once for each in sim.deliveries()}["alice"]


def test_the_cores_change_with_the_last_router():
    sim = streaming()
    sim.do("set A B C D E F G placement=static cores=[D]")
    sim.wait(3)
    assert names(sim, sim.show("A", "status")["cores"]) == "E C H"
    assert sim.show("A", "status")["waiting_settings"] == ["cores", "placement"]
    assert "on H too" in next(row["text"] for row in sim.show("A", "problems") if row["kind"] == "rollout_waiting")
    sim.do("set H placement=static cores=[D]")
    sim.wait(3)
    assert names(sim, sim.show("A", "status")["cores"]) == "D"
    assert sim.show("A", "problems") == []
    sim.do("set all placement=median cores=2")
    sim.wait(4)
    assert harm(sim) == NONE
    assert_sound(sim)


@pytest.mark.parametrize("after", [0, 0.002, 0.01, 0.5])
def test_a_rollout_is_undone_as_it_completes(after):
    sim = streaming(group=in_mode("hash"))
    give(sim, "ABCDEGH", "source")
    sim.do("set F group=[{range=239.0.0.0/8, mode=source}]")
    sim.wait(after)
    give(sim, "FABCDEGH", "hash")
    sim.wait(6)
    assert modes(sim) == {"hash"}
    assert harm(sim) == NONE


def test_a_rollout_goes_on_without_a_dead_router_and_outlasts_the_primary():
    sim = simulate(hello_ms=1000)
    give(sim, "ABCDFGH", "qos")
    sim.do("kill E")
    give(sim, "E", "qos")
    assert_sound(sim)
    assert sim.show("A", "group", GROUP)["mode"] == "qos"


def test_a_users_own_mode_is_loaded_by_the_change(tmp_path):
    sim = streaming()
    give(sim, "ABCDEFGH", documented_mode(tmp_path))
    sim.wait(3)
    assert modes(sim) == {"nearest"}
    assert harm(sim) == NONE


def test_no_plan_follows_once_a_rollout_has_settled():
    sim = simulate(group=in_mode("redundant"))
    give(sim, "ABCDEFGH", "single")
    sim.converge()
    plan = sim.show("A", "status")["plan"]
    sim.wait(15)
    assert sim.show("A", "status")["plan"] == plan
