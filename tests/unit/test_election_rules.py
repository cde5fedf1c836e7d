"""The ranking at one router: who enters and leaves it, when, and what the first two owe each other."""

import pytest

from coretree.wire.addresses import Address
from coretree.wire.messages import CoreDown, Heartbeat
from support.hub import FAR, INFINITE, ME, A, B, Hub


def ranking(hub):
    return [Address.parse(row["id"]) for row in hub.show("cores")]


@pytest.fixture
def line():
    """FAR lies beyond A, and ranks last."""
    hub = Hub(start=100)
    a = hub.meet(A, pd=9)
    a.offer(FAR, 1)
    a.advertise(FAR)
    hub.wait(1)
    return hub, a


def test_the_ranking_is_by_pd_then_highest_id_once_adverts_are_quiet(line):
    hub, a = line
    a.advertise(FAR, pd=2, version=2)
    a.advertise(A, pd=2, version=2)
    hub.wait(0.1)
    assert ranking(hub) == [ME, A, FAR]
    hub.wait(0.5)
    assert (ranking(hub), hub.counters["rankings"]) == ([FAR, ME, A], 2)


def test_a_lost_router_leaves_the_ranking_without_waiting_for_adverts(line):
    hub, a = line
    a.offer(FAR, INFINITE)
    assert (FAR in ranking(hub), hub.show("status")["settled"]) == (True, False)
    hub.wait(0.05)
    assert ranking(hub) == [ME, A]


def test_a_router_whose_route_lacks_only_a_number_is_given_time_for_it(line):
    hub, a = line
    a.offer(FAR, 50)
    hub.wait(0.2)
    assert FAR in ranking(hub)
    hub.wait(0.1)
    assert FAR not in ranking(hub)


@pytest.mark.parametrize(("away", "since", "forgiven"), [(0.1, 1, True), (1, 1, False), (0.1, 31, False)])
def test_a_router_lately_taken_for_gone_by_mistake_is_given_longer_the_next_time(line, away, since, forgiven):
    hub, a = line
    a.offer(FAR, INFINITE)
    hub.wait(away)
    a.offer(FAR, 1)
    hub.wait(since)
    a.offer(FAR, INFINITE)
    hub.wait(0.13)
    assert (FAR in ranking(hub)) == forgiven
    hub.wait(0.07)
    assert FAR not in ranking(hub)


@pytest.mark.parametrize(("heartbeat_ms", "interval"), [(None, 200), (50, 50), (500, 500)])
def test_the_primary_beats_to_the_second_in_rank(heartbeat_ms, interval):
    hub = Hub(heartbeat_ms=heartbeat_ms)
    a, b = hub.meet(A, pd=8), hub.meet(B, pd=9)
    hub.wait(1.025)
    a.take_mail(Heartbeat)
    hub.wait(2)
    assert (a.take_mail(Heartbeat), b.take_mail(Heartbeat)) == ([Heartbeat(interval)] * (2000 // interval), [])


def test_the_second_announces_the_primarys_death_after_four_and_a_half_beats_not_counting_its_own_stalls():
    hub = Hub(start=100)
    a, b = hub.meet(A, pd=0), hub.meet(B, pd=9)
    a.offer(A, 0, seq=6)
    hub.wait(1)
    a.mail(Heartbeat(400))
    b.mail(Heartbeat(9000))
    hub.wait(1)
    hub.stall(hub.router.deadline - hub.now + 0.4)
    hub.wait(103.15 - hub.now)
    assert b.take(CoreDown) == []
    hub.wait(0.1)
    assert (b.take(CoreDown), hub.counters["core_deaths_announced"]) == ([CoreDown(A, 6, ME)], 1)


@pytest.mark.parametrize(("pd_of_b", "notices"), [(9, 1), (0, 0)])
def test_only_the_second_announces_a_primary_that_has_left_the_ranking(pd_of_b, notices):
    hub = Hub()
    a, b = hub.meet(A, pd=pd_of_b), hub.meet(B, pd=0)
    hub.wait(1)
    b.vanish()
    hub.wait(0.1)
    assert a.take(CoreDown) == [CoreDown(B, 0, ME)] * notices


@pytest.mark.parametrize(("heartbeat_ms", "left"), [(50, 1), (200, 2), (500, 2)])
def test_where_heartbeats_are_faster_than_hellos_a_condemned_neighbour_must_answer_at_once(heartbeat_ms, left):
    hub = Hub(heartbeat_ms=heartbeat_ms)
    hub.meet(A, pd=0).silent = True
    hub.meet(B, pd=9).tell(CoreDown(A, 0, B))
    hub.wait(0.09)
    assert hub.show("status")["neighbors"] == 2
    hub.wait(0.6)
    assert hub.show("status")["neighbors"] == left
