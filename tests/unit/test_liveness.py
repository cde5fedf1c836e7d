"""When a neighbour is probed and given up, by docs/internals/timing.md."""

import pytest

from coretree.protocol.adjacency.liveness import Health, Liveness
from coretree.protocol.adjacency.round_trip import RoundTrip
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.common.timing import Timing


def heard_at_100(interval):
    liveness = Liveness(RoundTrip(Timing(ManualClock(0), lambda: 0.2)), now=90)
    liveness.expect_every(interval)
    liveness.heard(100)
    return liveness


def dies_at(liveness):
    while liveness.health is not Health.DEAD:
        liveness.advance(liveness.due_at)
    return liveness.due_at


@pytest.mark.parametrize(("announced", "interval"), [(0.4, 0.4), (3, 3), (0, 0.005)])
def test_probes_begin_after_2_25_intervals_and_end_after_3_5_and_no_interval_is_under_5_ms(announced, interval):
    liveness = heard_at_100(announced)
    assert liveness.due_at == pytest.approx(100 + 2.25 * interval)
    assert dies_at(liveness) == pytest.approx(100 + 3.5 * interval)


@pytest.mark.parametrize(("probing_for", "death"), [(0.5, 110.75), (3.9, 114.15), (4, 114), (4.1, 114), (30, 114)])
def test_a_report_of_its_death_can_shorten_a_suspects_time_but_never_lengthen_it(probing_for, death):
    liveness = heard_at_100(4)
    # Two probes have left, at 109 and 109.5. The other eight would take 4 s.
    for _ in range(2):
        liveness.advance(liveness.due_at)
    liveness.suspect(110.25, probing_for)
    assert dies_at(liveness) == pytest.approx(death)
