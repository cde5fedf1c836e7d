"""Taking up a plan: its trees from seeking to live, the backbone's stages and trunks, and the switch."""

from dataclasses import replace

import pytest

from coretree.wire.addresses import dotted
from coretree.wire.messages import (
    Accept,
    Attach,
    CoreRow,
    Detach,
    Join,
    Plan,
    PlanDropped,
    PlanId,
    PlanInForce,
    Replan,
    TreeId,
    TreeRow,
)
from support.hub import FAR, GROUP, ME, OTHER_GROUP, A, B, C, D, Hub


def plan(generation=1, issuer=A, cores=(A,), toward=None):
    rows = tuple(CoreRow(core, 0, (toward or {}).get(core, cores[0])) for core in cores)
    return Plan(PlanId(issuer, generation), rows, (TreeRow(cores[0], 1),), ())


def tree_of(plan):
    return TreeId(*plan.id, *plan.trees[0])


def in_force(hub):
    return hub.show("status")["plan"]


def hold(plan, *spokes):
    for spoke in spokes:
        spoke.tell(plan)
    return tree_of(plan)


@pytest.fixture
def star():
    """A is the primary."""
    hub = Hub(start=100)
    spokes = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    hub.wait(1)
    return hub, *spokes


@pytest.fixture
def running(star):
    """A's first plan is in force everywhere."""
    hub, a, b, c = star
    hold(plan(), a, b, c)
    a.accept()
    for spoke in (a, b, c):
        spoke.tell(PlanInForce(plan().id))
    hub.wait(1)
    for spoke in (a, b, c):
        spoke.take(Plan | PlanInForce)
        spoke.take_mail(Replan)
    return star


def test_ready_gathers_behind_the_joins_and_live_switches_the_senders(star):
    hub, a, b, c = star
    hub.join(GROUP)
    tree = hold(plan(), a, b, c)
    a.accept(laid=1, live=False)
    assert [spoke.take(Detach) for spoke in (a, b)] == [[], [Detach(tree, True)]]
    b.attach(tree)
    b.join(OTHER_GROUP)
    c.tell(Detach(tree, True))
    assert (a.last(Attach).ready, hub.copies(a), hub.show("trees")[0]["state"]) == (False, [], "building")
    hub.updates.clear()
    b.attach(tree, ready=True)
    assert (a.last(Attach).ready, a.joined, hub.updates[0].install_first) == (True, {GROUP, OTHER_GROUP}, True)
    assert (hub.copies(a), hub.copies("lan"), b.last(Accept).live, in_force(hub)) == (["lo"], ["lo"], False, None)
    a.accept(live=True)
    assert (hub.copies("lan"), b.last(Accept).live) == (["a", "lo"], True)
    assert (c.take(PlanInForce), hub.counters["plans_in_force"]) == ([PlanInForce(plan().id)], 1)


def test_a_neighbour_holds_up_ready_until_it_is_placed_or_gone(star):
    _, a, b, c = star
    tree = hold(plan(), a, b, c)
    a.accept(live=False)
    b.tell(Detach(tree, True))
    c.tell(Detach(tree, False))
    assert not a.last(Attach).ready
    c.vanish()
    assert a.last(Attach).ready


def test_a_root_waits_3_s_for_a_router_that_never_reports_ready():
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    hub.wait(1)
    a.tell(a.last(Plan))
    hub.wait(a.times_of(Plan)[0] + 2.95 - hub.now)
    assert in_force(hub) is None
    hub.wait(0.1)
    assert in_force(hub) == f"{dotted(ME)}/1"


def test_tree_messages_go_only_to_neighbours_that_hold_the_plan(star):
    _, a, b, c = star
    b.tell(plan())
    assert (c.take(Plan), a.take(Attach)) == ([plan()], [])
    a.tell(plan())
    a.accept()
    assert (len(b.take(Detach)), c.take(Detach)) == (1, [])


def test_a_plan_is_taken_only_from_our_primary_and_only_if_it_is_its_newest(star):
    _, a, _, c = star
    a.tell(plan(9, issuer=B), plan(9, issuer=1), plan(3), plan(4))
    a.tell(plan(2))
    assert c.take(Plan) == [plan(4)]


def test_a_router_with_no_plan_takes_anyones_that_is_in_force_but_then_only_its_primarys(star):
    _, a, b, c = star
    for spoke, offered in ((b, plan(issuer=B)), (c, plan(issuer=C)), (a, plan())):
        spoke.tell(offered, PlanInForce(offered.id))
    assert c.take(Plan) == [plan(issuer=B), plan()]


def test_a_plan_already_in_force_is_not_taken_while_ours_works(running):
    _, a, _, c = running
    a.tell(plan(2), PlanInForce(plan(2).id))
    assert c.take(Plan) == []


def test_a_plan_already_in_force_is_taken_once_our_root_is_lost(running):
    hub, a, b, c = running
    b.advertise(pd=0, version=2)
    b.tell(plan(2, B, (B,)), PlanInForce(PlanId(B, 2)))
    hub.wait(1)
    assert c.take(Plan) == []
    a.vanish()
    hub.wait(0.1)
    b.accept()
    assert in_force(hub) == f"{dotted(B)}/2"


@pytest.mark.parametrize(
    ("change", "sound"),
    [
        ({"cores": ()}, False),
        ({"cores": plan().cores * 64}, True),
        ({"cores": plan().cores * 65}, False),
        ({"trees": ()}, False),
        ({"trees": plan().trees * 2}, False),
        ({"trees": (TreeRow(B, 1),)}, False),
        ({"trees": (TreeRow(1, 1),)}, False),
        ({"trees": (TreeRow(A, 2),)}, False),
        ({"trees": tuple(TreeRow(root, 0) for root in range(1, 257))}, True),
        ({"trees": tuple(TreeRow(root, 0) for root in range(1, 258))}, False),
    ],
)
def test_an_unsound_plan_is_refused(star, change, sound):
    hub, a, b, _ = star
    a.tell(replace(plan(), **change))
    assert (len(b.take(Plan)), hub.counters["dropped_nonsense"]) == (sound, not sound)


def test_a_neighbour_may_offer_16_plans_at_a_time(star):
    hub, _, b, _ = star
    b.tell(*(plan(generation, issuer=B) for generation in range(17)))
    b.tell(PlanDropped(PlanId(B, 0)), plan(20, issuer=B))
    assert hub.counters["dropped_nonsense"] == 1


def test_a_fifth_plan_displaces_the_oldest_that_is_not_in_force(running):
    _, a, b, _ = running
    for generation in (2, 3, 4, 5):
        a.tell(plan(generation))
    assert b.take(PlanDropped) == [PlanDropped(plan(2).id)]


def test_members_are_on_both_plans_and_senders_on_one_until_the_old_goes_2_s_later(running):
    hub, a, b, _ = running
    hub.join(GROUP)
    hold(plan(2, cores=(B,)), a, b)
    b.accept(live=False)
    assert (a.joined, b.joined, hub.copies("lan")) == ({GROUP}, {GROUP}, ["a", "lo"])
    b.accept()
    hub.wait(1.95)
    assert (hub.copies(a), hub.copies("lan"), b.take(PlanDropped)) == (["lo"], ["b", "lo"], [])
    assert [tree["state"] for tree in hub.show("trees")] == ["live", "in use"]
    hub.wait(0.3)
    assert (hub.copies(a), b.take(PlanDropped)) == ([], [PlanDropped(plan().id)])


def test_a_replaced_plan_goes_as_soon_as_a_neighbour_drops_it(running):
    _, a, b, c = running
    a.tell(plan(2))
    a.accept()
    b.tell(PlanDropped(plan().id))
    assert c.take(PlanDropped) == [PlanDropped(plan().id)]


def test_a_parent_that_drops_the_plan_in_force_is_a_parent_no_more(running):
    hub, a, *_ = running
    a.tell(PlanDropped(plan().id))
    assert [(tree["state"], tree["parent"]) for tree in hub.show("trees")] == [("cut off", None)]


def test_a_pending_plan_of_a_deposed_primary_is_dropped_and_not_taken_back(star):
    hub, a, b, c = star
    a.tell(plan())
    b.advertise(pd=0, version=2)
    hub.wait(3.1)
    a.tell(PlanInForce(plan().id))
    assert c.take(Plan | PlanDropped) == [plan(), PlanDropped(plan().id)]


def test_a_new_neighbour_is_told_the_plan_and_the_primary_is_asked_until_it_holds_it(running):
    hub, a, *_ = running
    assert hub.show("status")["settled"]
    d = hub.meet(D)
    assert d.take(Plan | PlanInForce) == [plan(), PlanInForce(plan().id)]
    hub.wait(2)
    assert a.take_mail(Replan)[:2] == [Replan(1)] * 2
    d.tell(plan())
    hub.wait(2)
    assert (a.take_mail(Replan), hub.show("status")["settled"]) == ([], False)
    d.tell(PlanInForce(plan().id))
    assert hub.show("status")["settled"]


def test_a_router_with_a_better_parent_in_sight_asks_for_a_new_plan(star):
    hub, a, b, c = star
    b.offer(FAR, 5)
    b.advertise(FAR)
    hold(plan(cores=(FAR,)), a, b, c)
    b.accept()
    hub.wait(1)
    a.take_mail(Replan)
    c.offer(FAR, 1)
    hub.wait(1)
    assert Replan(1) in a.take_mail(Replan)


def test_a_plan_on_its_way_is_asked_for_again_only_when_overdue(running):
    hub, a, *_ = running
    a.tell(plan(2))
    hub.wait(3.5)
    assert a.take_mail(Replan) == []
    hub.wait(1.5)
    assert Replan(2) in a.take_mail(Replan)


def test_a_router_heads_for_the_nearest_core_until_a_core_asks_it_the_way(star):
    _, a, b, c = star
    tree = hold(plan(cores=(FAR, B, C), toward={C: A}), a, b, c)
    assert (b.last(Attach).stage, a.take(Attach)) == (255, [])
    c.attach(tree, stage=2)
    assert (a.last(Attach).stage, b.take(Detach)) == (2, [Detach(tree, False)])


def test_a_core_sets_its_bit_once_it_is_rooted(star):
    _, a, b, c = star
    hold(plan(cores=(A, B, C, ME)), a, b, c)
    assert (a.last(Attach).stage, a.last(Attach).laid) == (3, 0)
    a.accept(laid=0b0011)
    a.accept(laid=0b0001)
    assert a.last(Attach).laid == 0b1011


@pytest.mark.parametrize(
    ("toward", "asking", "laid", "accepted"),
    [
        ({}, {"stage": 255}, 0b0111, False),
        ({}, {"stage": 255}, 0b1110, False),
        ({}, {"stage": 255}, 0b1111, True),
        ({}, {"stage": 255, "laid": 0b1100}, 0b0111, True),
        ({}, {"stage": 255, "repair": True}, 0b0001, True),
        ({}, {"stage": 3}, 0b0001, True),
        ({FAR: B}, {"stage": 3}, 0b1011, False),
        ({FAR: 1}, {"stage": 3}, 0b0011, False),
        ({FAR: B}, {"stage": 3}, 0b0111, True),
    ],
)
def test_a_stage_waits_for_the_cores_before_it(star, toward, asking, laid, accepted):
    _, a, b, c = star
    tree = hold(plan(cores=(A, B, FAR, D), toward=toward), a, b, c)
    a.accept(laid=laid)
    c.attach(tree, **asking)
    assert bool(c.take(Accept)) == accepted


def test_joins_cross_a_trunk_both_ways_and_only_what_was_joined_goes_up_it(star):
    hub, a, b, c = star
    tree = hold(plan(cores=(A, B)), a, b, c)
    a.accept(laid=0b11)
    b.attach(tree, stage=1)
    c.attach(tree)
    c.join(GROUP)
    assert (b.last(Accept).trunk, b.joined) == (False, set())
    a.accept(laid=0b11, trunk=True)
    assert (b.last(Accept).trunk, c.last(Accept).trunk, b.joined, hub.copies(b)) == (True, False, {GROUP}, ["c"])
    a.join(OTHER_GROUP)
    assert (b.joined, a.joined, c.take(Join)) == ({GROUP, OTHER_GROUP}, {GROUP}, [])
    assert hub.copies(b, OTHER_GROUP) == ["a"]
    a.accept(laid=0b11, trunk=True)
    c.prune(GROUP)
    assert b.joined == {OTHER_GROUP}
    # Without word from above, the child must go on sending what it did.
    a.accept(laid=0b11, trunk=False)
    assert (b.joined, hub.copies(b), hub.show("trees")[0]["groups"]) == ({OTHER_GROUP}, ["a"], 0)
