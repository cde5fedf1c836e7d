import math

import pytest

from coretree.protocol.common.timers import Debounce, ManualClock, Pace, Timer, TokenBucket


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
    assert (soonest.running, cancelled.running, clock.deadline, clock.fire_next()) == (True, False, 13, False)
    run(clock, 30)
    assert (fired, clock.deadline, soonest.running) == ([("s", 13), ("r", 17)], math.inf, False)


def test_a_stall_is_the_time_for_which_a_timer_was_overdue():
    clock = ManualClock(10)
    Timer(clock, print).by(13)
    assert [clock.move_to(now) for now in (12, 30, 70)] == [-1, 17, 40]


@pytest.mark.parametrize(("pokes", "calls"), [([1], [4]), ([1, 3, 9], [6, 12]), ([1, 3, 5, 7, 9], [8, 12])])
@pytest.mark.parametrize("routers", [1, 75])
def test_a_debounce_calls_after_a_pause_or_at_the_latest(pokes, calls, routers):
    clock, pace, called = ManualClock(0), Pace(), []
    pace.adjust(routers, 1)
    debounce = Debounce(clock, 3, 7, lambda: called.append(clock.now / pace.factor), pace)
    for time in pokes:
        run(clock, time * pace.factor)
        debounce.poke()
    run(clock, 100)
    assert called == calls


@pytest.mark.parametrize(
    ("routers", "strain", "factor"), [(2, 1, 1), (25, 1, 1), (60, 1, 2.4), (999, 1, 4), (50, 3, 6), (100, 10, 8)]
)
def test_waits_grow_fourfold_between_25_and_100_routers_and_more_under_strain(routers, strain, factor):
    pace = Pace()
    pace.adjust(routers, strain)
    assert pace.factor == factor


def test_a_bucket_allows_its_rate_and_a_burst_of_one_seconds_worth():
    clock = ManualClock(0.25)
    bucket, taken = TokenBucket(clock, 8), []
    for now in (0.25, 0.3125, 0.375, 1, 60):
        clock.move_to(now)
        taken.append(sum(bucket.take() for _ in range(20)))
    assert taken == [8, 0, 1, 5, 8]
