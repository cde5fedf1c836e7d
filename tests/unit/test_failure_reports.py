"""Word that a private tree's root is lost: who sends it, and how much of it is passed on."""

import pytest

from coretree.wire.messages import RootLost, TreeId
from support.hub import FAR, GROUP, SLOW_SWITCHOVER, A, B, C, Hub, on_link


def tree_at(root, serial=7):
    return TreeId.of_selection(GROUP, serial, root)


@pytest.fixture
def star():
    hub = Hub(start=100)
    spokes = [hub.meet(router) for router in (A, B, C)]
    for spoke in spokes:
        spoke.measure()
    spokes[0].move_away()
    return hub, *spokes


@pytest.mark.parametrize(("root", "reports"), [(A, 1), (1, 0), (FAR, 0)])
def test_a_lost_parent_is_reported_with_its_address_only_if_it_was_the_root(star, root, reports):
    _, a, b, c = star
    a.offer(root, 0)
    c.attach(tree_at(root))
    a.accept()
    a.vanish()
    assert b.take(RootLost) == [RootLost(tree_at(root), on_link("a", 9))] * reports


def test_a_root_that_was_only_a_neighbour_is_not_reported(star):
    _, a, b, c = star
    b.offer(A, 1, seq=1)
    a.offer(A, 9, seq=1)
    c.attach(tree_at(A))
    b.accept()
    a.vanish()
    assert c.take(RootLost) == []


def test_the_first_two_addresses_of_each_root_are_passed_on_whichever_of_its_trees_they_name(star):
    _, a, b, _ = star
    for root in (2000, 1999, 2001):
        a.tell(*(RootLost(tree_at(root, serial), port) for serial, port in enumerate([1, 1, 2, 3])))
        assert [report.port for report in b.take(RootLost)] == [1, 2]


@pytest.mark.parametrize(("later", "passed_on"), [(SLOW_SWITCHOVER - 0.01, False), (SLOW_SWITCHOVER + 0.01, True)])
def test_an_address_counts_for_a_switchover(star, later, passed_on):
    hub, a, b, _ = star
    a.tell(RootLost(tree_at(FAR), 1), RootLost(tree_at(FAR), 2))
    hub.wait(later)
    a.tell(RootLost(tree_at(FAR), 3))
    assert (b.last(RootLost).port == 3) == passed_on


def test_a_report_is_flooded_again_only_if_it_is_not_among_the_last_64(star):
    hub, a, b, _ = star
    reports = [RootLost(tree_at(root), 1) for root in range(2000, 2065)]
    a.tell(*reports)
    assert b.take(RootLost) == reports
    hub.wait(SLOW_SWITCHOVER + 0.1)
    a.tell(reports[1], reports[0])
    assert b.take(RootLost) == [reports[0]]
