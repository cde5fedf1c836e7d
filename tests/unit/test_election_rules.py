"""The ranking at one router: who enters and leaves it, when, and what the first two owe each other."""

import pytest

from coretree.wire.addresses import Address, Prefix
from coretree.wire.messages import Ack, Advert, CoreDown, Heartbeat, Hello
from support.hub import FAR, INFINITE, ME, SLOW_R, A, B, Hub, device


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


def test_a_router_advertises_when_routes_have_been_quiet_for_100_ms_and_a_round_trip(line):
    hub, a = line
    a.move_away()
    a.take(Advert)
    a.offer(2000, 7)
    assert hub.time_until(lambda: a.take(Advert)) == pytest.approx(0.1 + SLOW_R)


def test_the_ranking_follows_when_adverts_have_been_quiet_for_300_ms_and_a_round_trip(line):
    hub, a = line
    a.move_away()
    a.advertise(FAR, pd=0, version=2)
    assert hub.time_until(lambda: ranking(hub)[0] == FAR) == pytest.approx(0.3 + SLOW_R)


def test_a_first_advert_also_waits_four_times_the_routers_lateness_past_250_ms():
    hub = Hub(start=100)
    a = hub.meet(A)
    hub.stall(hub.router.deadline - hub.now + 0.3)
    a.offer(A, 0)
    assert hub.time_until(lambda: a.take(Advert)) == pytest.approx(0.1 + 0.002 + 4 * 0.05)


@pytest.mark.parametrize(("round_trip_ms", "adverts"), [(144, 0), (146, 1), (65, 0), (63, 1)])
def test_a_round_trip_of_100_ms_is_advertised_again_when_it_moves_by_a_quarter_and_20_ms(line, round_trip_ms, adverts):
    hub, a = line
    a.move_away()
    assert a.take(Advert)[-1].round_trip_us == 100_000
    a.offer(A, 0, delay_us=500 * round_trip_ms - 1000)
    hub.wait(1)
    assert len(a.take(Advert)) == adverts


@pytest.mark.parametrize(("stall", "is_long"), [(0.49, False), (0.51, True)])
def test_a_stall_of_over_two_and_a_half_hello_intervals_is_reported_and_ends_the_service_of_hosts(stall, is_long):
    hub = Hub(start=100)
    hub.wait(1.1)
    hub.stall(hub.router.deadline - hub.now + stall)
    assert hub.logged("did not run for 510 ms") == is_long
    assert hub.counters["long_stalls"] == is_long
    assert hub.show("interfaces")[0]["forwarder"] is not is_long


def test_adverts_that_never_go_quiet_hold_up_the_ranking_for_5_s_and_eight_round_trips(line):
    hub, a = line
    began, version = hub.now, 1
    while ranking(hub)[0] != FAR and hub.now < began + 9:
        version += 1
        a.advertise(FAR, pd=version % 2, version=version)
        hub.wait(0.25)
    assert hub.now - began == pytest.approx(5.25)


def test_routes_that_never_go_quiet_hold_up_an_advert_for_2_s_and_eight_round_trips(line):
    hub, a = line
    began = hub.now
    a.packets.clear()
    for cost in range(90, 50, -1):
        a.offer(2000, cost)
        hub.wait(0.09)
    assert a.times_of(Advert)[0] - began == pytest.approx(2 + 8 * 0.002)


@pytest.mark.parametrize("cost", [0, 7], ids=["lower", "higher"])
def test_a_pd_that_has_changed_either_way_is_advertised_after_any_hold(line, cost):
    hub, a = line
    hub.configure(pd_hold_s=1)
    a.offer(FAR, cost, seq=1)
    hub.wait(1.5)
    assert a.last(Advert).pd == cost + 1


@pytest.mark.parametrize("primary", [A, FAR])
def test_a_router_that_is_not_first_sends_no_beats(primary):
    hub = Hub()
    a, b = hub.meet(primary, link="a", pd=0), hub.meet(B, pd=0)
    hub.wait(2)
    assert a.take_mail(Heartbeat) == b.take_mail(Heartbeat) == []


@pytest.mark.parametrize(("core", "flooded"), [(A, True), (ME, False), (FAR, True)])
def test_a_notice_of_death_is_flooded_unless_it_is_our_own_which_we_answer(line, core, flooded):
    hub, a = line
    hub.meet(B).tell(CoreDown(core, 0, B))
    assert a.take(CoreDown) == [CoreDown(core, 0, B)] * flooded
    assert hub.logged("announced this router's death") == (not flooded)


def test_beats_at_the_hello_interval_leave_together_with_the_hellos():
    hub = Hub(start=100.03)
    a = hub.meet(A, pd=9)
    hub.wait(2)
    assert set(a.times_of(Heartbeat)[1:]) <= set(a.times_of(Hello))
    assert len(a.times_of(Heartbeat)) > 5


def test_a_router_with_more_subnets_than_an_advert_holds_says_so_and_one_with_as_many_does_not():
    hub = Hub()
    a = hub.meet(A, pd=9)
    subnets = [Prefix(Address(Address.parse("172.16.0.1") + number), 32) for number in range(999)]
    hub.router.set_devices([device("a")], loopback=subnets)
    hub.wait(1)
    assert len(hub.problems_of("limit_subnets")) == 1
    room = len(a.last(Advert).subnets)
    for count in (room, 2):
        # The interface has one too.
        hub.router.set_devices([device("a")], loopback=subnets[: count - 1])
        assert hub.problems_of("limit_subnets") == []
