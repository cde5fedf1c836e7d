"""A router that keeps being late does less and waits longer. One stall is no such thing."""

from itertools import pairwise
from typing import NamedTuple
from unittest.mock import Mock

import pytest

from coretree.linux import interface_sockets
from coretree.protocol.common.settings import Settings
from coretree.protocol.common.timers import ManualClock
from coretree.protocol.common.timing import Timing
from coretree.wire.addresses import Address, Prefix
from coretree.wire.messages import Hello, Plan, PlanId, PlanInForce, Routes
from support.hub import FAR, FARTHER, A, B, C, Hub
from support.rules_bench import device


def be_late(hub, by, times):
    """For so many hellos in a row. They are due at whole multiples of 0.2 s."""
    for _ in range(times):
        hub.wait(0.2 - hub.now % 0.2 - 0.001)
        hub.stall(0.001 + by)


class Announced(NamedTuple):
    interval_ms: int
    overload_ms: int


def announced(spoke):
    hello = spoke.last(Hello)
    return Announced(hello.interval_ms, hello.overload_ms)


def complaints(hub):
    return [row["text"] for row in hub.problems_of("overloaded")]


@pytest.fixture
def pair():
    """Settled, under a plan of A's."""
    hub = Hub(start=100)
    a, b = hub.meet(A, pd=0), hub.meet(B)
    hub.wait(1)
    for spoke in (a, b):
        spoke.tell(Plan(PlanId(A, 1), ((A, 0, A),), ((A, 0),), ()), PlanInForce(PlanId(A, 1)))
    a.accept()
    hub.wait(1.05)
    return hub, a, b


@pytest.mark.parametrize(
    ("by", "times", "expected"),
    [
        (0.11, 2, Announced(interval_ms=200, overload_ms=0)),
        (0.09, 5, Announced(interval_ms=200, overload_ms=0)),
        (0.11, 3, Announced(interval_ms=2000, overload_ms=125)),
    ],
)
def test_it_takes_three_hellos_of_five_each_late_by_half_an_interval(pair, by, times, expected):
    hub, a, _ = pair
    be_late(hub, by, times)
    assert announced(a) == expected


def test_a_short_spell_is_soon_over(pair):
    hub, a, _ = pair
    be_late(hub, 0.11, 3)
    assert ["take 7 s" in text for text in complaints(hub)] == [True]
    hub.wait(3)
    assert announced(a) == Announced(interval_ms=200, overload_ms=0)
    assert complaints(hub) == []


@pytest.mark.parametrize("settles", [True, False])
def test_a_spell_lasts_until_the_router_has_settled_or_for_a_minute(pair, settles):
    hub, a, b = pair
    b.tell(PlanInForce(PlanId(B, 0)))
    be_late(hub, 0.11, 3)
    hub.wait(55)
    assert announced(a) == Announced(interval_ms=2000, overload_ms=0)
    assert len(complaints(hub)) == 1
    if settles:
        b.tell(PlanInForce(PlanId(A, 1)))
    hub.wait(0.5 if settles else 8)
    assert announced(a) == Announced(interval_ms=200, overload_ms=0)
    assert complaints(hub) == []


def overload(spoke, milliseconds):
    """On the hub's own machine, where it too stalls now and then."""
    spoke.overload_ms = milliseconds
    spoke.greet()
    be_late(spoke.hub, 0.11, 1)


def test_a_router_that_is_never_late_takes_no_notice_of_an_overloaded_neighbour(pair):
    hub, a, b = pair
    a.overload_ms = 250
    a.greet()
    hub.wait(2)
    assert announced(b) == Announced(interval_ms=200, overload_ms=0)
    assert complaints(hub) == []


def test_an_overloaded_neighbour_gets_fewer_hellos_and_its_word_is_not_passed_on(pair):
    hub, a, b = pair
    overload(a, 250)
    hub.wait(1)
    since = hub.now
    hub.wait(2)
    gaps = {round(later - earlier, 3) for earlier, later in pairwise(t for t in b.times_of(Hello) if t > since)}
    # It serves the hosts there, so a hello must come within its lease of 0.6 s.
    assert gaps == {0.4}
    assert announced(b) == Announced(interval_ms=2000, overload_ms=0)


@pytest.mark.parametrize(("spell", "lull"), [(3, 3), (30, 10)])
def test_a_spell_outlasts_a_lull_as_long_as_itself_up_to_10_s(pair, spell, lull):
    hub, a, b = pair
    for _ in range(spell):
        overload(a, 250)
        hub.wait(0.8)
    a.overload_ms = 0
    a.greet()
    hub.wait(lull - 1.5)
    assert announced(b) == Announced(interval_ms=2000, overload_ms=0)
    hub.wait(2.5)
    assert announced(b) == Announced(interval_ms=200, overload_ms=0)


def test_a_router_that_was_overloaded_and_is_on_time_again_keeps_to_its_neighbours_overload():
    timing = Timing(clock := ManualClock(50), lambda: 0.2)
    for _ in range(3):
        timing.note_hello(0.25, 0)
    for _ in range(100):
        clock.move_to(clock.now + 0.2)
        timing.note_hello(0, 1)
    assert timing.lateness == 0
    assert timing.overload.seconds == 1


@pytest.mark.parametrize(
    ("is_overloaded", "interval_ms", "given_up_after"),
    # 3.5 intervals. Or else, the fifth probe of ten and then 4 O, or 32 O for one that is late too. O is 0.25 s.
    [(False, 1000, 3.5), (True, 400, 1.15 + 4 * 0.25), (True, 1000, 2.875 + 32 * 0.25)],
)
def test_an_overloaded_router_sits_out_the_longest_turn_of_a_neighbour_that_is_late_too(
    pair, is_overloaded, interval_ms, given_up_after
):
    hub, a, b = pair
    if is_overloaded:
        overload(a, 250)
    b.interval_ms = interval_ms
    b.greet()
    b.silent = True
    waited = hub.time_until(lambda: hub.show("counters").get("neighbors_lost"))
    assert waited == pytest.approx(given_up_after, abs=0.05)


def test_an_overloaded_router_announces_enough_for_three_times_a_long_stall(pair):
    hub, _, b = pair
    be_late(hub, 0.15, 3)
    hub.stall(hub.router.deadline - hub.now + 3)
    assert announced(b).interval_ms == pytest.approx(1000 * (0.2 + 3 * 3) / 3.5, abs=1)


@pytest.mark.parametrize("is_overloaded", [False, True])
def test_a_late_daemon_reads_on_before_its_next_step_only_if_it_is_overloaded(monkeypatch, is_overloaded):
    monkeypatch.setattr(interface_sockets, "ControlSocket", opened := Mock())
    monkeypatch.setattr(interface_sockets, "GroupSocket", Mock())
    router = Mock(deadline=0, has_a_slice_to_do=False, settings=Settings())
    router.timing.overload.in_period = is_overloaded
    lan = device("lan")._replace(addresses=(Prefix(Address.parse("10.0.0.1"), 24),))
    interface_sockets.InterfaceSockets(router, Mock(), Mock(), Mock(), Mock()).update([lan])
    _, address, received = opened.call_args.args
    assert received(address, b"") is is_overloaded


def test_updates_are_spaced_by_twice_the_overload(pair):
    hub, a, b = pair
    overload(a, 250)
    hub.wait(1)
    since = hub.now
    a.offer(FAR, 1)
    a.offer(FARTHER, 1)
    hub.wait(0.55)
    assert [time - since for time in b.times_of(Routes) if time >= since] == pytest.approx([0, 0.5], abs=0.001)


def test_a_stall_that_neighbours_were_told_to_sit_out_does_not_cost_the_role_of_forwarder(pair):
    hub, a, _ = pair
    overload(a, 250)
    hub.wait(1)
    hub.stall(2)
    assert all(row["forwarder"] for row in hub.show("interfaces"))


class Machine:
    """A router's timing alone. Its interval is 0.5 s, and its clock moves by a second for each hello."""

    def __init__(self):
        self.clock = ManualClock(100)
        self.timing = Timing(self.clock, lambda: 0.5)
        self.overload = self.timing.overload

    def hellos(self, *late_by, of_neighbors=0):
        """O after each."""
        seen = []
        for late in late_by:
            self.clock.move_to(self.clock.now + 1)
            self.timing.note_hello(late, of_neighbors)
            seen.append(self.overload.seconds)
        return seen


@pytest.mark.parametrize(("late", "overload"), [(0.25, 0), (0.26, 0.5), (0.5, 0.5), (0.51, 1), (9, 1)])
def test_o_is_the_delay_of_three_hellos_in_five_rounded_up_to_a_power_of_two_and_at_most_a_second(late, overload):
    machine = Machine()
    assert machine.hellos(late, 0, late, 0, late) == [0, 0, 0, 0, overload]
    assert machine.overload.own == overload


def test_three_late_hellos_in_six_are_no_overload():
    assert Machine().hellos(1, 0, 0, 1, 0, 1) == [0] * 6


@pytest.mark.parametrize(
    ("stall", "theirs", "overload"), [(0.25, 0.5, 0), (0.26, 0.5, 0.5), (0.26, 0.25, 0), (0.26, 0.125, 0), (0.26, 7, 1)]
)
def test_a_neighbours_o_is_adopted_if_both_it_and_our_lateness_are_over_half_an_interval(stall, theirs, overload):
    assert Machine().hellos(stall, of_neighbors=theirs) == [overload]


def test_o_keeps_its_greatest_value_of_the_last_10_s():
    machine = Machine()
    machine.hellos(0.3, 0.3, 0.3)
    machine.hellos(0.3, of_neighbors=1)
    assert machine.hellos(*[0.3] * 11) == [1] * 9 + [0.5] * 2


def test_o_ends_after_a_lull_as_long_as_the_overload_and_the_period_a_minute_later():
    machine = Machine()
    # Most of the last five hellos are late from the third to the sixth, which is for 3 s.
    assert machine.hellos(1, 1, 1, 1, 0, 0, 0, 0, 0) == [0, 0, 1, 1, 1, 1, 1, 1, 1]
    assert not machine.overload.has_eased
    assert machine.hellos(*[0] * 59) == [0] * 59
    assert machine.overload.has_eased
    machine.hellos(0)
    assert not machine.overload.in_period


def test_where_it_is_not_the_forwarder_an_overloaded_router_says_hello_every_four_intervals(pair):
    hub, a, _ = pair
    forwarder = hub.meet(C, "lan", 1)
    forwarder.forwarder = True
    forwarder.greet()
    overload(a, 250)
    hub.wait(1)
    forwarder.packets.clear()
    hub.wait(2)
    assert {round(later - earlier, 3) for earlier, later in pairwise(forwarder.times_of(Hello))} == {0.8}


def test_after_a_stall_of_25_intervals_an_overloaded_router_listens_for_8_o():
    hub = Hub(start=100)
    a = hub.meet(A, interval_ms=60_000)
    hub.wait(0.9)
    overload(a, 250)
    hub.wait(0.5)
    hub.stall(5.5)
    hub.wait(1.99)
    assert not any(row["forwarder"] for row in hub.show("interfaces"))
    hub.wait(0.02)
    assert all(row["forwarder"] for row in hub.show("interfaces"))
