"""Without a key, a damaged Ack can reach the channel."""

import pytest

from coretree.wire.codec import Unknown
from coretree.wire.messages import Ack, Routed, Segment
from support.hub import A, Hub


def outstanding():
    """A neighbour, and the number of a long segment that it has been sent and has not acknowledged."""
    hub = Hub(start=1000)
    a = hub.meet(A)
    a.offer(A, 0)
    hub.wait(5.1)
    a.tell()
    a.acknowledges, number = False, a.expected
    a.tell(Routed(A, A, 9, Unknown(99, bytes(1000))))
    assert Segment(number) in a.take(Segment)
    return hub, a, number


@pytest.mark.parametrize("bit", range(5, 32))
def test_an_ack_that_expects_a_segment_beyond_the_next_is_dropped(bit):
    hub, a, number = outstanding()
    a.send_raw(Ack(number ^ 1 << bit, 0))
    hub.wait(0.2)
    assert Segment(number) in a.take(Segment)
    assert hub.counters["dropped_impossible_ack"] == 1


@pytest.mark.parametrize("bit", [0, 31])
def test_an_ack_that_holds_a_segment_which_was_never_sent_is_dropped(bit):
    hub, a, number = outstanding()
    a.send_raw(Ack(number + 1, 1 << bit))
    hub.wait(0.2)
    assert Segment(number) in a.take(Segment)
    assert hub.counters["dropped_impossible_ack"] == 1


def test_an_ack_that_has_been_overtaken_is_not_called_impossible():
    hub, a, number = outstanding()
    a.send_raw(Ack(number + 1, 0))
    a.send_raw(Ack(number, 0))
    assert hub.counters["dropped_impossible_ack"] == 0


def misled():
    """A flipped bit has acknowledged a segment that was lost, and the neighbour goes on asking for it."""
    hub, a, number = outstanding()
    a.send_raw(Ack(number + 1, 0))
    a.tell(Routed(A, A, 9, Unknown(99, b"later")))
    while not hub.counters["channel_stuck"] and hub.now < 1020:
        a.send_raw(Ack(number, 1))
        hub.wait(0.1)
    return hub, a


def test_a_neighbour_that_waits_for_a_forgotten_segment_leaves_the_channel_stuck_and_the_mtu_is_not_blamed():
    hub, _ = misled()
    (problem,) = hub.problems_of("channel_stuck")
    assert "damaged" in str(problem)
    assert "MTU" not in str(problem)


def test_a_stuck_channel_starts_over():
    hub, _ = misled()
    hub.wait(0.3)
    assert hub.logged("is down: its channel is stuck") == 1
