"""The ranking at one router: who enters and leaves it, when, and what the first two owe each other."""

import pytest

from coretree.wire.addresses import Address
from coretree.wire.messages import Ack, CoreDown, Heartbeat, Hello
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
    assert ranking(hub) == [FAR, ME, A]
    assert hub.counters["rankings"] == 2


@pytest.mark.parametrize(("delay_us", "hold_down"), [(None, 0.004), (99_000, 0.4)])
def test_a_lost_router_leaves_the_ranking_after_two_round_trips_without_waiting_for_adverts(line, delay_us, hold_down):
    hub, a = line
    a.offer(FAR, 1, delay_us=delay_us)
    hub.wait(1)
    a.offer(FAR, INFINITE)
    hub.wait(hold_down - 0.001)
    assert FAR in ranking(hub)
    assert hub.show("status")["settled"] is False
    hub.wait(0.002)
    assert ranking(hub) == [ME, A]


def test_the_hold_down_does_not_run_while_a_number_is_on_its_way(line):
    hub, a = line
    a.offer(FAR, 50)
    hub.wait(5)
    assert FAR in ranking(hub)
    assert FAR not in hub.router.costs()
    a.offer(FAR, INFINITE)
    hub.wait(0.003)
    assert FAR in ranking(hub)
    hub.wait(0.002)
    assert FAR not in ranking(hub)


def test_news_of_a_route_starts_the_hold_down_again(line):
    hub, a = line
    a.offer(FAR, INFINITE)
    hub.wait(0.003)
    a.offer(FAR, 50)
    a.offer(FAR, INFINITE)
    hub.wait(0.003)
    assert FAR in ranking(hub)
    hub.wait(0.002)
    assert FAR not in ranking(hub)


def test_a_notice_of_the_death_of_a_router_with_no_route_does_not_start_its_hold_down_again(line):
    hub, a = line
    b = hub.meet(B)
    a.offer(FAR, INFINITE)
    hub.wait(0.003)
    a.tell(CoreDown(FAR, 0, A))
    assert b.take(CoreDown) == [CoreDown(FAR, 0, A)]
    assert FAR in ranking(hub)
    hub.wait(0.002)
    assert FAR not in ranking(hub)


def test_a_router_that_is_back_within_its_hold_down_was_never_gone(line):
    hub, a = line
    a.offer(FAR, INFINITE)
    hub.wait(0.003)
    a.offer(FAR, 1)
    hub.wait(1)
    assert FAR in ranking(hub)
    assert hub.counters["rankings"] == 1


def test_a_beat_is_acknowledged_in_the_step_that_reads_it():
    hub = Hub()
    a = hub.meet(A)
    hub.wait(1.1)
    before = len(a.times_of(Ack))
    a.mail(Heartbeat(400))
    assert len(a.times_of(Ack)) == before + 1


@pytest.mark.parametrize(("heartbeat_ms", "interval"), [(None, 200), (50, 50), (500, 500)])
def test_the_primary_beats_to_the_second_in_rank(heartbeat_ms, interval):
    hub = Hub(heartbeat_ms=heartbeat_ms)
    a, b = hub.meet(A, pd=8), hub.meet(B, pd=9)
    hub.wait(1.025)
    a.take_mail(Heartbeat)
    hub.wait(2)
    assert a.take_mail(Heartbeat) == [Heartbeat(interval)] * (2000 // interval)
    assert b.take_mail(Heartbeat) == []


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
    assert b.take(CoreDown) == [CoreDown(A, 6, ME)]
    assert hub.counters["core_deaths_announced"] == 1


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


@pytest.mark.parametrize(
    ("delay_us", "late", "since", "allowed"),
    [(0, 0, 1, 1.802), (49_000, 0, 1, 1.9), (0, 0.3, 1, 2.402), (0, 0.3, 149, 2.402), (0, 0.3, 151, 1.802)],
)
def test_the_second_also_allows_a_round_trip_and_twice_the_last_minutes_worst_lateness(delay_us, late, since, allowed):
    hub = Hub(start=100, hello_ms=1000)
    a, b = hub.meet(A, pd=0), hub.meet(B, pd=9)
    a.offer(A, 0, delay_us=delay_us)
    hub.wait(2)
    for gap in (0, 0.4 + late, *[0.4] * since):
        hub.wait(gap)
        a.mail(Heartbeat(400))
    hub.wait(allowed - 0.001)
    assert b.take(CoreDown) == []
    hub.wait(0.002)
    assert b.take(CoreDown) == [CoreDown(A, 0, ME)]


@pytest.mark.parametrize(("heartbeat_ms", "probing"), [(50, 0.1), (150, 0.15)])
@pytest.mark.parametrize("answers", [False, True])
def test_a_condemned_neighbour_is_probed_over_one_beat_or_100_ms(heartbeat_ms, probing, answers):
    hub = Hub(heartbeat_ms=heartbeat_ms)
    a = hub.meet(A, pd=0)
    a.silent = True
    hub.meet(B, pd=9).tell(CoreDown(A, 0, B))
    hub.wait(probing - 0.001)
    assert hub.show("status")["neighbors"] == 2
    assert sum(hello.probe for hello in a.take(Hello)) == 10
    if answers:
        a.greet()
    hub.wait(0.002)
    assert hub.show("status")["neighbors"] == 1 + answers
