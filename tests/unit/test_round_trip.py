"""One link's delay from its samples, by docs/internals/timing.md."""

import pytest

from coretree.protocol.adjacency.round_trip import RoundTrip
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.common.timing import Timing
from coretree.wire.messages import EchoRow


class Link(RoundTrip):
    """Its router has been running for 100 s."""

    def __init__(self, late_by=0):
        self.clock = ManualClock(1000)
        self.timing = Timing(self.clock, lambda: 0.2)
        super().__init__(self.timing)
        self.clock.move_to(1100)
        self.timing.note_lateness(late_by)

    def sample(self, milliseconds, after=0):
        """Returns whether it is news."""
        self.clock.move_to(now := self.clock.now + after)
        return self.echo_received(EchoRow(1, round(now * 1e6 - milliseconds * 1000) - 7000, held_us=7000), now)


def test_a_hop_takes_half_the_round_trip_and_a_millisecond():
    link = Link()
    assert link.hop_us == link.peak_hop_us == 1000
    link.sample(5000)
    assert link.hop_us == link.peak_hop_us == 2_501_000


@pytest.mark.parametrize(("milliseconds", "is_news"), [(20, False), (19.5, False), (19.496, True), (3, True)])
def test_a_hop_is_news_when_it_has_moved_by_over_a_quarter_of_a_millisecond(milliseconds, is_news):
    link = Link()
    assert link.sample(20) is True
    assert link.sample(milliseconds) is is_news


@pytest.mark.parametrize(
    ("late_by", "milliseconds", "peak_us"),
    [(0, 579, 251_000), (0, 581, 291_500), (0.05, 979, 251_000), (0.05, 981, 491_500)],
)
def test_the_peak_follows_a_surge_of_over_80_ms_beyond_what_lateness_explains(late_by, milliseconds, peak_us):
    link = Link(late_by)
    link.sample(500)
    assert link.sample(milliseconds) is (peak_us != 251_000)
    assert link.peak_hop_us == peak_us
    assert link.hop_us == 251_000


def test_a_surge_is_news_once_and_again_when_four_samples_have_not_shown_it():
    link = Link()
    news = [link.sample(milliseconds) for milliseconds in (10, 200, 10, 10, 10, 10, 10)]
    assert news == [True, True, False, False, False, True, False]


@pytest.mark.parametrize(("after", "hop_us"), [(9.5, 6000), (10, 16_000), (10.5, 16_000)])
def test_the_least_sample_stands_for_10_s_from_when_it_was_last_met(after, hop_us):
    link = Link()
    link.sample(10)
    link.sample(10, after=5)
    for _ in range(3):
        link.sample(30)
    link.sample(30, after)
    assert link.hop_us == hop_us


@pytest.mark.parametrize(("milliseconds", "longest"), [(29_500, 29.5), (30_500, 0)])
def test_no_link_takes_over_30_s(milliseconds, longest):
    link = Link()
    assert link.sample(milliseconds) is bool(longest)
    assert link.longest == pytest.approx(longest)


def test_an_answer_may_take_the_longest_sample_and_four_times_the_lateness():
    link = Link(late_by=0.05)
    for milliseconds in (10, 70, 20):
        link.sample(milliseconds)
    assert link.patience == pytest.approx(0.07 + 4 * 0.05)


@pytest.mark.parametrize(("milliseconds", "longest"), [(499, 0.499), (501, 0), (900, 0)])
def test_a_stamp_that_left_before_a_stall_ended_is_no_sample(milliseconds, longest):
    link = Link(late_by=0.3)
    link.sample(milliseconds, after=0.507)
    assert link.longest == pytest.approx(longest)
