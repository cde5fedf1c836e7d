import math

import pytest

from coretree.protocol.common.timers import Debounce, ManualClock, Pacer, RecentPeak, Timer, TokenBucket


def run(clock, until):
    while clock.deadline <= until:
        clock.move_to(clock.deadline)
        clock.fire_next()
    clock.move_to(until)


def test_a_timer_keeps_its_soonest_time_unless_restarted_or_cancelled():
    clock, fired = ManualClock(10), []
    soonest, restarted, cancelled = (Timer(clock, lambda name=name: fired.append((name, clock.now))) for name in "src")
    for delay in (5, 3, 4):
        soonest.within(delay)
    restarted.within(1)
    restarted.restart(7)
    cancelled.within(2)
    cancelled.cancel()
    assert soonest.running is True
    assert cancelled.running is False
    assert clock.deadline == 13
    assert clock.fire_next() is False
    run(clock, 30)
    assert [name for name, _ in fired] == ["s", "r"]
    assert dict(fired) == {"s": 13, "r": 17}
    assert clock.deadline == math.inf
    assert soonest.running is False


def test_a_stall_is_the_time_for_which_a_timer_was_overdue():
    clock = ManualClock(10)
    Timer(clock, print).by(13)
    assert [clock.move_to(now) for now in (12, 30, 70)] == [-1, 17, 40]


@pytest.mark.parametrize(
    ("transit", "pokes", "calls"),
    [
        (0, [1], [4]),
        (0, [1, 3, 9], [6, 12]),
        (0, [1, 3, 5, 7, 9], [8, 12]),
        (2, [1, 5], [10]),
        (2, range(1, 24, 2), [1 + 7 + 8 * 2]),
    ],
)
def test_a_debounce_calls_after_a_pause_and_a_transit_or_at_the_latest(transit, pokes, calls):
    clock, called = ManualClock(0), []
    debounce = Debounce(clock, 3, 7, lambda: called.append(clock.now), lambda: transit)
    for time in pokes:
        run(clock, time)
        debounce.poke()
    run(clock, 100)
    assert called == calls


def peaks(*noted):
    """One value is noted each second."""
    clock, seen = ManualClock(10), []
    peak = RecentPeak(clock, 3)
    for second, value in enumerate(noted):
        clock.move_to(10 + second)
        peak.note(value)
        seen.append(peak.value)
    return seen


def test_a_peak_lasts_from_when_it_was_last_reached():
    assert peaks(2, 5, 0, 5, 0, 0, 0, 1) == [2, 5, 5, 5, 5, 5, 0, 1]


def test_when_a_peak_has_passed_the_next_greatest_of_the_last_while_counts():
    assert peaks(5, 0, 4, 0, 0, 0) == [5, 5, 5, 4, 4, 0]


def test_a_bucket_allows_its_rate_and_a_burst_of_one_seconds_worth():
    clock = ManualClock(0.25)
    bucket, taken = TokenBucket(clock), []
    for now in (0.25, 0.3125, 0.375, 1, 60):
        clock.move_to(now)
        taken.append(sum(bucket.take(8) for _ in range(20)))
    assert taken == [8, 0, 1, 5, 8]


def test_a_pacer_calls_at_once_and_then_once_a_gap_for_all_who_asked_meanwhile():
    clock, called = ManualClock(10), []
    pacer = Pacer(clock, lambda: 3, lambda: called.append(clock.now))
    for time in (10, 11, 12, 14, 19, 30):
        run(clock, time)
        pacer.poke()
    assert called == [10, 13, 16, 19, 30]


def test_a_debounce_notices_within_its_longest_wait_that_the_transit_has_shrunk():
    clock, called, transit = ManualClock(10), [], 100
    Debounce(clock, 3, 7, lambda: called.append(clock.now), lambda: transit).poke()
    run(clock, 18)
    transit = 0
    run(clock, 200)
    assert called == [24]


def test_a_peak_displaces_only_the_lesser_ones_before_it():
    assert peaks(9, 1, 5, 0, 0, 0) == [9, 9, 9, 5, 5, 0]
