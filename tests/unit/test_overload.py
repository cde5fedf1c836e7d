"""A router that keeps being late does less and waits longer. One stall is no such thing."""

from itertools import pairwise
from typing import NamedTuple

import pytest

from coretree.wire.messages import Hello, Plan, PlanId, PlanInForce, Routes
from support.hub import FAR, FARTHER, A, B, Hub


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
    return [row["text"] for row in hub.show("problems") if row["kind"] == "overloaded"]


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
