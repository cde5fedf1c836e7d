"""Which of a plan's trees a router's members join and its senders use. The cores are its neighbours B and C."""

import pytest

from coretree.protocol.common.settings import GroupRange
from coretree.wire.addresses import Group, Prefix, dotted
from coretree.wire.messages import CoreRow, Plan, PlanId, PriorityRow, TreeKind, TreeRow
from support.hub import FAR, GROUP, OTHER_GROUP, A, B, C, Hub, all_in

CORES = CoreRow(B, 0, B), CoreRow(C, 0, B)
BOTH_SHORTEST = TreeRow(B, TreeKind.SHORTEST), TreeRow(C, TreeKind.SHORTEST)
GROUPS = [Group(GROUP + 4 * number) for number in range(16)]


def under_plan(groups, trees=BOTH_SHORTEST, priorities=()):
    hub = Hub(start=100, groups=groups)
    a, b, c = hub.meet(A, pd=0), hub.meet(B, pd=9), hub.meet(C, pd=9)
    hub.wait(1)
    for spoke in (a, b, c):
        spoke.tell(Plan(PlanId(A, 1), CORES, trees, priorities))
    b.accept()
    c.accept()
    return hub, b, c


@pytest.mark.parametrize("mode", ["hash", "spread"])
def test_a_member_joins_one_cores_tree_for_each_group_and_takes_the_group_from_that_alone(mode):
    hub, b, c = under_plan(all_in(mode))
    hub.join(*GROUPS)
    assert b.joined and c.joined
    assert sorted([*b.joined, *c.joined]) == GROUPS
    for spoke in (b, c):
        assert {group for group in GROUPS if hub.copies(spoke, group)} == spoke.joined
    hub.join(*b.joined)
    assert b.joined and not c.joined


@pytest.mark.parametrize("mode", ["hash", "spread"])
def test_a_sender_uses_every_cores_tree_until_it_is_noticed_and_then_the_one_that_members_join(mode):
    hub, b, c = under_plan(all_in(mode))
    hub.join(*GROUPS)
    via_b, via_c = min(b.joined), min(c.joined)
    hub.join()
    hub.notice(via_b)
    hub.wait(0.3)
    assert hub.copies("lan", via_b) == ["b"]
    assert hub.copies("lan", via_c) == ["b", "c"]
    hub.notice(via_c)
    assert hub.copies("lan", via_b) == ["b"]
    assert hub.copies("lan", via_c) == ["c"]


def test_mode_spread_uses_only_the_best_class():
    priorities = PriorityRow(C, 1), PriorityRow(B, 2), PriorityRow(FAR, 2)
    hub, b, c = under_plan(all_in("spread"), priorities=priorities)
    hub.join(*GROUPS)
    assert c.joined == set(GROUPS)
    assert b.joined == set()
    assert hub.show("group", str(GROUP))["classes"] == [[dotted(C)], [dotted(B), dotted(FAR)]]


def test_a_tree_delivers_only_the_groups_of_the_modes_that_use_it():
    ranges = *all_in("single"), GroupRange(Prefix(GROUP, 32), "locality")
    hub, b, c = under_plan(ranges, trees=BOTH_SHORTEST[::-1])
    hub.join(GROUP, OTHER_GROUP)
    assert b.joined == {GROUP, OTHER_GROUP}
    assert c.joined == {GROUP}
    assert hub.copies(c, GROUP) == ["lo"]
    assert hub.copies(c, OTHER_GROUP) == []
