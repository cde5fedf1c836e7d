"""One router's part in a tree: attaching, repairing and joining. A private tree needs no plan."""

import pytest

from coretree.protocol.common.settings import Limits
from coretree.protocol.trees.join_messages import read_keys, write_keys
from coretree.wire.addresses import Flow, Group, Source
from coretree.wire.messages import Accept, Attach, Detach, Handover, Join, Prune, RootLost, TreeId
from support.hub import FAR, GROUP, INFINITE, ME, OTHER_GROUP, SWITCHOVER, A, B, C, D, Hub, Spoke

TREE, OUR_TREE = TreeId(GROUP, 7, FAR, 2), TreeId(GROUP, 7, ME, 2)
ONE_TOO_MANY = TreeId(GROUP, 8, ME, 2)
GROUP_6, SOURCE_6 = Group.parse("ff3e::1"), Source.parse("2001:db8::1")


def parent(hub):
    (tree,) = (tree for tree in hub.show("trees") if tree["kind"] == "private")
    return tree["interface"]


@pytest.fixture
def star():
    """The root lies beyond A, and less well beyond B."""
    hub = Hub()
    a, b, c, d = map(hub.meet, (A, B, C, D))
    a.offer(FAR, 1)
    b.offer(FAR, 1)
    return hub, a, b, c, d


@pytest.fixture
def grown(star):
    """A is the parent, with number 5, and C a child that has joined the group."""
    _, a, _, c, _ = star
    c.attach(TREE)
    a.accept(seq=5)
    c.join(GROUP)
    return star


def test_a_child_is_accepted_only_once_we_are_rooted(star):
    hub, a, b, c, _ = star
    c.attach(TREE)
    label = a.last(Attach).label
    assert a.last(Attach) == Attach(TREE, label, 0, 255, 0, False, True)
    assert b.take(Attach) == []
    assert label[0] == 0xC6
    assert len(label) == 6
    assert c.take(Accept) == []
    a.accept(seq=5)
    assert c.last(Accept) == Accept(TREE, c.label, c.branch[1], 5, 0, True, False, True)
    assert parent(hub) == "a"


def test_an_accept_counts_only_from_the_neighbour_asked_and_for_its_label(star):
    hub, a, b, c, _ = star
    c.attach(TREE)
    for spoke, label in ((b, a.branch[1]), (a, bytes(6)), (a, b"\xff" * 6)):
        spoke.tell(Accept(TREE, label, spoke.label, 1, 0, True, False, True))
    assert parent(hub) is None


def test_a_seeking_router_follows_its_route_with_a_fresh_label(star):
    _, a, b, c, _ = star
    c.attach(TREE)
    b.offer(FAR, 0)
    assert a.take(Detach) == [Detach(TREE, False)] and b.branch[1] != a.branch[1]


def test_a_rooted_router_keeps_its_parent_when_a_better_route_comes(grown):
    hub, _, b, c, _ = grown
    b.offer(FAR, 0)
    c.join(OTHER_GROUP)
    assert parent(hub) == "a"
    assert b.take(Attach) == []


def test_a_router_with_children_takes_no_parent_that_could_be_its_descendant(grown):
    hub, a, b, c, _ = grown
    a.vanish()
    assert b.last(Attach).need == 6
    assert b.last(Attach).repair is True
    assert c.last(Accept).rooted is False
    b.accept(seq=5)
    assert parent(hub) is None
    assert c.last(Accept).rooted is False
    b.accept(seq=6)
    assert parent(hub) == "b"
    assert c.last(Accept).rooted is True
    assert b.joined == {GROUP}
    assert hub.logged("is repaired") == 1


def test_a_child_whose_need_is_above_our_number_waits_while_it_is_passed_up(grown):
    _, a, _, c, d = grown
    d.attach(TREE, need=8)
    assert a.last(Attach).need == 8
    a.accept(seq=7)
    assert d.take(Accept) == []
    a.accept(seq=8)
    assert d.last(Accept).seq == 8
    assert c.last(Accept).seq == 5
    c.attach(TREE, need=6)
    assert c.last(Accept).seq == 8


def test_a_need_that_we_can_meet_goes_no_further(grown):
    _, a, _, _, d = grown
    d.attach(TREE, need=5)
    assert d.last(Accept).seq == 5
    assert a.last(Attach).need == 0


@pytest.mark.parametrize(("need", "seq"), [(0, 1), (9, 9), (INFINITE, INFINITE)])
def test_the_root_raises_its_number_to_any_need(star, need, seq):
    _, a, *_ = star
    a.attach(OUR_TREE, need=need)
    assert a.last(Accept).seq == seq


def test_a_parent_that_is_cut_off_is_kept_while_it_is_the_way_to_the_root(grown):
    hub, a, b, c, d = grown
    a.accept(seq=5, rooted=False)
    d.attach(TREE)
    assert c.last(Accept).rooted is False
    assert a.last(Attach).repair is True
    assert b.take(Attach) == []
    assert d.take(Accept) == []
    a.offer(FAR, INFINITE)
    assert parent(hub) == "a"
    assert a.take(Detach) == []
    b.accept(seq=6)
    assert parent(hub) == "b"
    assert a.take(Detach) == [Detach(TREE, False)]
    assert d.last(Accept).rooted is True


def test_a_router_that_is_asked_for_a_repair_asks_for_one(star):
    _, a, _, c, _ = star
    c.attach(TREE, need=3, repair=True)
    assert a.last(Attach).need == 3
    assert a.last(Attach).repair is True


def test_a_neighbour_that_returns_is_asked_afresh(star):
    hub, a, b, c, _ = star
    c.attach(TREE)
    b.vanish()
    assert len(a.take(Attach)) == 1
    a.vanish()
    again = hub.meet(A, session=78)
    again.offer(FAR, 1)
    again.accept()
    assert parent(hub) == "a"


def test_a_private_tree_goes_with_its_last_child(grown):
    hub, a, _, c, _ = grown
    c.tell(Detach(TREE, False))
    assert a.take(Detach) == [Detach(TREE, False)]
    assert hub.show("trees") == []
    hub.wait(0.3)
    assert hub.copies(a) == []


def test_all_data_goes_up_and_only_what_was_joined_goes_down(grown):
    hub, a, _, c, d = grown
    d.attach(TREE)
    assert [hub.copies(source) for source in (a, c, d)] == [["c"], ["a"], ["a", "c"]]
    assert [hub.copies(source, OTHER_GROUP) for source in (a, c, d)] == [[], ["a"], ["a"]]
    assert {oif.label for oifs in hub.kernel.oifs.values() for oif in oifs} == {a.label, c.label}


def test_a_group_is_joined_once_and_pruned_with_its_last_child(grown):
    hub, a, _, c, d = grown
    d.attach(TREE)
    d.join(GROUP, OTHER_GROUP)
    c.prune(GROUP)
    assert [message.groups for message in a.take(Join | Prune)] == [(GROUP,), (OTHER_GROUP,)]
    d.vanish()
    assert a.take(Join | Prune) == [Prune(TREE, a.label, (GROUP, OTHER_GROUP))]
    hub.wait(0.3)
    assert hub.copies(a) == []


def test_a_join_counts_only_under_the_label_of_its_own_branch(grown):
    _, a, _, c, d = grown
    for spoke, label in ((d, c.branch[1]), (c, bytes(6)), (c, b"\xff" * 6)):
        spoke.tell(Join(TREE, label, (OTHER_GROUP,)))
    assert a.joined == {GROUP}


@pytest.mark.parametrize("label", [bytes(6), b"\xff" * 6])
def test_a_child_with_a_new_label_starts_with_no_joins(grown, label):
    _, a, _, c, _ = grown
    c.attach(TREE, ready=True)
    assert a.joined == {GROUP}
    c.label = label
    c.attach(TREE)
    assert a.joined == set()
    assert c.last(Accept).child_label == label


def test_joins_are_kept_while_cut_off(grown):
    _, a, _, c, _ = grown
    a.accept(seq=5, rooted=False)
    c.prune(GROUP)
    assert a.joined == {GROUP}
    a.accept(seq=5)
    assert a.joined == set()


def test_joins_are_repeated_every_minute_and_last_150_s_without(grown):
    hub, a, *_ = grown
    hub.wait(299)
    _, first, second, third, *_ = a.times_of(Join)
    assert first <= 60
    assert [second - first, third - second] == pytest.approx([60, 60])
    assert a.joined == {GROUP}
    hub.wait(2)
    assert a.joined == set()


@pytest.mark.parametrize("address", ["224.0.0.255", "240.0.0.0"])
def test_a_join_with_an_unroutable_group_is_dropped_whole(grown, address):
    hub, a, _, c, _ = grown
    c.join(OTHER_GROUP, Group(OTHER_GROUP + 1), Group.parse(address))
    assert a.joined == {GROUP}
    assert hub.counters["dropped_nonsense"] == 1


def test_a_branch_holds_as_many_groups_as_the_limit():
    hub = Hub(limits=Limits(groups=6))
    a = hub.meet(A)
    a.attach(OUR_TREE)
    for first, last, held, warnings in ((0, 3, 3, 0), (3, 7, 6, 1), (0, 6, 6, 1), (7, 8, 6, 2)):
        a.join(*range(GROUP + first, GROUP + last))
        assert hub.show("trees")[0]["groups"] == held
        assert hub.counters["limit_groups"] == warnings


def test_many_joins_are_split_to_fit_packets(grown):
    _, a, _, c, _ = grown
    c.join(*range(GROUP, GROUP + 1000))
    assert len(a.joined) == 1000 and max(each.size for each in a.packets) <= 1472


def test_a_new_parent_or_child_is_installed_before_anyone_is_told_but_a_join_need_not_be(grown):
    hub, a, b, _, d = grown

    def installs_first(change):
        hub.updates.clear()
        change()
        return [update.install_first for update in hub.updates]

    assert installs_first(lambda: d.attach(TREE)) == [True]
    assert installs_first(lambda: d.join(GROUP)) == [False]
    # Taking away can wait, and must not hold up the repair.
    assert installs_first(a.vanish) == []
    assert installs_first(lambda: b.accept(seq=6)) == [True]
    assert hub.copies(d) == ["b", "c"]


@pytest.fixture
def head(grown):
    """The parent is lost, and no route is left. D is a second child, and has joined the other group."""
    _, a, b, _, d = grown
    d.attach(TREE)
    d.join(OTHER_GROUP)
    b.offer(FAR, INFINITE)
    a.vanish()
    return grown


@pytest.fixture
def below(grown):
    """The parent is cut off, will hand over, and is still the way to the root."""
    grown[1].accept(seq=5, rooted=False, hands_over=True)
    return grown


def test_children_are_told_hands_over_in_place_of_rooted(grown):
    _, a, _, c, _ = grown
    before = c.last(Accept)
    a.vanish()
    after = c.last(Accept)
    assert before.rooted and not before.hands_over
    assert after.hands_over and not after.rooted


def test_a_repair_asks_the_cheapest_offer_even_if_it_is_not_feasible(head):
    hub, _, b, *_ = head
    b.take(Attach)
    b.offer(FAR, 50)
    assert FAR not in hub.router.costs()
    assert b.last(Attach).repair is True
    assert b.last(Attach).need == 6


def test_a_child_that_lies_toward_the_root_is_not_asked(head):
    _, _, _, c, _ = head
    c.offer(FAR, 1, seq=1)
    assert c.take(Attach) == []


def test_a_router_below_the_head_reports_its_way_out_but_does_not_take_it(below):
    hub, a, b, *_ = below
    reported = [a.last(Attach).way_out]
    a.offer(FAR, INFINITE)
    reported.append(a.last(Attach).way_out)
    for seq, rooted in ((5, True), (6, False), (6, True)):
        b.accept(seq=seq, rooted=rooted)
        reported.append(a.last(Attach).way_out)
    assert reported == [0, 1, 1, 1, 2]
    assert parent(hub) == "a"
    assert a.take(Detach) == []


def test_the_best_way_out_behind_a_router_is_passed_up_until_it_is_rooted(below):
    _, a, _, c, d = below
    reported = []
    # D has not been accepted, so it is no part of the tree.
    for spoke, way_out in ((d, 2), (c, 1), (c, 2), (c, 0), (c, 2)):
        spoke.attach(TREE, repair=True, way_out=way_out)
        reported.append(a.last(Attach).way_out)
    a.accept(seq=6)
    assert reported == [0, 1, 2, 0, 2]
    assert a.last(Attach).way_out == 0


def test_a_router_whose_parent_does_not_hand_over_reports_no_way_out_and_acts_as_the_head(grown):
    hub, a, _, c, _ = grown
    a.accept(seq=5, rooted=False)
    c.attach(TREE, repair=True, way_out=1)
    assert {attach.way_out for attach in a.take(Attach)} == {0}
    assert a.take(Detach) == [Detach(TREE, False)]
    assert parent(hub) == "c"
    assert len(c.take(Handover)) == 1


@pytest.mark.parametrize(("asking", "way_out", "hands"), [(0, 0, False), (0, 1, True), (1, 1, False), (1, 2, True)])
def test_the_head_hands_over_only_for_a_better_way_out_than_its_own(head, asking, way_out, hands):
    hub, _, b, c, d = head
    if asking:
        b.offer(FAR, 1)
    d.attach(TREE, repair=True, way_out=way_out)
    assert d.take(Handover) == [Handover(TREE, d.label, 5)] * hands
    assert c.take(Handover) == []
    assert parent(hub) == ("d" if hands else None)


def test_the_head_sends_its_joins_before_the_handover_and_the_branch_keeps_its_labels(head):
    hub, _, _, c, d = head
    label = d.branch[1]
    hub.updates.clear()
    d.attach(TREE, repair=True, way_out=2)
    join, handover, attach = d.take(Join | Handover | Attach)
    assert join == Join(TREE, d.label, (GROUP,))
    assert handover == Handover(TREE, d.label, 5)
    assert attach.label == label
    assert attach.repair is True
    assert hub.updates[0].install_first is True
    assert hub.copies(c) == ["d"]
    assert hub.copies(d) == ["c"]


def test_an_attach_or_join_that_crosses_the_handover_does_not_turn_the_branch_back(head):
    hub, _, _, c, d = head
    d.attach(TREE, repair=True, way_out=1)
    d.take(Accept)
    d.attach(TREE, repair=True, way_out=2)
    d.join(GROUP + 7)
    d.tell(Detach(TREE, placed=True))
    d.accept(seq=6)
    assert d.take(Accept) == []
    assert parent(hub) == "d"
    assert len(d.take(Handover)) == 1
    assert c.last(Accept).rooted is True
    assert d.joined == {GROUP}
    assert hub.show("trees")[0]["groups"] == 1
    assert hub.copies(d) == ["c"]


@pytest.mark.parametrize(
    ("placed", "answered", "kept"), [(False, False, False), (True, False, True), (False, True, True)]
)
def test_a_detach_that_crosses_the_handover_makes_us_the_head_again(head, placed, answered, kept):
    hub, _, _, _, d = head
    d.attach(TREE, repair=True, way_out=1)
    if answered:
        d.accept(seq=5, rooted=False, hands_over=True)
    d.tell(Detach(TREE, placed))
    assert parent(hub) == ("d" if kept else None)
    assert d.take(Detach) == ([] if kept else [Detach(TREE, placed=False)])


@pytest.mark.parametrize(("theirs", "ours"), [(3, 5), (8, 8)])
def test_a_handover_makes_the_parent_a_child_and_us_the_head_with_the_greater_number(below, theirs, ours):
    hub, a, b, c, _ = below
    label = a.branch[1]
    a.offer(FAR, INFINITE)
    a.join(OTHER_GROUP)
    a.tell(Handover(TREE, label, theirs))
    assert a.last(Accept) == Accept(TREE, a.label, label, ours, 0, False, False, True, True)
    b.accept(seq=ours)
    assert parent(hub) is None
    assert b.last(Attach).need == ours + 1
    b.accept(seq=ours + 1)
    assert parent(hub) == "b"
    assert a.last(Accept).rooted is True
    assert b.joined == {GROUP, OTHER_GROUP}
    assert hub.copies(c, OTHER_GROUP) == ["a", "b"]
    assert hub.copies(c) == ["b"]
    assert a.take(Detach) == [Detach(TREE, placed=True)]


def test_an_offer_in_hand_is_taken_as_soon_as_the_handover_comes(below):
    hub, a, b, *_ = below
    a.offer(FAR, INFINITE)
    b.accept(seq=6)
    a.tell(Handover(*a.branch, 5))
    assert parent(hub) == "b"
    assert a.last(Accept).rooted is True
    assert a.last(Accept).seq == 6


def test_a_handover_counts_only_from_the_parent_and_for_its_label(below):
    hub, a, b, c, _ = below
    for spoke, label in ((b, a.branch[1]), (c, c.branch[1]), (a, bytes(6)), (a, b"\xff" * 6)):
        spoke.tell(Handover(TREE, label, 9))
    assert parent(hub) == "a"
    assert a.take(Accept) == []
    assert c.last(Accept).seq == 5


def test_word_of_a_private_trees_root_is_flooded_once_however_late_its_copies_come():
    hub = Hub()
    a, b, old = hub.meet(A), hub.meet(B), hub.meet(C)
    a.measure()
    b.measure()
    notice = RootLost(TREE, 1)
    a.tell(notice)
    hub.wait(2 * SWITCHOVER)
    b.tell(notice)
    assert [each.take(RootLost) for each in (a, b, old)] == [[], [notice], []]


@pytest.mark.parametrize("seq", [4, 5, 6])
def test_a_repair_asks_for_exactly_one_more_than_our_number(star, seq):
    _, a, b, c, _ = star
    c.attach(TREE)
    a.accept(seq=seq)
    a.vanish()
    assert b.last(Attach).need == seq + 1


def test_a_branch_at_its_limit_of_groups_is_reported_until_the_next_refresh_is_overdue():
    hub = Hub(start=100, hello_ms=1000, limits=Limits(groups=1))
    a = hub.meet(A)
    a.attach(OUR_TREE)
    a.join(GROUP, OTHER_GROUP)
    hub.wait(60.9)
    assert len(hub.problems_of("limit_groups")) == 1
    hub.wait(0.2)
    assert hub.problems_of("limit_groups") == []


@pytest.mark.parametrize(
    ("keys", "sizes"),
    [
        pytest.param([Group(GROUP + n) for n in range(331)], [330, 1], id="groups of 4 bytes"),
        pytest.param([Group(GROUP_6 + n) for n in range(83)], [82, 1], id="groups of 16 bytes"),
        pytest.param([Flow(Source(n + 1), GROUP) for n in range(166)], [165, 1], id="flows of 8 bytes"),
        pytest.param([Flow(Source(SOURCE_6 + n), GROUP_6) for n in range(42)], [41, 1], id="flows of 32 bytes"),
    ],
)
def test_a_join_is_filled_with_up_to_1320_bytes_of_addresses(keys, sizes):
    assert [len(read_keys(message)) for message in write_keys(TREE, bytes(6), keys, joins=True)] == sizes


@pytest.fixture
def full():
    """A has the one tree that there is room for, and B has asked for another."""
    hub = Hub(start=100, limits=Limits(trees=1))
    a, b, c = map(hub.meet, (A, B, C))
    a.attach(OUR_TREE)
    b.attach(ONE_TOO_MANY)
    return hub, a, b, c


def test_a_request_beyond_the_limit_of_trees_is_granted_when_there_is_room(full):
    hub, a, b, c = full
    c.vanish()
    assert b.take(Accept) == []
    a.tell(Detach(OUR_TREE, placed=False))
    assert b.last(Accept).tree == ONE_TOO_MANY
    assert len(hub.show("trees")) == 1


@pytest.mark.parametrize("leave", [Spoke.vanish, lambda spoke: spoke.tell(Detach(ONE_TOO_MANY, placed=False))])
def test_a_request_that_awaits_room_goes_with_its_router_or_its_detach(full, leave):
    hub, a, b, _ = full
    leave(b)
    a.tell(Detach(OUR_TREE, placed=False))
    assert hub.show("trees") == []


@pytest.mark.parametrize(("withdrawn_after", "reported_for"), [(1, 10), (12, 12)])
def test_the_limit_of_trees_is_reported_while_a_request_waits_and_for_at_least_10_s(
    full, withdrawn_after, reported_for
):
    hub, _, b, _ = full
    hub.wait(withdrawn_after - 0.1)
    assert len(hub.problems_of("limit_trees")) == 1
    b.tell(Detach(ONE_TOO_MANY, placed=False))
    hub.wait(reported_for - withdrawn_after)
    assert bool(hub.problems_of("limit_trees")) == (withdrawn_after < 10)
    hub.wait(0.2)
    assert hub.problems_of("limit_trees") == []


def test_routers_that_start_together_first_repeat_their_joins_between_30_and_60_s_later():
    firsts = []
    for seed in range(3):
        hub = Hub(seed=seed, hello_ms=5000)
        a, c = hub.meet(A), hub.meet(C)
        a.offer(FAR, 1)
        c.attach(TREE)
        a.accept()
        c.join(GROUP)
        hub.wait(60)
        firsts.append(a.times_of(Join)[1])
    assert all(30 <= first <= 60 for first in firsts)
    assert len(set(firsts)) == 3
