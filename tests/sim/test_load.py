"""Whole networks with more groups than one slice, or than a limit."""

import pytest

from coretree.wire.addresses import Group
from support import Harm, harm, in_mode, simulate

GROUPS = [f"239.6.0.{number}" for number in range(1, 5)]


def problems(sim, router):
    return {row["kind"] for row in sim.show(router, "problems")}


def selected(sim):
    return [group for group in GROUPS if "core" in sim.show("R3", "group", group)]


def test_past_the_limit_a_qos_group_is_delivered_and_gets_cores_when_there_is_room():
    sim = simulate("line:3", group=in_mode("qos"), limits={"qos_groups": 2})
    for group in reversed(GROUPS):
        sim.do(f"join hR3 {group}")
        sim.wait(0.3)
        sim.do(f"stream hR1 {group} rate=20")
        sim.wait(0.5)
    sim.converge()
    assert selected(sim) == GROUPS[2:]
    assert "limit_qos_groups" in problems(sim, "R2")
    assert sim.show("R2", "group", GROUPS[0])["over_limit"]
    assert harm(sim) == Harm(lost=0, duplicated=0)
    sim.do(f"leave hR3 {GROUPS[3]}")
    sim.wait(4)
    assert selected(sim) == GROUPS[1:3]


def test_a_router_registers_no_more_groups_than_it_may_have_trees():
    sim = simulate("line:3", group=in_mode("qos"), limits={"trees": 3})
    for group in GROUPS:
        sim.do(f"join hR3 {group}")
        sim.wait(0.3)
    assert "limit_trees" in problems(sim, "R3")
    assert "registered" not in sim.show("R2", "group", GROUPS[3])
    sim.do(f"leave hR3 {GROUPS[0]}")
    sim.wait(12)
    assert sim.show("R2", "group", GROUPS[3])["registered"]


@pytest.mark.parametrize("mode", ["backbone", "hash"])
def test_a_new_plan_loses_nothing_with_more_groups_than_a_slice(mode):
    sim = simulate("ring:4", group=in_mode(mode), pd_hold_s=0)
    many = [str(Group(Group.parse("239.7.0.0") + number)) for number in range(1200)]
    sim.do(*(f"join hR3 {group}" for group in many))
    sim.wait(1)
    sim.do(*(f"stream hR1 {group} rate=100" for group in many[::300]))
    plan = sim.show("R1", "status")["plan"]
    sim.do("cost R1 R2 9", "cost R1 R4 9")
    sim.wait(4)
    assert sim.show("R1", "status")["plan"] != plan
    assert harm(sim) == Harm(lost=0, duplicated=0)


def test_at_the_limit_a_running_flow_outlasts_the_restart_of_another_leaf():
    sim = simulate(limits={"groups": 10})
    older, newer = ([f"239.{high}.0.{number}" for number in range(1, 7)] for high in (9, 8))
    sim.do(*(f"join hF {group}" for group in older))
    sim.wait(1)
    sim.do(*(f"join hG {group}" for group in newer), *(f"stream hA {group} rate=10" for group in older))
    sim.wait(1)
    sim.do("kill G")
    sim.wait(4)
    sim.do("heal")
    sim.wait(40)
    assert all(delivery.recovered for delivery in sim.deliveries())
    assert harm(sim) == Harm(lost=0, duplicated=0)
