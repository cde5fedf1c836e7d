"""The reliable channel, by docs/internals/protocol.md. The hub relays a message addressed to its sender back to it."""

from itertools import pairwise

import pytest

from coretree.wire.codec import Unknown, encode
from coretree.wire.messages import Ack, Piece, Routed, Segment
from support.hub import FAR, SWITCHOVER, A, Hub


def echo(payload):
    return Routed(A, A, 9, Unknown(99, payload))


def echoed(a):
    return [message.body for message in a.take_mail(Unknown)]


def numbers(a):
    return [segment.number for segment in a.take(Segment)]


def quiet(**options):
    """A neighbour that has been sent all that there is to say, and from now on acknowledges only by hand."""
    hub = Hub(start=1000, **options)
    a = hub.meet(A)
    a.offer(A, 0)
    # Just past one of its requests for A's advert.
    hub.wait(5.1)
    a.tell(echo(b""))
    a.acknowledges = False
    a.received.clear()
    a.packets.clear()
    return hub, a


def test_segments_are_delivered_in_order_and_a_gap_is_reported_at_once():
    _, a = quiet()
    first = a.segments
    for ahead in (3, 1, 0, 2):
        a.send_raw(Segment(first + ahead), echo(bytes([ahead])))
    assert echoed(a) == [b"\0", b"\1", b"\2", b"\3"]
    assert a.take(Ack) == [Ack(first, 0b100), Ack(first, 0b101), Ack(first + 2, 0b1), Ack(first + 4, 0)]


def test_a_repeated_segment_is_acknowledged_again_but_delivered_once():
    _, a = quiet()
    for _ in range(2):
        a.send_raw(Segment(a.segments), echo(b"once"))
    assert echoed(a) == [b"once"]
    assert a.take(Ack) == [Ack(a.segments + 1, 0)] * 2


@pytest.mark.parametrize(("ahead", "beyond"), [(31, 2**30), (32, 2**31), (33, 0)])
def test_a_segment_beyond_the_window_is_not_kept(ahead, beyond):
    _, a = quiet()
    a.send_raw(Segment(a.segments + ahead))
    assert a.take(Ack) == [Ack(a.segments, beyond)]


def test_an_ack_waits_30_ms_for_company():
    hub, a = quiet()
    a.tell()
    hub.wait(0.029)
    assert a.take(Ack) == []
    hub.wait(0.002)
    assert a.take(Ack) == [Ack(a.segments, 0)]
    hub.wait(0.1)
    assert a.take(Ack) == []


def test_a_burst_is_acknowledged_four_times_a_window_so_that_its_sender_never_waits():
    _, a = quiet()
    for _ in range(32):
        a.tell()
    assert [ack.expected for ack in a.take(Ack)] == [8, 16, 24, 32]


def test_at_most_32_segments_are_ahead_of_the_oldest_unacknowledged():
    _, a = quiet()
    first = a.expected
    a.tell(*[echo(bytes(1000))] * 40)
    assert numbers(a) == list(range(first, first + 32))
    a.send_raw(Ack(first + 3, 0))
    assert numbers(a) == [first + 32, first + 33, first + 34]


def test_gaps_are_resent_at_once_and_again_only_after_a_round_trip():
    hub, a = quiet()
    a.tell(*[echo(bytes(1000))] * 8)
    first = numbers(a)[0]
    gaps = Ack(first + 1, 0b1101)
    a.send_raw(gaps)
    assert numbers(a) == [first + 1, first + 3]
    a.send_raw(gaps)
    assert numbers(a) == []
    hub.wait(0.035)
    a.send_raw(gaps)
    assert numbers(a) == [first + 1, first + 3]
    assert hub.counters["segments_resent"] == 4


def test_a_timeout_resends_the_oldest_segment_ever_more_slowly_down_to_once_a_second():
    hub, a = quiet()
    first = a.expected
    a.tell(*[echo(bytes(1000))] * 2)
    hub.wait(8)
    assert numbers(a).count(first + 1) == 1
    times = [each.time for each in a.packets if Segment(first) in each.messages]
    gaps = [round(later - earlier, 6) for earlier, later in pairwise(times)]
    # The first must outlast a delayed ack.
    assert gaps == sorted(gaps) and 0.035 < gaps[0] < 0.09 and gaps[-1] == 1
    assert gaps[0] < gaps[1] <= 2 * gaps[0]
    a.send_raw(Ack(first + 2, 0))
    hub.wait(2)
    assert not {first, first + 1} & {*numbers(a)}


@pytest.mark.parametrize("round_trip", [0.01, 0.3])
def test_the_timeout_follows_the_round_trip(round_trip):
    hub, a = quiet()
    for _ in range(25):
        a.packets.clear()
        a.tell(echo(b""))
        hub.wait(round_trip)
        a.send_raw(Ack(a.expected, 0))
    assert len(a.times_of(Segment)) == 1
    a.tell(echo(b"lost"))
    hub.wait(1)
    _, sent, resent, *_ = a.times_of(Segment)
    assert 1.25 * round_trip + 0.03 < resent - sent < 2 * round_trip + 0.045


@pytest.mark.parametrize(("mtu", "largest"), [(576, 576), (1500, 1500), (9000, 1500)])
def test_packets_are_filled_to_the_mtu_or_1500_bytes(mtu, largest):
    # IP and UDP, the header, an Ack, a Segment, the tag, and three times what `echo` adds.
    room = largest - 28 - 24 - 11 - 7 - 16 - 3 * 16
    _, a = quiet(mtu=mtu, key=b"secret")
    a.tell(echo(bytes(100)), echo(bytes(7)), echo(bytes(room - 107)))
    assert [each.size + 28 for each in a.packets] == [largest]
    a.tell(echo(bytes(100)), echo(bytes(7)), echo(bytes(room - 106)))
    assert len(a.packets) == 3


def test_to_a_1_0_0_router_a_message_larger_than_a_packet_goes_alone():
    _, a = quiet()
    a.tell(echo(b"before"), echo(bytes(3000)), echo(b"after"))
    assert len(a.packets) == 3
    assert echoed(a) == [b"before", bytes(3000), b"after"]


def in_pieces(number, message):
    data = encode(message)
    parts = [data[start : start + 480] for start in range(0, len(data), 480)]
    return [Piece(number, index, len(parts), part) for index, part in enumerate(parts)]


LARGE = bytes(range(250)) * 4


@pytest.mark.parametrize(("ours", "theirs"), [(1500, 576), (576, 1500), (9000, 1000), (9000, 9000)])
def test_a_segment_that_exceeds_either_ends_mtu_goes_in_pieces(ours, theirs):
    _, a = quiet(mtu=ours, key=b"secret")
    a.measure(mtu=theirs)
    # IP and UDP, the header, an Ack, a Segment, the tag, and what `echo` adds.
    room = min(ours, theirs, 1500) - 28 - 24 - 11 - 7 - 16 - 16
    a.tell(echo(bytes(room)))
    assert echoed(a) == [bytes(room)]
    assert a.take(Piece) == []
    a.packets.clear()
    a.tell(echo(bytes(room + 1)))
    assert a.take(Piece) == in_pieces(a.expected, Routed(A, A, 8, Unknown(99, bytes(room + 1))))
    assert max(each.size for each in a.packets) + 28 <= 576


def test_an_mtu_told_before_the_adjacency_is_up_counts():
    a = Hub().spoke(A)
    a.measure(mtu=576)
    a.greet()
    a.offer(A, 0)
    a.tell(echo(LARGE))
    assert len(a.take(Piece)) == 3


def test_a_large_segment_that_has_timed_out_twice_goes_in_pieces_and_so_do_later_ones():
    hub, a = quiet()
    a.measure()
    first = a.expected
    a.tell(echo(LARGE))
    while not a.times_of(Piece) and hub.now < 1010:
        hub.wait(0.01)
    assert numbers(a) == [first] * 2
    assert [piece.segment for piece in a.take(Piece)] == [first] * 3
    a.send_raw(Ack(first + 1, 0))
    a.tell(echo(bytes(480 - 16)), echo(bytes(481 - 16)))
    assert numbers(a) == [first + 1]
    assert [piece.segment for piece in a.take(Piece)] == [first + 2] * 2


def test_a_small_segment_that_times_out_says_nothing_of_the_links_width():
    hub, a = quiet()
    a.measure()
    a.tell(echo(bytes(480 - 16)))
    hub.wait(1)
    a.tell(echo(LARGE))
    assert a.take(Piece) == []
    assert echoed(a)[-1] == LARGE


def test_a_link_that_drops_large_packets_is_found_out_while_small_ones_get_through():
    hub, a = quiet()
    a.measure(0.2)
    a.narrowest, first, arrived = 576, a.expected, set()
    a.tell(echo(LARGE))
    # Three seconds are time for several timeouts. Heartbeats come at this pace.
    for _ in range(15):
        a.tell(echo(b""))
        arrived.update(numbers(a))
        hub.wait(0.2)
        a.send_raw(Ack(first, sum(1 << number - first - 1 for number in arrived)))
    assert {piece.segment for piece in a.take(Piece)} == {first}


def test_a_1_0_0_router_gets_no_pieces_and_a_channel_that_is_stuck_says_so():
    hub, a = quiet()
    a.narrowest, first = 576, a.expected
    a.tell(echo(LARGE))
    while not hub.counters["channel_stuck"] and hub.now < 1030:
        hub.wait(0.05)
    assert hub.counters["segments_resent"] == 12
    assert a.take(Piece) == []
    assert hub.logged("packets of 1102 bytes") == 1
    a.send_raw(Ack(first + 1, 0))
    hub.wait(3)
    assert hub.counters["channel_stuck"] == 1


def test_pieces_are_put_together_in_any_order_and_delivered_once():
    _, a = quiet()
    pieces = in_pieces(a.segments, echo(LARGE))
    for index in (2, 0, 0, 2):
        a.send_raw(pieces[index])
    assert echoed(a) == []
    assert a.take(Ack) == []
    a.send_raw(pieces[1])
    assert echoed(a) == [LARGE]
    a.take(Ack)
    for piece in pieces:
        a.send_raw(piece)
    assert echoed(a) == []
    assert a.take(Ack) == [Ack(a.segments + 1, 0)] * 3


@pytest.mark.parametrize(("ahead", "beyond"), [(1, 1), (32, 2**31), (33, 0)])
def test_a_segment_in_pieces_keeps_its_place_in_the_window(ahead, beyond):
    _, a = quiet()
    for piece in in_pieces(a.segments + ahead, echo(LARGE)):
        a.send_raw(piece)
    assert echoed(a) == []
    assert a.last(Ack) == Ack(a.segments, beyond)


@pytest.mark.parametrize(("index", "count", "size"), [(0, 0, 9), (1, 1, 9), (0, 138, 9), (0, 3, 481)])
def test_a_piece_that_makes_no_sense_does_not_spoil_its_segment(index, count, size):
    _, a = quiet()
    *most, last = in_pieces(a.segments, echo(LARGE))
    for piece in (*most, Piece(a.segments, index, count, bytes(size)), last):
        a.send_raw(piece)
    assert echoed(a) == [LARGE]


def test_the_largest_message_can_come_in_pieces():
    hub, a = quiet()
    for piece in in_pieces(a.segments, Unknown(99, bytes(65_535))):
        a.send_raw(piece)
    assert hub.counters["skipped_unknown"] == 1


def test_pieces_that_make_up_no_message_are_counted_as_malformed():
    hub, a = quiet()
    a.send_raw(Piece(a.segments, 0, 1, encode(echo(b"cut"))[:-1]))
    a.tell(echo(b"whole"))
    assert hub.counters["dropped_malformed"] == 1
    assert echoed(a) == [b"whole"]


@pytest.mark.parametrize(("round_trip", "longest_gap"), [(None, 1), (0.001, SWITCHOVER / 24), (0.2, 0.34)])
def test_on_a_link_that_hellos_measure_a_segment_has_24_tries_within_a_switchover(round_trip, longest_gap):
    hub, a = quiet()
    a.measure(round_trip)
    first = a.expected
    a.tell(echo(b"lost"))
    hub.wait(8)
    times = [each.time for each in a.packets if Segment(first) in each.messages]
    assert times[-1] - times[-2] == pytest.approx(longest_gap, abs=0.02)


def test_an_old_ack_that_comes_late_acknowledges_nothing_new():
    hub, a = quiet()
    first = a.expected
    a.tell(echo(b"lost"))
    assert numbers(a) == [first]
    a.send_raw(Ack((first - 33) % 2**32, 0))
    hub.wait(0.2)
    assert first in numbers(a)


def test_a_neighbour_that_has_died_between_slow_hellos_is_not_said_to_be_heard():
    hub, a = quiet()
    a.interval_ms = 20_000
    a.greet()
    a.tell(echo(b"lost"))
    a.silent = True
    hub.wait(30)
    assert hub.counters["segments_resent"] > 12
    assert len(hub.show("neighbors")) == 1
    assert hub.counters["channel_stuck"] == 0


def first_timeout(hub, a):
    """Of the announcement of a new route."""
    lost = Segment(a.expected)
    a.offer(FAR, 1)
    hub.wait(0.7)
    sent, resent, *_ = [each.time for each in a.packets if lost in each.messages]
    return resent - sent


def test_a_segment_is_resent_after_one_and_a_half_round_trips_and_40_ms():
    hub, a = quiet()
    a.measure(0.3)
    assert first_timeout(hub, a) == pytest.approx(1.5 * 0.3 + 0.04)


def test_an_overloaded_router_waits_4_o_longer_to_resend():
    hub, a = quiet()
    a.measure(0.1)
    a.overload_ms, a.acknowledges = 125, True
    a.greet()
    hub.stall(0.25)
    hub.wait(2)
    a.acknowledges = False
    assert first_timeout(hub, a) == pytest.approx(1.5 * 0.1 + 0.04 + 4 * 0.125)


def fresh():
    """A channel whose first segment has just left, with an estimate of 30 ms."""
    hub = Hub(start=1000)
    a = hub.spoke(A)
    a.acknowledges = False
    a.greet()
    a.greet()
    return hub, a


def test_each_ack_moves_the_estimate_a_quarter_of_the_way_to_its_sample():
    hub, a = fresh()
    hub.wait(0.07)
    a.send_raw(Ack(a.expected, 0))
    assert first_timeout(hub, a) == pytest.approx(1.5 * 0.04 + 0.04)


def test_the_ack_of_a_resent_segment_is_no_sample_and_leaves_the_timeout_backed_off():
    hub, a = fresh()
    hub.wait(0.09)
    a.send_raw(Ack(a.expected, 0))
    assert first_timeout(hub, a) == pytest.approx(1.4 * (1.5 * 0.03 + 0.04))


@pytest.mark.parametrize("held", [1, 2, 3, 6, 31])
def test_an_ack_spares_exactly_the_segments_whose_bits_it_has_and_those_after_them(held):
    _, a = quiet()
    a.tell(*[echo(bytes(1000))] * 32)
    first = numbers(a)[0]
    a.send_raw(Ack(first, 2 ** (held - 1)))
    assert numbers(a) == list(range(first, first + held))
    a.send_raw(Ack(first + 32, 0))
    a.tell(echo(b""))
    assert numbers(a) == [first + 32]


def test_an_overloaded_router_gives_a_late_neighbour_its_longest_turn_to_acknowledge():
    hub, a = quiet()
    a.narrowest = 100
    a.tell(echo(LARGE[:200]))
    # As after an overload of 1 s. The neighbour announces five times our interval.
    hub.router.timing.longest_turn = lambda their_interval: 32
    assert hub.time_until(lambda: hub.counters["channel_stuck"], at_most=60) > 4 + 32


def test_on_a_quick_link_a_channel_is_stuck_only_once_the_neighbour_has_been_heard_for_4_s():
    hub, a = quiet()
    a.measure(0.001)
    a.narrowest = 100
    a.tell(echo(LARGE[:200]))
    a.silent = True
    for seconds, stuck in ((2, False), (1.9, False), (0.2, True)):
        hub.wait(seconds)
        a.greet()
        hub.wait(0.09 * stuck)
        assert bool(hub.logged("packets of 302 bytes")) is stuck
