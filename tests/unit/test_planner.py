"""When the primary issues a plan, and which cores it puts in it."""

from itertools import pairwise

import pytest

from coretree.protocol.common.settings import Settings
from coretree.protocol.cores.election import Rank
from coretree.protocol.cores.placement import place_cores
from coretree.wire.messages import (
    CoreRow,
    Detach,
    Plan,
    PlanDropped,
    PlanId,
    PlanInForce,
    Replan,
    TreeId,
    TreeKind,
    TreeRow,
)
from support.hub import FAR, INFINITE, LINGER, ME, SLOW_R, A, Hub, as_read


def take_up(a):
    """The plans that have come. Returns them."""
    plans = a.take(Plan)
    for plan in plans:
        a.tell(plan, *(Detach(TreeId(*plan.id, *tree), True) for tree in plan.trees), PlanInForce(plan.id))
    return plans


def follow(hub, a, seconds):
    """A takes up each plan as it comes. Returns them."""
    plans = []
    for _ in range(round(seconds / 0.05)):
        hub.wait(0.05)
        plans += take_up(a)
    return plans


def generations(plans):
    return [plan.id.generation for plan in plans]


@pytest.fixture
def pair():
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    (plan,) = follow(hub, a, 2)
    assert plan.id == PlanId(ME, generation=1)
    assert plan.cores == (CoreRow(ME, pd=1, toward=ME), CoreRow(A, pd=9, toward=ME))
    assert plan.trees == (TreeRow(ME, TreeKind.BACKBONE),)
    return hub, a


def test_a_new_plan_is_issued_only_if_the_cores_change(pair):
    hub, a = pair
    a.advertise(pd=9, version=2)
    assert follow(hub, a, 1) == []
    a.advertise(pd=8, version=3)
    (plan,) = follow(hub, a, 1)
    assert plan.id.generation == 2
    assert plan.cores[1].pd == 8
    assert hub.logged("the cores have changed") == 1
    assert hub.problems_of("roots_unreachable") == []


@pytest.mark.parametrize(("heard", "issued"), [(0, 2), (41, 42), (INFINITE, INFINITE)])
def test_a_replan_is_answered_with_a_generation_above_any_heard_of(pair, heard, issued):
    hub, a = pair
    a.mail(Replan(heard))
    assert generations(follow(hub, a, 1)) == [issued]


@pytest.mark.parametrize(("heard", "later"), [(1, []), (2, [3])])
def test_a_replan_that_crossed_the_new_plan_asks_for_no_other(pair, heard, later):
    hub, a = pair
    a.mail(Replan(1))
    a.mail(Replan(heard))
    assert generations(follow(hub, a, 2)) == [2, *later]


def test_plans_that_keep_coming_are_spaced_up_to_4_s_apart_until_there_is_a_lull(pair):
    hub, a = pair
    # With four plans held, the next also waits for the oldest to go.
    for seconds, expected in ((13.5, [0.25, 0.5, LINGER - 0.75, 2, 4, 4]), (1, [0.25, 0.5])):
        a.packets.clear()
        for _ in range(round(20 * seconds)):
            a.mail(Replan(0))
            follow(hub, a, 0.05)
        assert [later - earlier for earlier, later in pairwise(a.times_of(Plan))] == pytest.approx(expected, abs=0.06)
        follow(hub, a, 17)


def test_a_router_that_is_not_the_primary_issues_nothing_until_the_primary_is_lost():
    hub = Hub()
    a = hub.meet(A, pd=9)
    a.offer(FAR, 1)
    a.advertise(FAR, pd=0)
    hub.wait(1)
    a.mail(Replan(6))
    assert follow(hub, a, 1) == []
    a.offer(FAR, INFINITE)
    assert generations(follow(hub, a, 0.05)) == [7]


def time_until_the_next_plan(hub, a):
    """A asks for it at once, and takes it up."""
    a.mail(Replan(0))
    took = hub.time_until(lambda: any(isinstance(message, Plan) for message in a.received))
    take_up(a)
    return took


@pytest.mark.parametrize(("lull", "next_gap"), [(1.45, 1), (1.55, 0.25)])
def test_the_gap_between_plans_doubles_unless_three_gaps_pass_without_one(pair, lull, next_gap):
    hub, a = pair
    time_until_the_next_plan(hub, a)
    hub.wait(0.6)
    time_until_the_next_plan(hub, a)
    # The gap is now 0.5 s. Old plans go early, so that none waits for room.
    hub.wait(lull)
    a.tell(*(PlanDropped(PlanId(ME, generation)) for generation in (1, 2)))
    time_until_the_next_plan(hub, a)
    assert time_until_the_next_plan(hub, a) == pytest.approx(next_gap, abs=0.051)


def test_plans_that_never_become_active_hold_up_no_other_and_the_oldest_makes_room(pair):
    hub, a = pair
    for generation in range(10, 90, 10):
        a.mail(Replan(generation))
        hub.wait(0.8)
    assert generations(a.take(Plan)) == [11, 21, 31, 41, 51, 61, 71, 81]
    assert a.take(PlanDropped) == [PlanDropped(PlanId(ME, 11))]


def test_a_plan_that_has_lost_a_core_before_it_became_active_is_replaced_at_once():
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    a.offer(FAR, 1)
    a.advertise(FAR)
    a.move_away()
    assert a.take(Plan)[-1].core_ids == [ME, A, FAR]
    a.offer(FAR, INFINITE)
    hub.wait(2 * SLOW_R + 0.001)
    assert [plan.core_ids for plan in a.take(Plan)] == [[ME, A]]


RANKING = [Rank(router, 10 * router) for router in (1, 2, 3, 4, 5)]


def test_the_ranking_fills_in_for_median_cores_that_are_missing():
    assert place_cores(Settings(placement=as_read("median")), RANKING, [4, 9, 1]) == (
        CoreRow(4, pd=40, toward=4),
        CoreRow(1, pd=10, toward=4),
        CoreRow(2, pd=20, toward=4),
    )
    for settings in (Settings(static_cores=(5,)), Settings(placement="static", static_cores=(9,))):
        assert [core.router for core in place_cores(settings, RANKING, [4, 9, 1])] == [1, 2, 3]


@pytest.mark.parametrize(
    ("edges", "order", "toward"),
    [
        ([(3, 5), (3, 9), (9, 4), (2, 4)], [5, 3, 4, 2], {5: 5, 3: 5, 4: 3, 2: 4}),
        ([(5, 2), (3, 4)], [5, 2, 4, 3], {5: 5, 2: 5, 4: 5, 3: 4}),
    ],
)
def test_a_static_core_heads_for_the_live_one_before_it_or_else_the_root(edges, order, toward):
    settings = Settings(placement=as_read("static"), static_cores=(5, 4, 9, 3, 2), backbone=edges)
    cores = place_cores(settings, RANKING, [])
    assert [core.router for core in cores] == order
    assert {core.router: core.toward for core in cores} == toward
