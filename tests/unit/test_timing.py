"""What a router measures, and the waits that follow from it, by docs/internals/timing.md."""

from itertools import pairwise

import pytest

from coretree.protocol.common.timers import ManualClock
from coretree.protocol.common.timing import Timing, has_moved
from coretree.wire.messages import Advert, EchoRow, Hello, Measure, RouteRow, Routes
from support.hub import FAR, INFINITE, ME, A, B, Hub

WRAP = 2**32 / 1e6


def link_ms(hub):
    return hub.show("neighbors")[0]["round_trip_ms"]


def network_ms(hub):
    return hub.show("status")["round_trip_ms"]


def delays(spoke):
    messages = spoke.take(Routes)
    return {row.router: delay for m in messages for row, delay in zip(m.routes, m.delays_us, strict=True)}


def linked(start=100, **settings):
    hub = Hub(start=start, **settings)
    a = hub.meet(A)
    a.offer(A, 0)
    hub.wait(1)
    return hub, a


@pytest.mark.parametrize("start", [100, WRAP - 1.02])
def test_a_round_trip_is_the_time_since_our_stamp_less_its_stay_even_across_the_clocks_wrap(start):
    hub, a = linked(start)
    a.greet(probe=True)
    stamp = a.last(Measure).sent_us
    assert stamp == round(hub.now * 1e6)
    hub.wait(0.07)
    a.greet(
        then=[Measure(0, 1500, (EchoRow(a.their_session, stamp, 30_000), EchoRow(a.their_session + 1, stamp, 60_000)))]
    )
    assert link_ms(hub) == 40


def test_a_neighbours_stamp_is_echoed_with_the_time_that_it_stayed():
    hub, a = linked(WRAP - 1.02)
    a.measure(sent_us=2**32 - 1)
    hub.wait(0.05)
    a.greet(probe=True)
    assert a.last(Measure) == Measure(30_000, 1500, (EchoRow(a.session, 2**32 - 1, 50_000),))


def test_the_links_round_trip_is_the_least_sample_until_that_is_ten_seconds_old():
    hub, a = linked()
    shown = []
    for ms in (30, 10, 50, 40, 60, 70, 80):
        a.measure(ms / 1000, held=0.1)
        shown.append(link_ms(hub))
    assert shown == [30, 10, 10, 10, 10, 10, 10]
    hub.wait(10)
    a.measure(0.09, held=0.1)
    assert link_ms(hub) == 60


def test_a_stay_longer_than_the_whole_trip_counts_as_no_delay():
    hub, a = linked()
    a.measure(-0.01, held=0.1)
    assert link_ms(hub) == 0


def test_what_waited_through_a_stall_is_neither_a_sample_nor_echoed():
    hub, a = linked()
    hub.stall(0.5)
    a.measure(0.45, sent_us=7)
    a.greet(probe=True)
    assert a.last(Measure).echoes == ()
    hub.wait(0.1)
    a.measure(0.11)
    assert link_ms(hub) == 0
    hub.wait(3)
    a.measure(0.09)
    assert link_ms(hub) == 90


def test_a_router_that_is_late_does_not_take_a_slow_answer_for_distance():
    hub, a = linked()
    hub.wait(1)
    hub.stall(0.5)
    hub.wait(2.6)
    a.measure(1.9)
    assert link_ms(hub) == 0
    for _ in range(4):
        a.measure(2.1)
    assert link_ms(hub) == 2100


def test_an_echo_of_a_stamp_that_was_never_sent_does_not_keep_a_dead_neighbour_up():
    hub = Hub(hello_ms=60_000)
    hub.wait(WRAP + 100)
    a = hub.meet(A)
    a.silent = True
    a.measure(-0.001)
    hub.wait(120)
    assert hub.show("neighbors") == []


def test_a_1_0_0_router_and_all_beyond_it_count_as_near():
    hub, a = linked()
    a.offer(FAR, 900)
    hub.wait(1)
    assert link_ms(hub) is None
    assert network_ms(hub) == 2
    assert a.last(Measure).echoes == ()


def test_a_measure_follows_every_hello_after_a_change_and_later_one_every_2_s():
    hub, a = linked()
    assert [time for time in a.times_of(Hello) if time < 100.9] == [
        time for time in a.times_of(Measure) if time < 100.9
    ]
    hub.wait(30)
    gaps = [round(later - earlier, 3) for earlier, later in pairwise(a.times_of(Measure))]
    assert gaps[-1] > 1
    assert max(gaps) <= 2


def test_a_route_carries_its_links_delays_and_1_ms_a_hop_and_the_longest_makes_the_networks_round_trip():
    hub, a = linked()
    a.measure(0.02)
    a.offer(FAR, 1, delay_us=30_000)
    hub.wait(0.3)
    assert delays(hub.meet(B)) == {ME: 0, A: 11_000, FAR: 41_000}
    assert network_ms(hub) == 82


@pytest.mark.parametrize(
    ("delay_us", "announced"), [(124_000, False), (126_000, True), (76_000, False), (74_000, True)]
)
def test_a_delay_that_has_moved_by_a_quarter_is_announced_after_250_ms(delay_us, announced):
    hub, a = linked()
    b = hub.meet(B)
    a.offer(FAR, 1, delay_us=99_000)
    hub.wait(1)
    assert delays(b)[FAR] == 100_000
    a.offer(FAR, 1, delay_us=delay_us - 1000)
    hub.wait(0.249)
    assert delays(b) == {}
    hub.wait(0.002)
    assert delays(b) == ({FAR: delay_us} if announced else {})
    assert network_ms(hub) == delay_us / 500


def test_a_link_that_slows_down_has_its_routes_announced_again():
    hub, a = linked()
    b = hub.meet(B)
    b.take(Routes)
    a.measure(0.1)
    hub.wait(0.251)
    assert delays(b) == {A: 51_000}


def test_no_route_counts_for_more_than_a_minute():
    hub, a = linked()
    a.offer(FAR, 1, delay_us=INFINITE)
    assert network_ms(hub) == 120_000


def test_a_router_that_is_long_forgotten_is_no_part_of_the_networks_round_trip():
    hub, a = linked(hello_ms=1000)
    a.offer(FAR, 1, delay_us=999_000)
    a.offer(FAR, INFINITE)
    hub.wait(400)
    assert network_ms(hub) == 2


@pytest.mark.parametrize(("routers", "ms"), [(17, 2), (18, 2.8), (67, 42)])
def test_each_router_past_17_adds_800_microseconds(routers, ms):
    hub, a = linked()
    a.tell(Routes(tuple(RouteRow(2000 + number, 0, 9, 0) for number in range(routers - 2))))
    hub.wait(0.3)
    assert network_ms(hub) == ms


@pytest.mark.parametrize(
    ("hello", "round_trip", "late", "waits"),
    [
        (0.2, 0, 0, (0.004, 0.002, 1.908, 2.412, 7.648)),
        (1, 0.5, 0, (1, 0.5, 9.5, 11, 42)),
        (0.02, 0.1, 0.1, (0.2, 0.5, 2.64, 4.14, 14.56)),
        (0.2, 1, 9, (2, 2, 9.9, 14.4, 55.6)),
    ],
)
def test_hold_down_r_switchover_linger_and_the_wait_for_ready(hello, round_trip, late, waits):
    timing = Timing(ManualClock(0), lambda: hello)
    timing.measure(round_trip)
    timing.note_lateness(late)
    found = timing.hold_down, timing.reply, timing.switchover, timing.linger, timing.ready_timeout
    assert found == pytest.approx(waits)


def test_routes_must_be_quiet_for_100_ms_and_r_before_an_advert_and_adverts_for_300_ms_and_r_before_a_ranking():
    hub, a = linked()
    a.take(Advert)
    a.advertise(FAR, pd=0)
    a.offer(FAR, 7, delay_us=49_000)
    hub.wait(0.199)
    assert a.take(Advert) == []
    hub.wait(0.002)
    assert a.last(Advert).pd == 8
    hub.wait(2)
    a.advertise(FAR, pd=99, version=2)
    hub.wait(0.399)
    assert hub.router.ranking()[0].router == FAR
    hub.wait(0.002)
    assert hub.router.ranking()[0].router == ME


def started_slowly():
    """Setting up has kept it from running for 0.2 s, and then it meets a neighbour."""
    hub = Hub()
    hub.stall(0.3)
    assert hub.router.timing.lateness == pytest.approx(0.2, abs=0.005)
    a = hub.meet(A)
    a.offer(FAR, 7)
    return hub, a


def test_a_stall_that_is_over_before_the_news_puts_off_neither_the_first_advert_nor_the_first_ranking():
    hub, a = started_slowly()
    a.advertise(FAR, pd=0)
    hub.wait(0.11)
    assert a.last(Advert).pd == 8
    hub.wait(0.31)
    assert hub.router.ranking()[0].router == FAR


def test_a_stall_after_the_news_puts_the_first_advert_off_by_four_times_its_length():
    hub, a = started_slowly()
    hub.stall(0.15)
    hub.wait(0.1)
    assert ME not in [advert.origin for advert in a.take(Advert)]
    hub.wait(0.5)
    assert a.last(Advert).origin == ME


def test_the_first_ranking_allows_for_earlier_stalls_while_a_reachable_router_has_no_advert():
    hub, _ = started_slowly()
    hub.wait(0.1 + 0.3 + 4 * 0.2 - 0.01)
    assert hub.router.ranking() == []
    hub.wait(0.03)
    assert hub.router.ranking() != []


def test_a_round_trip_is_advertised_again_when_it_has_moved_by_a_quarter_and_20_ms():
    hub, a = linked()
    advertised = []
    for delay_us in (9000, 49_000, 69_000, 79_000, 9000):
        a.take(Advert)
        a.offer(A, 0, delay_us=delay_us)
        hub.wait(1)
        advertised += [advert.round_trip_us for advert in a.take(Advert)]
    assert advertised == [100_000, 160_000, 20_000]


@pytest.mark.parametrize(("later_us", "quiet_for"), [(500_000, 0.6), (0, 0.102)])
def test_waits_follow_the_longest_round_trip_that_any_router_advertises(later_us, quiet_for):
    hub, a = linked()
    a.advertise(round_trip_us=900_000)
    a.advertise(version=2, round_trip_us=later_us)
    hub.wait(2)
    began = hub.now
    a.offer(A, 5, seq=1)
    a.offer(B, 9)
    hub.wait(1)
    assert a.times_of(Advert)[-1] - began == pytest.approx(quiet_for, abs=0.001)


def strained(late, overload):
    """With hellos every 200 ms, and a round trip of 300 ms. The overload is a neighbour's on the same machine."""
    timing = Timing(ManualClock(50), lambda: 0.2)
    timing.measure(0.3)
    timing.note_lateness(late)
    timing.note_hello(0, overload)
    return timing


@pytest.mark.parametrize(
    ("late", "overload", "reply"), [(0.15, 0, 0.9), (0.15, 0.125, 0.9), (0.7, 0, 1.3), (0.7, 0.375, 1.8), (0.7, 3, 4.3)]
)
def test_r_counts_lateness_up_to_250_ms_or_overload_up_to_a_second_whichever_is_greater(late, overload, reply):
    assert strained(late, overload).reply == pytest.approx(reply)


@pytest.mark.parametrize(("late", "overload"), [(0, 0), (0.15, 0), (0.7, 0), (0.7, 0.375)])
def test_what_lateness_and_overload_add_to_each_wait(late, overload):
    timing = strained(late, overload)
    assert timing.first_advert_delay == pytest.approx(4 * max(late - 0.25, 0) + 8 * overload)
    assert timing.update_delay == 2 * overload
    assert timing.resend_delay == 4 * overload
    assert timing.least_listening == 8 * overload
    assert timing.queueing == pytest.approx(max(8 * min(late, 0.25), 32 * overload))


@pytest.mark.parametrize(("overload", "seconds"), [(0, 3), (0.375, 14.25), (1, 33)])
def test_a_chore_is_put_off_by_ten_times_its_interval_for_each_second_of_overload(overload, seconds):
    assert strained(0.7, overload).chore_interval(3) == seconds


def test_a_source_tree_drains_for_200_ms_and_4_r():
    assert strained(0.15, 0).source_drain == pytest.approx(0.2 + 4 * 0.9)


@pytest.mark.parametrize(("other", "moved"), [(400, False), (520, False), (521, True), (304, False), (303, True)])
def test_a_delay_has_moved_when_the_greater_is_over_a_quarter_and_the_margin_above_the_lesser(other, moved):
    assert has_moved(400, other, margin=20) is moved


@pytest.mark.parametrize(("late_by", "lateness"), [(0.004, 0), (0.005, 0), (0.006, 0.006)])
def test_a_hello_that_is_over_5_ms_late_counts_as_lateness_for_3_s(late_by, lateness):
    clock = ManualClock(50)
    timing = Timing(clock, lambda: 0.2)
    timing.note_hello(late_by, 0)
    clock.move_to(52.9)
    assert timing.lateness == lateness
    clock.move_to(53)
    assert timing.lateness == 0


@pytest.mark.parametrize(("late", "wait"), [(0, 0.25), (0.1, 1.05)])
def test_a_changed_delay_waits_for_250_ms_and_8_l(late, wait):
    hub, a = linked()
    hub.router.timing.note_lateness(late)
    a.offer(A, 0, delay_us=99_000)
    hub.wait(wait - 0.001)
    assert network_ms(hub) == 2
    hub.wait(0.002)
    assert network_ms(hub) == 200


@pytest.mark.parametrize(("delay_us", "announced"), [(25_900, False), (26_100, True)])
def test_a_short_delay_must_move_by_a_sixteenth_of_the_longest_to_be_announced(delay_us, announced):
    hub, a = linked()
    a.offer(FAR, 1, delay_us=399_000)
    hub.wait(0.3)
    a.take(Routes)
    a.offer(A, 0, delay_us=delay_us - 1000)
    hub.wait(0.3)
    assert delays(a) == ({A: delay_us} if announced else {})


def test_no_advertised_round_trip_counts_for_more_than_two_minutes():
    hub, a = linked()
    a.advertise(round_trip_us=INFINITE)
    assert hub.router.timing.reply == 120


def test_r_follows_the_longest_of_several_routers_round_trips_up_and_down():
    hub, a = linked()
    replies = []
    for version, (origin, milliseconds) in enumerate([(A, 500), (FAR, 300), (FAR, 700), (A, 400), (FAR, 100)]):
        a.advertise(origin, version=version, round_trip_us=1000 * milliseconds)
        replies.append(hub.router.timing.reply)
    assert replies == [0.5, 0.5, 0.7, 0.7, 0.4]


def test_a_router_that_knows_no_other_counts_one_hop_and_back():
    assert network_ms(Hub()) == 2


@pytest.mark.parametrize(("after", "echoes"), [(0.009, 0), (0.011, 1)])
def test_stamps_count_again_10_ms_after_a_stall(after, echoes):
    hub = Hub(start=100)
    a = hub.meet(A)
    hub.stall(0.5)
    hub.wait(after)
    a.measure()
    a.greet(probe=True)
    assert len(a.last(Measure).echoes) == echoes


def test_a_link_is_measured_from_the_moment_that_the_router_starts():
    hub = Hub(start=100)
    hub.meet(A).measure(0.05)
    assert link_ms(hub) == 50
