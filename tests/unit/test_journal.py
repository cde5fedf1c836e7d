import pytest

from coretree.protocol.common.journal import Journal, abridged
from coretree.protocol.common.timers import ManualClock


def test_a_warning_is_always_counted_and_logged_once_in_10_s():
    clock, log = ManualClock(0), []
    journal = Journal(clock, log.append)
    for now, counter in ((3, "one"), (4, "other"), (12.5, "one"), (13, "one"), (22.5, "one")):
        clock.move_to(now)
        journal.warn(counter, "oh")
    assert [(line.time, line.text) for line in log] == [(3, "oh (one: 1)"), (4, "oh (other: 1)"), (13, "oh (one: 3)")]


@pytest.mark.parametrize(("count", "end"), [(7, ""), (8, " 7"), (9, " 7 and 1 more"), (20, " 7 and 12 more")])
def test_a_long_list_is_cut_after_eight(count, end):
    assert abridged(range(count)) == "0 1 2 3 4 5 6" + end
