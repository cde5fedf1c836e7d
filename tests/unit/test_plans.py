"""Taking up a plan: its trees from seeking to live, the backbone's stages and trunks, and the switch."""

from dataclasses import replace

import pytest

from coretree.wire.addresses import Group, dotted
from coretree.wire.messages import (
    Accept,
    Attach,
    CoreRow,
    Detach,
    Join,
    ParentsRow,
    Plan,
    PlanDropped,
    PlanId,
    PlanInForce,
    Replan,
    TreeId,
    TreeRow,
)
from support.hub import (
    FAR,
    FARTHER,
    GROUP,
    INFINITE,
    LINGER,
    ME,
    OTHER_GROUP,
    READY_TIMEOUT,
    SLOW_R,
    SLOW_SWITCHOVER,
    SWITCHOVER,
    A,
    B,
    C,
    D,
    Hub,
    R,
    all_in,
)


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


def test_a_live_tree_is_repaired_while_the_members_are_still_being_placed_on_the_next_plan(running):
    hub, a, b, _ = running
    hub.join(*(Group(GROUP + number) for number in range(3000)))
    hub.wait(1)
    b.offer(A, 1)
    a.acknowledges = b.acknowledges = False
    a.tell(plan(2))
    a.vanish()
    assert [message.tree for message in b.take(Attach)] == [tree_of(plan())]
    assert hub.show("trees")[-1]["groups"] < 3000


def test_ready_gathers_behind_the_joins_and_live_switches_the_senders(star):
    hub, a, b, c = star
    hub.join(GROUP)
    tree = hold(plan(), a, b, c)
    a.accept(laid=1, live=False)
    assert [spoke.take(Detach) for spoke in (a, b)] == [[], [Detach(tree, True)]]
    b.attach(tree)
    b.join(OTHER_GROUP)
    c.tell(Detach(tree, True))
    assert a.last(Attach).ready is False
    assert hub.copies(a) == []
    assert hub.show("trees")[0]["state"] == "building"
    hub.updates.clear()
    b.attach(tree, ready=True)
    assert a.last(Attach).ready is True
    assert a.joined == {GROUP, OTHER_GROUP}
    assert hub.updates[0].install_first is True
    assert hub.copies(a) == ["lo"]
    assert hub.copies("lan") == ["lo"]
    assert b.last(Accept).live is False
    assert in_force(hub) is None
    a.accept(live=True)
    assert hub.copies("lan") == ["a", "lo"]
    assert b.last(Accept).live is True
    assert c.take(PlanInForce) == [PlanInForce(plan().id)]
    assert hub.counters["plans_in_force"] == 1


def test_a_neighbour_holds_up_ready_until_it_is_placed_or_gone(star):
    _, a, b, c = star
    tree = hold(plan(), a, b, c)
    a.accept(live=False)
    b.tell(Detach(tree, True))
    c.tell(Detach(tree, False))
    assert not a.last(Attach).ready
    c.vanish()
    assert a.last(Attach).ready


def test_a_root_waits_four_switchovers_and_more_for_a_router_that_never_reports_ready():
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    hub.wait(1)
    a.tell(a.last(Plan))
    hub.wait(a.times_of(Plan)[0] + READY_TIMEOUT - 0.001 - hub.now)
    assert in_force(hub) is None
    hub.wait(0.002)
    assert in_force(hub) == f"{dotted(ME)}/1"


def test_a_root_whose_plan_is_overdue_only_warns_while_the_old_plan_works():
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    hub.wait(1)
    a.tell(Detach(hold(a.last(Plan), a), True))
    a.mail(Replan(1))
    hub.wait(1)
    assert a.last(Plan).id == PlanId(ME, 2)
    hub.wait_until(a.times_of(Plan)[1] + READY_TIMEOUT - 0.001)
    assert hub.counters["plans_overdue"] == 0
    hub.wait(0.002)
    assert in_force(hub) == f"{dotted(ME)}/1"
    assert hub.counters["plans_overdue"] == 1


def test_a_root_whose_plan_is_overdue_goes_live_if_the_old_plan_has_lost_its_root(running):
    hub, a, b, _ = running
    a.vanish()
    hub.wait(1)
    hub.wait_until(b.times_of(Plan)[1] + READY_TIMEOUT - 0.001)
    assert in_force(hub) == f"{dotted(A)}/1"
    hub.wait(0.002)
    assert in_force(hub) == f"{dotted(ME)}/2"
    assert hub.counters["plans_overdue"] == 0


@pytest.mark.parametrize("where", ["here", "next door"])
def test_a_plan_outranked_by_one_in_force_is_refused_and_a_higher_generation_asked_for(star, where):
    hub, a, b, c = star
    b.tell(PlanInForce(PlanId(B, 5)))
    if where == "here":
        hold(plan(5, B, (C,)), b, c)
        c.accept()
        b.vanish()
        assert in_force(hub) == f"{dotted(B)}/5"
        assert len(c.take(Plan)) == 1
    a.tell(plan(5))
    a.take_mail(Replan)
    hub.wait(2)
    assert c.take(Plan) == []
    assert a.take_mail(Replan)[:1] == [Replan(6)]
    a.tell(plan(7))
    assert c.take(Plan) == [plan(7)]


@pytest.mark.parametrize(("asked", "issued"), [(1, []), (2, [PlanId(ME, 3)])])
def test_a_primary_asked_for_a_generation_above_its_pending_plans_issues_at_once(asked, issued):
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    hub.wait(1)
    assert [each.id for each in a.take(Plan)] == [PlanId(ME, 1)]
    a.mail(Replan(asked))
    hub.wait(0.001)
    assert [each.id for each in a.take(Plan)] == issued


def test_a_router_with_no_plan_in_force_takes_a_neighbours_even_while_its_own_is_pending(star):
    hub, a, b, c = star
    theirs = plan(2, B, (B,))
    a.tell(plan())
    b.tell(theirs, PlanInForce(theirs.id))
    assert c.take(Plan) == [plan(), theirs]
    b.accept()
    assert in_force(hub) == f"{dotted(B)}/2"


def test_tree_messages_go_only_to_neighbours_that_hold_the_plan(star):
    _, a, b, c = star
    b.tell(plan())
    assert c.take(Plan) == [plan()]
    assert a.take(Attach) == []
    a.tell(plan())
    a.accept()
    assert len(b.take(Detach)) == 1
    assert c.take(Detach) == []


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


def test_a_plan_that_went_live_without_us_is_passed_on_as_such_but_not_used_while_ours_works(running):
    hub, a, _, c = running
    c.take(PlanInForce)
    a.tell(plan(2), PlanInForce(plan(2).id))
    a.accept()
    assert c.take(Plan | PlanInForce) == [PlanInForce(plan(2).id), plan(2)]
    hub.wait(1)
    assert in_force(hub) == f"{dotted(A)}/1"
    assert a.take_mail(Replan)[:1] == [Replan(2)]


def test_a_plan_that_went_live_without_us_is_used_once_our_root_is_lost(running):
    hub, a, b, _ = running
    b.advertise(pd=0, version=2)
    b.tell(plan(2, B, (B,)), PlanInForce(PlanId(B, 2)))
    hub.wait(1)
    b.accept()
    assert in_force(hub) == f"{dotted(A)}/1"
    a.vanish()
    hub.wait(0.1)
    assert in_force(hub) == f"{dotted(B)}/2"


def test_with_another_of_our_trees_working_the_others_get_three_round_trips_to_join_it_too(star):
    hub, a, _, c = star
    a.move_away()
    first = replace(plan(), trees=(TreeRow(A, 1), TreeRow(C, 0)))
    for spoke in (a, c):
        spoke.tell(first, PlanInForce(first.id))
        spoke.accept()
    c.vanish()
    hub.wait(1)
    a.tell(plan(2), PlanInForce(plan(2).id))
    a.accept()
    assert hub.time_until(lambda: in_force(hub) == f"{dotted(A)}/2") == pytest.approx(3 * SLOW_R)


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
    assert len(b.take(Plan)) == sound
    assert hub.counters["dropped_nonsense"] == (not sound)


def test_a_neighbour_may_offer_16_plans_at_a_time(star):
    hub, _, b, _ = star
    b.tell(*(plan(generation, issuer=B) for generation in range(17)))
    b.tell(PlanDropped(PlanId(B, 0)), plan(20, issuer=B))
    assert hub.counters["dropped_nonsense"] == 1


def test_a_ninth_plan_displaces_the_oldest_that_is_not_in_force(running):
    _, a, b, _ = running
    for generation in range(2, 10):
        a.tell(plan(generation))
    assert b.take(PlanDropped) == [PlanDropped(plan(2).id)]


@pytest.mark.parametrize(("last_active", "displaced"), [(3, 4), (4, 1)])
def test_a_ninth_plan_displaces_a_draining_one_only_if_three_are_draining(running, last_active, displaced):
    _, a, b, _ = running
    for generation in range(2, 10):
        a.tell(plan(generation))
        a.accept(live=generation <= last_active)
    assert b.take(PlanDropped) == [PlanDropped(plan(displaced).id)]


def test_members_are_on_both_plans_and_senders_on_one_until_the_old_has_lingered(running):
    hub, a, b, _ = running
    hub.join(GROUP)
    hold(plan(2, cores=(B,)), a, b)
    b.accept(live=False)
    assert a.joined == {GROUP}
    assert b.joined == {GROUP}
    assert hub.copies("lan") == ["a", "lo"]
    b.accept()
    hub.wait(LINGER - 0.001)
    assert hub.copies(a) == ["lo"]
    assert hub.copies("lan") == ["b", "lo"]
    assert b.take(PlanDropped) == []
    assert [tree["state"] for tree in hub.show("trees")] == ["live", "in use"]
    hub.wait(0.3)
    assert hub.copies(a) == []
    assert b.take(PlanDropped) == [PlanDropped(plan().id)]


@pytest.mark.parametrize(("after", "goes"), [(0.49, False), (0.52, True)])
def test_a_replaced_plan_goes_when_a_neighbour_drops_it_if_its_senders_have_had_time_to_leave(running, after, goes):
    hub, a, b, c = running
    a.tell(plan(2))
    a.accept()
    hub.wait(after)
    b.tell(PlanDropped(plan().id))
    assert c.take(PlanDropped) == [PlanDropped(plan().id)] * goes


def test_a_parent_that_drops_the_plan_in_force_is_a_parent_no_more(running):
    hub, a, *_ = running
    a.tell(PlanDropped(plan().id))
    (tree,) = hub.show("trees")
    assert tree["state"] == "cut off"
    assert tree["parent"] is None


def test_a_pending_plan_of_a_deposed_primary_is_dropped_and_not_taken_back(star):
    hub, a, b, c = star
    a.tell(plan())
    b.advertise(pd=0, version=2)
    hub.wait(READY_TIMEOUT + 0.001)
    a.tell(PlanInForce(plan().id))
    assert c.take(Plan | PlanDropped) == [plan(), PlanDropped(plan().id)]


def test_a_new_neighbour_is_told_the_plan_and_the_primary_is_asked_until_it_holds_it(running):
    hub, a, *_ = running
    assert hub.show("status")["settled"]
    d = hub.meet(D)
    assert d.take(Plan | PlanInForce) == [PlanInForce(plan().id), plan()]
    hub.wait(2)
    assert a.take_mail(Replan)[:2] == [Replan(1)] * 2
    d.tell(plan())
    hub.wait(2)
    assert a.take_mail(Replan) == []
    assert hub.show("status")["settled"] is False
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
    hub.wait(READY_TIMEOUT + LINGER - 0.01)
    assert a.take_mail(Replan) == []
    hub.wait(1.5)
    assert Replan(2) in a.take_mail(Replan)


def test_a_router_heads_for_the_nearest_core_until_a_core_asks_it_the_way(star):
    _, a, b, c = star
    tree = hold(plan(cores=(FAR, B, C), toward={C: A}), a, b, c)
    assert b.last(Attach).stage == 255
    assert a.take(Attach) == []
    c.attach(tree, stage=2)
    assert a.last(Attach).stage == 2
    assert b.take(Detach) == [Detach(tree, False)]


def test_a_core_sets_its_bit_once_it_is_rooted(star):
    _, a, b, c = star
    hold(plan(cores=(A, B, C, ME)), a, b, c)
    assert a.last(Attach).stage == 3
    assert a.last(Attach).laid == 0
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
    assert b.last(Accept).trunk is False
    assert b.joined == set()
    a.accept(laid=0b11, trunk=True)
    assert b.last(Accept).trunk is True
    assert c.last(Accept).trunk is False
    assert b.joined == {GROUP}
    assert hub.copies(b) == ["c"]
    a.join(OTHER_GROUP)
    assert b.joined == {GROUP, OTHER_GROUP}
    assert a.joined == {GROUP}
    assert c.take(Join) == []
    assert hub.copies(b, OTHER_GROUP) == ["a"]
    a.accept(laid=0b11, trunk=True)
    c.prune(GROUP)
    assert b.joined == {OTHER_GROUP}
    # Without word from above, the child must go on sending what it did.
    a.accept(laid=0b11, trunk=False)
    assert b.joined == {OTHER_GROUP}
    assert hub.copies(b) == ["a"]
    assert hub.show("trees")[0]["groups"] == 0


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [((5, B), (4, C), B), ((5, B), (6, C), C), ((5, B), (5, C), C), ((5, C), (5, B), C), ((5, C), (6, B), B)],
)
def test_senders_switch_only_to_a_plan_with_a_higher_generation_or_else_issuer(star, first, second, winner):
    hub, a, *_ = star
    a.advertise(pd=9, version=2)
    for generation, issuer in (first, second):
        for router in (B, C):
            a.advertise(router, pd=0 if router == issuer else 9, version=int(hub.now))
        hub.wait(1)
        a.tell(plan(generation, issuer, (A,)))
        a.accept()
    assert in_force(hub) == f"{dotted(winner)}/{dict(map(reversed, (first, second)))[winner]}"


def test_the_loss_of_a_router_other_than_the_issuer_does_not_make_us_late_for_its_plan(running):
    hub, a, _, c = running
    a.tell(plan(2))
    c.vanish()
    hub.wait(0.1)
    a.accept()
    assert in_force(hub) == f"{dotted(A)}/2"


def test_a_higher_plan_that_is_still_pending_outlasts_the_switch_to_a_lower_one(star):
    hub, a, b, _ = star
    a.tell(plan(5))
    b.advertise(pd=0, version=2)
    hub.wait(1)
    b.tell(plan(4, B, (B,)))
    b.accept()
    assert in_force(hub) == f"{dotted(B)}/4"
    hub.wait(LINGER + 0.1)
    a.accept()
    assert in_force(hub) == f"{dotted(A)}/5"


@pytest.mark.parametrize(("theirs", "taken"), [(PlanId(B, 2), False), (PlanId(B, 0), True)])
def test_a_plan_that_all_its_holders_have_replaced_is_not_taken(star, theirs, taken):
    _, _, b, c = star
    b.tell(PlanInForce(theirs), plan())
    assert c.take(Plan) == [plan()] * taken


def test_senders_leave_a_nearest_core_that_is_gone_at_once_and_one_that_is_only_farther_after_a_switchover():
    hub = Hub(start=100, groups=all_in("locality"))
    a, b, c = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    b.offer(FAR, 2)
    c.offer(FARTHER, 3)
    hub.wait(1)
    for spoke in (a, b, c):
        spoke.tell(Plan(PlanId(A, 1), ((FAR, 0, FAR), (FARTHER, 0, FAR)), ((FAR, 0), (FARTHER, 0)), ()))
    b.accept()
    c.accept()
    c.offer(FARTHER, 1)
    hub.wait(SWITCHOVER - 0.001)
    assert hub.copies("lan") == ["b"]
    hub.wait(0.002)
    assert hub.copies("lan") == ["c"]
    c.offer(FARTHER, INFINITE)
    hub.wait(0.01)
    assert hub.copies("lan") == ["b"]


@pytest.mark.parametrize(
    ("pds", "costs", "link"),
    [
        ((5, 2), (3, 7), "b"),
        ((2, 5), (7, 3), "c"),
        ((1, 6), (9, 3), "c"),
        ((1, 5), (7, 3), "b"),
        ((5, 1), (3, 7), "c"),
        ((4, 4), (4, 4), "c"),
        ((1, 4), (8, 4), "c"),
        ((3, 2), (3, 5), "b"),
    ],
)
def test_a_sender_in_mode_locality_uses_the_least_pd_plus_cost_then_the_least_pd_then_the_highest_id(pds, costs, link):
    hub = Hub(start=100, groups=all_in("locality"))
    a, b, c = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    b.offer(FAR, costs[0] - 1)
    c.offer(FARTHER, costs[1] - 1)
    hub.wait(1)
    cores = CoreRow(FAR, pds[0], FAR), CoreRow(FARTHER, pds[1], FAR)
    hold(Plan(PlanId(A, 1), cores, (TreeRow(FAR, 0), TreeRow(FARTHER, 0)), ()), a, b, c)
    b.accept()
    c.accept()
    assert hub.copies("lan") == [link]


@pytest.mark.parametrize("generation", [4, 5])
@pytest.mark.parametrize("core", [1, FAR])
def test_a_neighbour_with_other_cores_under_our_plans_id_makes_us_ask_for_a_higher_generation(star, generation, core):
    hub, a, b, c = star
    hold(plan(generation), a, b, c)
    a.accept()
    hub.meet(D).tell(plan(generation, cores=(core,)))
    hub.wait(1)
    assert a.take_mail(Replan)[-1] == Replan(generation + 1)


@pytest.mark.parametrize("generation", [4, 6])
def test_a_refused_plan_is_answered_with_the_very_next_generation(star, generation):
    hub, a, b, _ = star
    b.tell(PlanInForce(PlanId(B, generation)))
    a.tell(plan(generation))
    hub.wait(1)
    assert a.take_mail(Replan)[-1] == Replan(generation + 1)


def test_a_late_router_with_no_tree_that_works_switches_at_once(running):
    hub, a, b, _ = running
    b.advertise(pd=0, version=2)
    hub.wait(1)
    a.vanish()
    hub.wait(0.1)
    b.tell(plan(2, B, (B,)), PlanInForce(PlanId(B, 2)))
    b.accept()
    assert in_force(hub) == f"{dotted(B)}/2"


def test_a_plan_with_less_precedence_is_taken_late_only_when_ours_has_lost_its_root(star):
    hub, a, b, c = star
    b.tell(plan(5, B, (B,)), PlanInForce(PlanId(B, 5)))
    b.accept()
    a.tell(plan(4), PlanInForce(PlanId(A, 4)))
    assert c.take(Plan) == [plan(5, B, (B,))]
    b.vanish()
    hub.wait(0.1)
    a.accept()
    assert in_force(hub) == f"{dotted(A)}/4"


def test_the_switch_to_a_plan_drains_those_before_it_that_never_became_active(running):
    hub, a, b, _ = running
    a.move_away()
    a.tell(plan(2))
    a.tell(plan(3))
    a.accept()
    linger = SLOW_SWITCHOVER + 0.5 + 2 * SLOW_R
    assert hub.time_until(lambda: PlanDropped(plan(2).id) in b.received) == pytest.approx(linger)
    assert b.take(PlanDropped) == [PlanDropped(plan(1).id), PlanDropped(plan(2).id)]


def test_a_router_that_drops_a_plan_that_it_was_late_for_says_again_which_is_in_force(running):
    hub, a, b, c = running
    a.tell(plan(2), PlanInForce(plan(2).id))
    b.advertise(pd=0, version=2)
    hub.wait(READY_TIMEOUT + 0.1)
    assert c.take(PlanInForce | PlanDropped) == [
        PlanInForce(plan(2).id),
        PlanDropped(plan(2).id),
        PlanInForce(plan().id),
    ]


def test_a_router_asks_for_a_plan_every_300_ms_and_a_round_trip(star):
    hub, a, *_ = star
    a.move_away()
    hub.wait(2)
    earlier, later = a.times_of(Replan)[-2:]
    assert later - earlier == pytest.approx(0.3 + SLOW_R)


def test_a_router_has_no_settled_state_while_a_neighbour_has_another_plan_in_force(running):
    hub, _, b, _ = running
    settled = []
    for generation in (0, 2, 1):
        b.tell(PlanInForce(PlanId(A, generation)))
        settled.append(hub.show("status")["settled"])
    assert settled == [False, False, True]


@pytest.fixture(params=[1, FAR], ids=["a lower id", "a higher id"])
def usurper(running, request):
    """A router beyond B that has just become the primary."""
    hub, a, b, _ = running
    a.advertise(pd=9, version=2)
    b.offer(request.param, 1)
    b.advertise(request.param, pd=0)
    hub.wait(1)
    return request.param


def test_a_new_primary_is_asked_for_a_plan_of_its_own(running, usurper):
    hub, _, b, _ = running
    hub.wait(1)
    assert b.take_mail(Replan, usurper)[-1] == Replan(1)


def test_a_deposed_primarys_plan_is_not_taken_even_if_it_is_in_force_next_door(running, usurper):
    _, a, _, c = running
    a.tell(plan(2), PlanInForce(plan(2).id))
    assert c.take(Plan) == []


def test_a_deposed_primarys_pending_plan_is_not_waited_for_and_goes_when_it_is_overdue(running, usurper):
    hub, a, b, c = running
    theirs = plan(3, usurper, (usurper,))
    b.tell(theirs)
    taken_at = hub.now
    a.advertise(pd=0, version=3)
    b.advertise(usurper, pd=9, version=2)
    hub.wait(1.5)
    assert Replan(3) in a.take_mail(Replan)
    hub.time_until(lambda: PlanDropped(theirs.id) in c.received)
    assert hub.now - taken_at == pytest.approx(READY_TIMEOUT)


def test_generations_are_compared_only_among_one_issuers_plans_when_taking_one(star):
    hub, a, b, c = star
    a.tell(plan(5))
    b.advertise(pd=0, version=2)
    hub.wait(1)
    b.tell(plan(4, B, (B,)))
    assert [each.id for each in c.take(Plan)] == [PlanId(A, 5), PlanId(B, 4)]


def test_a_plan_is_asked_for_again_when_the_last_is_overdue_by_the_linger_time(running):
    hub, a, *_ = running
    a.tell(plan(2))
    took = hub.time_until(lambda: a.take_mail(Replan))
    assert READY_TIMEOUT + LINGER <= took <= READY_TIMEOUT + LINGER + 0.3 + R


@pytest.mark.parametrize(("window_ms", "mtu", "sound"), [(125, 1280, True), (126, 1280, False), (125, 0, False)])
def test_a_plan_with_two_trees_needs_an_mtu_and_a_known_window(star, window_ms, mtu, sound):
    _, a, b, _ = star
    a.tell(replace(plan(), parents=(ParentsRow(A, 0, 0, 0, 0, 0, False),), window_ms=window_ms, mtu=mtu))
    assert len(b.take(Plan)) == sound


def test_a_router_that_is_starting_takes_a_new_plan_though_the_last_cannot_go_live():
    hub = Hub(start=100)
    a, b = hub.meet(A), hub.meet(B)
    a.tell(PlanInForce(plan(issuer=FAR).id), plan(issuer=FAR, cores=(FAR,)))
    a.tell(plan(2))
    assert in_force(hub) is None
    assert [each.id for each in b.take(Plan)] == [PlanId(FAR, 1), PlanId(A, 2)]
