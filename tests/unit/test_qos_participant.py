"""A member or sender of mode qos, whose bootstrap router is A. Every link costs 1."""

import pytest

from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire.addresses import dotted
from coretree.wire.messages import (
    Accept,
    Activate,
    Attach,
    Covers,
    CoversAck,
    Detach,
    Join,
    Plan,
    PlanId,
    PlanInForce,
    Register,
    Registered,
    RootLost,
    Roster,
    Routes,
    Selected,
    TreeId,
)
from support.hub import (
    FAR,
    GROUP,
    INFINITE,
    LINGER,
    LINKS,
    ME,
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
    as_read,
)

# Beyond D, so that the hub is in the middle of the chain B, C, ME, FAR.
MEMBERS = ((B, 1, 1), (C, 2, 1), (ME, 66, 1), (FAR, 3, 1))
SERIAL = 700


@pytest.fixture
def star():
    interfaces = (InterfaceSettings("lan", service_class="very_short"), *map(InterfaceSettings, LINKS[1:]))
    hub = Hub(start=100, groups=all_in("qos"), interfaces=interfaces)
    spokes = [hub.meet(router, pd=0 if router == A else 9) for router in (A, B, C, D)]
    spokes[3].offer(FAR, 1)
    spokes[3].advertise(FAR)
    hub.wait(1)
    for spoke in spokes:
        spoke.tell(Plan(PlanId(A, 1), ((A, 0, A),), ((A, 0),), ()), PlanInForce(PlanId(A, 1)))
    spokes[0].accept()
    hub.wait(1)
    return hub, *spokes


def acknowledge(a):
    entry = a.take_mail(Register)[-1]
    a.mail(Registered(GROUP, entry.revision))
    return entry


@pytest.fixture
def member(star):
    star[0].join(GROUP)
    acknowledge(star[1])
    return star


def shown(hub, key):
    return hub.show("group", str(GROUP)).get(key)


def test_a_router_registers_its_tightest_bound_until_acknowledged_and_then_every_10_s(star):
    hub, a, b, *_ = star
    hub.join(GROUP)
    hub.report([GROUP])
    first, entry = a.take_mail(Register)
    assert first.bound_ms == INFINITE
    assert entry == Register(GROUP, entry.revision, 66, 2, False, 0)
    for spoke, revision in ((a, entry.revision - 1), (a, entry.revision + 1), (b, entry.revision)):
        spoke.mail(Registered(GROUP, revision))
        hub.wait(0.35)
        assert set(map(repr, a.take_mail(Register))) == {repr(entry)}
        assert hub.show("status")["settled"] is False
    a.mail(Registered(GROUP, entry.revision))
    hub.wait(9.9)
    assert a.take_mail(Register) == []
    assert hub.show("status")["settled"] is True
    hub.wait(0.2)
    assert a.take_mail(Register) == [entry]


def test_a_router_with_no_members_left_withdraws_and_soon_falls_silent(member):
    hub, a, *_ = member
    hub.join()
    (entry,) = a.take_mail(Register)
    assert entry.interfaces == 0
    assert entry.sender is False
    hub.wait(6.1)
    a.take_mail(Register)
    hub.wait(11)
    assert a.take_mail(Register) == []


@pytest.mark.parametrize(("session", "afresh"), [(1, False), (0, True), (2, True)])
def test_a_bootstrap_router_that_has_restarted_gets_a_new_registration(member, session, afresh):
    _, a, *_ = member
    a.advertise(pd=0, version=2, session=session)
    assert len(a.take_mail(Register)) == afresh


@pytest.mark.parametrize("early", [False, True])
def test_covers_are_passed_on_in_their_direction_with_our_own_and_then_we_select(member, early):
    hub, a, b, c, d = member
    steps = [
        lambda: a.mail(Roster(GROUP, SERIAL, MEMBERS, (A,))),
        lambda: c.mail(Covers(GROUP, SERIAL, (C, B, FAR), bytes([0b0110, 0b0001, 0b1111]))),
    ]
    for step in steps[:: -1 if early else 1]:
        step()
    # Through the hub, the sender reaches B and C at a cost of 2, and FAR at 3.
    assert d.take_mail(Covers, FAR) == [Covers(GROUP, SERIAL, (ME, C, B), bytes([0b1110, 0b0110, 0b0001]))]
    assert c.take_mail(Covers | CoversAck) == [CoversAck(GROUP, SERIAL)]
    d.mail(Covers(GROUP, SERIAL, (FAR,), bytes([0b1000])), FAR)
    assert c.take_mail(Covers) == [Covers(GROUP, SERIAL, (ME, FAR), bytes([0b1110, 0b1000]))]
    # B alone covers B, and C is the lowest to cover C; the hub's set then holds all of C's.
    assert a.take_mail(Selected) == [Selected(GROUP, SERIAL, 0, (B, ME))]
    assert b.take(Attach) == []
    a.mail(Activate(GROUP, SERIAL, 0, (B, ME)))
    assert shown(hub, "core") == dotted(ME)
    assert shown(hub, "backup") == dotted(B)
    assert shown(hub, "bound_met") is True
    assert a.take_mail(Register)[-1].active == SERIAL


@pytest.mark.parametrize(("count", "bitmap"), [(8, "80"), (9, "0100"), (16, "8000"), (17, "010000")])
def test_a_bitmap_has_a_bit_for_each_member_in_whole_bytes(member, count, bitmap):
    hub, a, b, *_ = member
    others = [*range(1, count - 1), B]
    a.mail(Roster(GROUP, SERIAL, (*((router, 0, 1) for router in others), (ME, 9, 1)), (A,)))
    assert b.take_mail(Covers) == [Covers(GROUP, SERIAL, (ME,), bytes.fromhex(bitmap))]
    width = len(bitmap) // 2
    for size in (2 * width - 1, 2 * width + 1):
        b.mail(Covers(GROUP, SERIAL, (B, 1), bytes(size)))
    assert b.take_mail(CoversAck) == []
    b.mail(Covers(GROUP, SERIAL, (B, 1), (0b01).to_bytes(width) + (0b10).to_bytes(width)))
    hub.wait(0.1)
    assert a.take_mail(Selected) == [Selected(GROUP, SERIAL, 0, (1, B, ME))]


@pytest.mark.parametrize(("acknowledged", "tries"), [(SERIAL, [1, 0]), (SERIAL - 1, [3, 3]), (SERIAL + 1, [3, 3])])
def test_a_neighbour_in_the_chain_is_skipped_after_three_tries(member, acknowledged, tries):
    hub, a, b, c, _ = member
    a.mail(Roster(GROUP, SERIAL, MEMBERS[:3], (A,)))
    b.mail(CoversAck(GROUP, SERIAL))
    c.mail(CoversAck(GROUP, acknowledged))
    hub.wait(0.85)
    assert b.take_mail(Covers) == []
    hub.wait(2)
    assert [len(spoke.take_mail(Covers)) for spoke in (c, b)] == tries


def test_a_selection_that_is_activated_before_our_own_chain_ends_stays_active(member):
    hub, a, _, c, _ = member
    a.mail(Roster(GROUP, SERIAL, MEMBERS[1:3], (A,)))
    a.mail(Activate(GROUP, SERIAL, 0, (C,)))
    c.mail(Covers(GROUP, SERIAL, (C,), b"\3"))
    assert shown(hub, "cores") == [dotted(C)]


def test_members_that_are_lost_are_not_waited_for(member):
    hub, a, _, c, _ = member
    a.mail(Roster(GROUP, SERIAL, MEMBERS[1:3], (A,)))
    c.vanish()
    hub.wait(0.4)
    assert a.take_mail(Selected) == [Selected(GROUP, SERIAL, 0, (ME,))]


@pytest.mark.parametrize("members", [MEMBERS[:2], MEMBERS[2::-1], (*MEMBERS[:3], MEMBERS[2])])
def test_a_roster_without_us_or_out_of_order_is_ignored(member, members):
    hub, a, *_ = member
    a.mail(Roster(GROUP, SERIAL, members, (A,)))
    assert hub.counters["mailed_Covers"] == 0


def test_a_member_answers_only_when_the_number_that_followed_its_join_comes_back(member):
    _, a, b, *_ = member
    a.mail(Roster(GROUP, SERIAL, (MEMBERS[0], MEMBERS[2]), (A,)))
    b.mail(Covers(GROUP, SERIAL, (B,), b"\3"))
    assert b.last(Attach).tree == TreeId(GROUP, SERIAL, B, 2)
    assert a.take_mail(Selected) == []
    b.accept(seq=4)
    join, attach = [message for message in b.received if isinstance(message, Join | Attach)][-2:]
    assert join.groups == (GROUP,)
    assert attach.need == 5
    assert a.take_mail(Selected) == []
    b.accept(seq=5)
    assert b.joined == {GROUP}
    assert a.joined == {GROUP}
    assert a.take_mail(Selected) == [Selected(GROUP, SERIAL, ME, (B,))]


def test_a_latecomer_uses_the_nearest_core_and_leaves_an_old_selection_after_the_linger_time(member):
    hub, a, b, c, d = member
    a.mail(Activate(GROUP, 1, 0, (FAR, B)))
    b.take(Detach)
    b.accept()
    d.accept()
    assert b.joined == {GROUP}
    assert d.joined == set()
    for _ in range(2):
        a.mail(Activate(GROUP, 2, 0, (C,)))
    c.take(Detach)
    hub.wait(LINGER - 0.001)
    assert b.take(Detach) == []
    hub.wait(0.002)
    assert b.take(Detach) == [Detach(TreeId(GROUP, 1, B, 2), False)]
    assert c.take(Detach) == []


def test_a_sender_switches_when_it_is_on_every_cores_tree_and_falls_back_when_all_are_lost(star):
    hub, a, b, c, d = star
    hub.notice(GROUP)
    assert acknowledge(a).sender
    a.mail(Activate(GROUP, SERIAL, D, (B, C)))
    acknowledge(a)
    b.accept()
    assert hub.copies("lan") == ["a"]
    assert hub.show("status")["settled"] is False
    c.accept()
    assert hub.copies("lan") == ["b", "c"]
    assert hub.show("status")["settled"] is True
    for spoke in (b, c):
        spoke.vanish()
    hub.wait(0.1)
    d.accept()
    assert hub.copies("lan") == ["d"]
    assert shown(hub, "send_to") == [dotted(D)]
    assert shown(hub, "core") is None
    d.vanish()
    hub.wait(0.1)
    assert hub.copies("lan") == ["a"]


@pytest.mark.parametrize(("router", "cost", "reselects"), [(FAR, 0, True), (FAR, 2, True), (2000, 1, False)])
def test_a_changed_route_to_a_core_asks_for_a_new_selection(member, router, cost, reselects):
    hub, a, _, _, d = member
    a.mail(Activate(GROUP, SERIAL, 0, (FAR,)))
    revision = acknowledge(a).revision
    d.tell(Routes(((router, 1, cost, 0),)))
    hub.wait(0.5)
    assert (acknowledge(a).revision != revision) == reselects


@pytest.mark.parametrize("serial", [SERIAL - 1, SERIAL + 1])
def test_covers_for_another_roster_are_not_taken(member, serial):
    _, a, b, *_ = member
    a.mail(Roster(GROUP, SERIAL, (MEMBERS[0], MEMBERS[2]), (A,)))
    b.mail(Covers(GROUP, serial, (B,), b"\3"))
    assert b.take_mail(CoversAck) == []


def select_b(a, b, serial):
    a.mail(Roster(GROUP, serial, (MEMBERS[0], MEMBERS[2]), (A,)))
    b.mail(Covers(GROUP, serial, (B,), b"\3"))


def private_trees(hub):
    return sorted({int(tree["tree"].rpartition("/")[2]) for tree in hub.show("trees") if tree["kind"] == "private"})


def test_a_selection_that_is_never_activated_lingers_after_the_next_or_after_the_longest_round(member):
    hub, a, b, *_ = member
    a.mail(Activate(GROUP, 1, 0, (C,)))
    for serial in (2, 3):
        select_b(a, b, serial)
    hub.wait(LINGER - 0.1)
    assert private_trees(hub) == [1, 2, 3]
    hub.wait(0.2)
    b.accept()
    b.accept(seq=2)
    assert private_trees(hub) == [1, 3]
    assert [answer.serial for answer in a.take_mail(Selected)] == [3]
    # A round of two members may take 1.7 s and eight round trips.
    hub.wait(1.7 + 8 * R - 0.2)
    assert private_trees(hub) == [1, 3]
    hub.wait(0.2)
    assert private_trees(hub) == [1]


@pytest.mark.parametrize("core", [A, C])
def test_the_word_of_the_bootstrap_router_overrides_our_own_selection(member, core):
    hub, a, b, *_ = member
    select_b(a, b, SERIAL)
    a.mail(Activate(GROUP, SERIAL, 0, (core,)))
    assert shown(hub, "core") == dotted(core)
    assert shown(hub, "backup") is None
    assert shown(hub, "standby") is None


@pytest.fixture
def sender(star):
    """It sends by a selection whose one core is B."""
    hub, a, b, *_ = star
    hub.notice(GROUP)
    a.mail(Activate(GROUP, SERIAL, 0, (B,)))
    acknowledge(a)
    b.accept()
    assert hub.copies("lan") == ["b"]
    return star


def test_a_routed_message_is_sent_again_after_300_ms_and_a_round_trip(star):
    hub, a, *_ = star
    a.offer(A, 0, delay_us=49_000)
    hub.wait(1)
    hub.join(GROUP)
    began = hub.now
    hub.wait(0.5)
    assert [time - began for time in a.times_of(Register)][:2] == pytest.approx([0, 0.4])


def test_a_router_that_withdraws_forgets_its_selections(member):
    hub, a, b, *_ = member
    a.mail(Activate(GROUP, SERIAL, 0, (B,)))
    b.take(Attach | Detach)
    hub.join()
    hub.join(GROUP)
    assert b.take(Attach | Detach) == [Detach(TreeId(GROUP, SERIAL, B, 2), False)]
    assert shown(hub, "core") is None


@pytest.mark.parametrize("word", [Activate(GROUP, SERIAL, 0, (B,)), Roster(GROUP, SERIAL, MEMBERS, (A,))])
def test_a_router_that_is_taken_for_registered_withdraws(star, word):
    _, a, *_ = star
    a.mail(word)
    (entry,) = a.take_mail(Register)
    assert entry.interfaces == 0
    assert entry.sender is False


def test_only_the_plans_first_core_takes_registrations(star):
    _, _, b, *_ = star
    b.mail(Register(GROUP, 1, 50, 1, False, 0))
    assert b.take_mail(Registered) == []


def test_a_sender_leaves_an_old_selection_after_300_ms_and_a_round_trip_even_if_the_new_is_not_there(sender):
    hub, a, _, c, _ = sender
    a.mail(Activate(GROUP, SERIAL + 1, 0, (C,)))
    hub.wait(0.3 + R - 0.001)
    assert hub.copies("lan") == ["b"]
    hub.wait(0.002)
    assert hub.copies("lan") == ["a"]
    c.accept()
    hub.wait(1)
    assert hub.copies("lan") == ["c"]


def test_a_sender_uses_the_first_cores_tree_for_a_switchover_after_the_bootstrap_router_changes(sender):
    hub, a, *_ = sender
    a.advertise(pd=0, version=2, session=2)
    a.mail(Activate(GROUP, SERIAL + 1, 0, (B,)))
    sender[2].accept()
    hub.wait(SWITCHOVER - 0.001)
    assert hub.copies("lan") == ["a"]
    hub.wait(0.002)
    assert hub.copies("lan") == ["b"]


def test_a_core_is_given_up_when_it_is_gone_and_its_tree_cut_off_and_then_for_good(member):
    hub, a, _, c, d = member
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    d.accept()
    d.offer(FAR, INFINITE)
    hub.wait(0.1)
    assert shown(hub, "core") == dotted(FAR)
    d.accept(rooted=False)
    c.accept()
    assert shown(hub, "core") == dotted(C)
    assert c.joined == {GROUP}
    d.offer(FAR, 1, seq=1)
    hub.wait(1)
    assert shown(hub, "core") == dotted(C)


def test_a_core_whose_tree_is_cut_off_is_kept_while_there_is_a_route_to_it(member):
    hub, a, _, _, d = member
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    d.accept()
    d.accept(rooted=False)
    hub.wait(1)
    assert shown(hub, "core") == dotted(FAR)


def test_a_member_joins_the_standbys_tree_while_the_core_lives(member):
    _, a, _, c, d = member
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    d.accept()
    c.accept()
    assert d.joined == {GROUP}
    assert c.joined == {GROUP}


def test_a_sender_is_on_the_standbys_tree_beforehand_and_sends_there_only_when_the_core_is_gone(star):
    hub, a, _, c, d = star
    hub.notice(GROUP)
    acknowledge(a)
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    d.accept()
    c.accept()
    assert hub.copies("lan") == ["d"]
    d.offer(FAR, INFINITE)
    d.accept(rooted=False)
    hub.wait(0.1)
    assert hub.copies("lan") == ["c"]


def test_a_sender_never_goes_back_to_the_selection_of_a_former_bootstrap_router(sender):
    hub, a, *_ = sender
    a.advertise(pd=0, version=2, session=2)
    hub.wait(SWITCHOVER + 1)
    assert hub.copies("lan") == ["a"]


def test_the_return_of_a_core_that_was_given_up_disputes_the_selection_until_the_next(member):
    hub, a, _, _, d = member
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    d.offer(FAR, INFINITE)
    hub.wait(0.1)
    assert not acknowledge(a).disputed
    d.offer(FAR, 1, seq=1)
    assert acknowledge(a).disputed
    a.mail(Activate(GROUP, SERIAL + 1, 0, ()))
    assert not acknowledge(a).disputed


def test_a_member_that_leaves_and_comes_back_follows_no_selection(member):
    hub, a, *_ = member
    a.mail(Activate(GROUP, SERIAL, 0, (B,)))
    hub.join()
    hub.join(GROUP)
    assert acknowledge(a).active == 0


def test_a_core_installs_a_join_before_it_vouches_for_it(star):
    hub, _, b, *_ = star
    tree = TreeId(GROUP, SERIAL, ME, 2)
    b.attach(tree)
    b.tell(Join(*b.branch, (GROUP,)), Attach(tree, b.label, 2, 255, 0, False, True))
    assert b.last(Accept).seq == 2
    assert hub.updates[-1].install_first is True
    assert hub.updates[-1].edits


def test_a_sender_has_stopped_using_a_tree_before_it_detaches(sender):
    hub, a, b, *_ = sender
    b.take(Detach)
    a.mail(Activate(GROUP, SERIAL + 1, 0, (ME,)))
    assert hub.copies("lan") == []
    # Its last packets may still wait in a queue, which a Detach would overtake.
    hub.wait(0.5)
    assert b.take(Detach) == []
    hub.wait(3)
    assert len(b.take(Detach)) == 1
    assert hub.updates[-1].install_first is True


def test_a_new_sender_does_not_begin_on_a_selection_that_has_lost_a_core(star):
    hub, a, b, _, d = star
    d.offer(FAR, INFINITE)
    hub.wait(0.1)
    hub.notice(GROUP)
    a.mail(Activate(GROUP, SERIAL, B, (FAR,)))
    b.accept()
    assert hub.copies("lan") == ["a"]


def test_covers_are_sent_every_300_ms_and_a_round_trip_and_then_to_the_next_in_the_chain(member):
    hub, a, b, c, _ = member
    a.move_away()
    a.mail(Roster(GROUP, SERIAL, ((A, 1, 1), *MEMBERS[:3]), (A,)))
    began = hub.now
    hub.wait(4)
    tries = [[(time - began) / (0.3 + SLOW_R) for time in spoke.times_of(Covers)] for spoke in (c, b, a)]
    assert tries == [pytest.approx([0, 1, 2]), pytest.approx([3, 4, 5]), pytest.approx([6, 7, 8])]
    assert hub.counters["qos_candidates_skipped"] == 3


def test_each_of_many_candidates_keeps_its_own_bitmap_on_the_way(member):
    _, a, _, c, d = member
    lower = [*range(1, 16), C]
    a.mail(Roster(GROUP, SERIAL, tuple((router, 0, 1) for router in (*lower, ME, FAR)), (A,)))
    # Eighteen members take three bytes.
    bitmaps = b"".join((0x20101 + 7 * number).to_bytes(3) for number in range(16))
    c.mail(Covers(GROUP, SERIAL, tuple(lower[::-1]), bitmaps))
    assert d.take_mail(Covers, FAR) == [Covers(GROUP, SERIAL, (ME, *lower[::-1]), bytes(3) + bitmaps)]


@pytest.mark.parametrize(("bound_ms", "covered"), [(8, False), (9, True)])
def test_a_member_is_covered_if_the_farthest_sender_plus_the_way_to_it_is_within_its_bound(member, bound_ms, covered):
    _, a, _, _, d = member
    d.offer(FAR, 2, seq=1)
    d.offer(2000, 5)
    a.mail(Roster(GROUP, SERIAL, ((ME, 0, 1), (FAR, bound_ms, 1)), (A, 2000)))
    assert [covers.bitmaps for covers in d.take_mail(Covers, FAR)] == [bytes([0b10 * covered])]


def test_the_last_two_covers_that_came_before_the_roster_are_kept_for_it(member):
    _, a, b, c, d = member
    b.mail(Covers(GROUP, SERIAL, (B,), b"\1"))
    c.mail(Covers(GROUP, SERIAL, (C,), b"\2"))
    d.mail(Covers(GROUP, SERIAL, (FAR,), b"\x08"), FAR)
    a.mail(Roster(GROUP, SERIAL, MEMBERS, (A,)))
    assert b.take_mail(CoversAck) == []
    assert c.take_mail(CoversAck) == d.take_mail(CoversAck, FAR) == [CoversAck(GROUP, SERIAL)]


@pytest.mark.parametrize("seq", [1, 2, 7])
def test_a_member_asks_for_the_very_next_number_and_takes_any_that_high(member, seq):
    _, a, b, *_ = member
    select_b(a, b, SERIAL)
    b.accept(seq=seq)
    assert b.last(Attach).need == seq + 1
    b.accept(seq=seq + 3)
    assert len(a.take_mail(Selected)) == 1


def test_a_selection_that_is_never_activated_is_kept_for_the_longest_round_and_the_linger_time(member):
    hub, a, b, *_ = member
    a.move_away()
    select_b(a, b, SERIAL)
    longest_round, linger = 1.7 + 8 * SLOW_R, SLOW_SWITCHOVER + 0.5 + 2 * SLOW_R
    assert hub.time_until(lambda: not private_trees(hub)) == pytest.approx(longest_round + linger)


def test_paths_are_checked_when_routes_have_been_quiet_for_300_ms_and_a_round_trip(member):
    hub, a, _, _, d = member
    a.move_away()
    a.mail(Activate(GROUP, SERIAL, 0, (FAR,)))
    acknowledge(a)
    d.offer(FAR, 0)
    assert hub.time_until(lambda: a.take_mail(Register)) == pytest.approx(0.3 + SLOW_R)


def test_a_member_of_three_cores_joins_the_nearest_and_attaches_only_to_the_next_best(member):
    hub, a, *_ = member
    a.mail(Activate(GROUP, SERIAL, 0, (B, C, FAR)))
    assert [tree["root"] for tree in hub.show("trees") if tree["kind"] == "private"] == [dotted(B), dotted(C)]


@pytest.mark.parametrize(("unmet_bound", "refused"), [("best_effort", False), ("refuse", True)])
def test_a_member_that_no_core_covers_is_served_or_refused_as_configured(member, unmet_bound, refused):
    hub, a, *_ = member
    hub.configure(unmet_bound=as_read(unmet_bound))
    a.mail(Roster(GROUP, SERIAL, ((ME, 0, 1),), (A,)))
    hub.wait(0.01)
    a.mail(Activate(GROUP, SERIAL, 0, (ME,)))
    assert shown(hub, "bound_met") is False
    assert shown(hub, "refused") is refused
    assert a.joined == (set() if refused else {GROUP})
    assert len(hub.problems_of("qos_bound_unmet")) == 1


def test_a_sender_keeps_off_a_tree_that_is_cut_off_while_two_reports_say_that_its_root_is_lost(sender):
    hub, a, b, *_ = sender
    tree = TreeId.of_selection(GROUP, SERIAL, B)
    b.accept(rooted=False)
    a.tell(RootLost(tree, port=1))
    assert hub.copies("lan") == ["b"]
    a.tell(RootLost(tree, port=2))
    assert hub.copies("lan") == ["a"]
    b.accept()
    assert hub.copies("lan") == ["b"]


def test_a_dispute_outlasts_a_repetition_of_the_selection_that_it_is_about(member):
    hub, a, _, _, d = member
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    d.offer(FAR, INFINITE)
    hub.wait(0.1)
    d.offer(FAR, 1, seq=1)
    a.mail(Activate(GROUP, SERIAL, C, (FAR,)))
    assert acknowledge(a).disputed
    a.mail(Activate(GROUP, SERIAL - 1, 0, ()))
    assert not acknowledge(a).disputed


@pytest.mark.parametrize("source", [1, B])
def test_only_the_bootstrap_routers_choice_is_followed(member, source):
    hub, _, b, *_ = member
    b.mail(Activate(GROUP, SERIAL, 0, (B,)), source)
    assert private_trees(hub) == []
    assert hub.counters["qos_from_other_bootstrap"] == 1


def test_a_sender_stays_off_the_backup_while_any_core_is_left(star):
    hub, a, b, c, d = star
    hub.notice(GROUP)
    a.mail(Activate(GROUP, SERIAL, D, (B, C)))
    for spoke in (b, c, d):
        spoke.accept()
    b.vanish()
    hub.wait(0.3)
    assert hub.copies("lan") == ["c"]
