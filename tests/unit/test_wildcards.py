"""A repair that has many joins to move joins everything first, and prunes that once the joins have followed."""

import zlib

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.wire.addresses import Group, Prefix
from coretree.wire.messages import Accept, Detach, Handover, Join, Prune, TreeId, Wildcard
from support.hub import FAR, GROUP, LINKS, A, B, C, D, Hub, R

TREE = TreeId(GROUP, 7, FAR, 2)
MANY, UNWANTED = [Group(GROUP + number) for number in range(4)], Group(GROUP + 99)
LEAD = 0.1 + R


def grown(groups=MANY, **settings):
    """A is the parent, and C a child that has joined the groups. B also leads to the root."""
    hub = Hub(wildcard_above=len(MANY) - 1, **settings)
    a, b, c, d = map(hub.meet, (A, B, C, D))
    a.offer(FAR, 1)
    b.offer(FAR, 1)
    c.attach(TREE)
    a.accept(seq=5)
    c.join(*groups)
    return hub, a, b, c, d


def wildcard(spoke, joined):
    spoke.tell(Wildcard(*spoke.branch, joined))


def told(spoke):
    return [each.joined if isinstance(each, Wildcard) else each for each in spoke.take(Wildcard | Join | Prune)]


def test_the_wildcard_goes_at_once_and_is_pruned_behind_the_joins():
    hub, a, b, c, _ = grown()
    assert told(a) == [Join(TREE, a.label, tuple(MANY))]
    a.vanish()
    b.accept(seq=6)
    assert c.last(Accept).rooted is True
    hub.wait(LEAD - 0.001)
    assert told(b) == [True]
    hub.wait(0.002)
    assert told(b) == [Join(TREE, b.label, tuple(MANY)), False]


def test_a_few_joins_need_no_wildcard():
    _, a, b, *_ = grown(MANY[1:])
    a.vanish()
    b.accept(seq=6)
    assert told(b) == [Join(TREE, b.label, tuple(MANY[1:]))]


@pytest.mark.parametrize("is_recent", [False, True])
def test_no_wildcard_is_sent_while_any_router_is_of_an_earlier_release(is_recent):
    hub, a, b, _, d = grown()
    capability = zlib.crc32(b"follows changes" if is_recent else b"standby")
    d.advertise(FAR, settings=(*hub.router.settings.fingerprints.values(), capability))
    a.vanish()
    b.accept(seq=6)
    assert told(b) == [True if is_recent else Join(TREE, b.label, tuple(MANY))]


def test_a_handover_follows_the_wildcard_and_waits_for_no_join():
    hub, a, b, _, d = grown()
    d.attach(TREE)
    b.vanish()
    a.vanish()
    d.attach(TREE, repair=True, way_out=2)
    assert d.take(Wildcard | Join | Handover) == [Wildcard(TREE, d.label, True), Handover(TREE, d.label, 5)]
    d.tell(Detach(TREE, placed=True))
    d.accept(seq=6)
    hub.wait(2 * LEAD)
    assert told(d) == [Join(TREE, d.label, tuple(MANY)), False]


def test_a_wildcard_lasts_through_the_turn_of_its_branch():
    hub, a, _, c, _ = grown()
    a.accept(seq=5, rooted=False, hands_over=True)
    wildcard(a, True)
    a.tell(Handover(TREE, a.branch[1], 5))
    hub.wait(1)
    assert hub.copies(c, UNWANTED) == ["a"]
    wildcard(a, False)
    assert hub.copies(c, UNWANTED) == []


def test_a_wildcard_is_passed_on_until_the_last_branch_has_pruned_it():
    hub, a, _, c, d = grown(MANY[:1])
    d.attach(TREE)
    told(a)
    wildcard(c, True)
    wildcard(d, True)
    assert hub.copies(a, UNWANTED) == ["c", "d"]
    wildcard(c, False)
    d.join(MANY[1])
    assert told(a) == [True, Join(TREE, a.label, (MANY[1],))]
    wildcard(d, False)
    assert told(a) == [False]
    assert hub.copies(a, UNWANTED) == []
    assert hub.copies(a, MANY[1]) == ["d"]


def test_a_wildcard_goes_with_its_branch():
    _, a, _, _, d = grown(MANY[:1])
    d.attach(TREE)
    told(a)
    wildcard(d, True)
    d.vanish()
    assert told(a) == [True, False]


def test_the_groups_of_a_lost_child_are_not_pruned_if_its_part_comes_back_by_another():
    hub, a, _, c, d = grown()
    d.attach(TREE)
    told(a)
    c.vanish()
    wildcard(d, True)
    hub.wait(2 * LEAD)
    d.join(*MANY[1:])
    wildcard(d, False)
    assert told(a) == [True, Prune(TREE, a.label, (MANY[0],)), False]


def test_the_groups_of_a_lost_child_are_pruned_after_the_pause():
    hub, a, _, c, d = grown()
    d.attach(TREE)
    told(a)
    c.vanish()
    assert told(a) == []
    hub.wait(LEAD + 0.001)
    assert told(a) == [Prune(TREE, a.label, tuple(MANY))]


def test_the_limit_on_groups_holds_again_once_the_wildcard_is_pruned():
    hub, a, _, c, _ = grown([], limits=Limits(groups=2))
    wildcard(c, True)
    c.join(*MANY)
    wildcard(c, False)
    assert [group for group in MANY if hub.copies(a, group)] == MANY[:2]


def test_no_join_follows_a_wildcard_across_a_boundary():
    scope = (Prefix(MANY[0], 32),)
    hub, a, b, *_ = grown(interfaces=tuple(InterfaceSettings(link, boundary=scope * (link == "b")) for link in LINKS))
    a.vanish()
    b.accept(seq=6)
    hub.wait(2 * LEAD)
    assert told(b) == [True, Join(TREE, b.label, tuple(MANY[1:])), False]
