"""Distance-vector routing, routed messages, and the unicast routes that follow from them."""

from typing import NamedTuple

import pytest

from coretree.protocol.common.settings import InterfaceSettings, Limits
from coretree.protocol.routing.destination import Destination
from coretree.wire.addresses import Address, dotted
from coretree.wire.codec import Unknown
from coretree.wire.messages import CoreDown, Join, Routed, RouteRow, Routes, SeqRequest, SeqRow, Subnet, TreeId
from support.hub import FAR, FARTHER, GROUP, INFINITE, LINKS, ME, A, B, C, D, Hub, costing, device


class Route(NamedTuple):
    interface: str | None
    cost: int


class Hop(NamedTuple):
    gateway: str
    ifindex: int


def route(hub, router=FAR):
    rows = [Route(row["interface"], row["cost"]) for row in hub.show("routes") if row["id"] == dotted(router)]
    return rows[0] if rows else None


def announced(spoke):
    return [row for message in spoke.take(Routes) for row in message.routes]


def requested(spoke):
    return [row for message in spoke.take(SeqRequest) for row in message.requests]


def subnet(text):
    address, length = text.split("/")
    return Subnet(Address.parse(address), int(length))


def unicast(hub):
    routes = hub.router.unicast_routes()
    return {str(prefix): Hop(str(hop.gateway), hop.interface_index) for prefix, hop in routes.items()}


@pytest.fixture
def star():
    hub = Hub(start=500, interfaces=costing(a=3, b=5, c=7))
    return hub, hub.meet(A), hub.meet(B), hub.meet(C)


def test_a_new_neighbour_gets_every_route_and_then_each_change_at_once(star):
    hub, a, b, _ = star
    assert announced(b) == [RouteRow(ME, seq=0, cost=0, via=0)]
    for cost, seq in ((10, 4), (9, 4), (9, 5)):
        a.offer(FAR, cost, seq)
        assert announced(b) == [RouteRow(FAR, seq=seq, cost=cost + 3, via=A)]
    a.offer(FAR, 9, 5)
    assert announced(b) == []
    assert sorted(announced(hub.meet(D))) == [RouteRow(ME, seq=0, cost=0, via=0), RouteRow(FAR, seq=5, cost=12, via=A)]
    a.offer(FAR, INFINITE, 5)
    assert announced(b) == [RouteRow(FAR, seq=5, cost=INFINITE, via=0)]


@pytest.mark.parametrize("seed", range(8))
def test_the_first_repeat_of_routes_and_joins_comes_in_the_second_half_of_a_minute(seed):
    hub = Hub(seed=seed, hello_ms=60_000)
    a, b = hub.meet(A), hub.meet(B)
    a.offer(A, 0)
    b.attach(TreeId(GROUP, 1, A, 2))
    a.accept()
    b.join(GROUP)
    a.packets.clear()
    hub.wait(60)
    for kind in (Routes, Join):
        (repeated_at,) = a.times_of(kind)
        assert repeated_at >= 30


def test_an_offer_whose_cost_with_the_links_is_infinite_does_not_make_a_router_known():
    hub = Hub(limits=Limits(routers=2))
    a = hub.meet(A)
    a.offer(FARTHER, INFINITE - 1)
    a.offer(FAR, 1)
    assert route(hub) == Route("a", cost=2)


def test_all_routes_are_repeated_every_minute(star):
    hub, a, *_ = star
    hub.wait(181)
    _, first, second, third, *_ = a.times_of(Routes)
    assert first <= 560
    assert [second - first, third - second] == pytest.approx([60, 60])


@pytest.mark.parametrize(
    ("by_b", "expected"), [(7, Route("b", cost=12)), (8, Route("a", cost=13)), (9, Route("a", cost=13))]
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_least_cost_wins_link_included_and_a_tie_goes_to_the_lowest_id(star, by_b, expected, order):
    hub, a, b, _ = star
    for spoke, cost in [(a, 10), (b, by_b)][::order]:
        spoke.offer(FAR, cost)
    assert route(hub) == expected


@pytest.mark.parametrize("withdrawal", [{"cost": INFINITE}, {"cost": INFINITE - 3}, {"cost": 1, "via": ME}])
def test_an_infinite_cost_or_a_route_through_us_withdraws_an_offer(star, withdrawal):
    hub, a, *_ = star
    a.offer(FAR, INFINITE - 4, via=FARTHER)
    assert route(hub) == Route("a", cost=INFINITE - 1)
    a.offer(FAR, **withdrawal)
    assert route(hub) is None
    assert requested(a) == []


def test_a_route_to_ourselves_is_skipped_but_not_the_rows_after_it(star):
    hub, a, *_ = star
    a.tell(Routes((RouteRow(ME, 9, 0, 0), RouteRow(FAR, 0, 1, 0))))
    assert route(hub, ME) == Route(None, cost=0)
    assert route(hub) == Route("a", cost=4)


@pytest.mark.parametrize(
    ("seq", "cost", "needed"),
    [(304, 12, None), (304, 13, 305), (304, 14, 305), (305, 99, None), (303, 12, 304), (1, 13, 305)],
)
def test_an_offer_is_taken_only_below_the_floor_and_otherwise_its_sender_is_asked_for_a_number(star, seq, cost, needed):
    hub, a, b, _ = star
    a.offer(FAR, 10, seq=304)
    a.offer(FAR, INFINITE)
    b.offer(FAR, cost, seq)
    assert route(hub) == (None if needed else Route("b", cost=cost + 5))
    assert requested(b) == ([SeqRow(FAR, seq=needed)] if needed else [])
    b.offer(FAR, cost, needed or seq)
    assert route(hub) == Route("b", cost=cost + 5)
    assert requested(b) == []


def test_the_floor_stays_down_when_the_cost_rises(star):
    hub, a, b, _ = star
    a.offer(FAR, 10)
    a.offer(FAR, 12)
    assert route(hub) == Route("a", cost=15)
    b.offer(FAR, 14)
    a.vanish()
    assert route(hub) is None


def test_a_feasible_offer_serves_while_the_cheapest_awaits_its_number(star):
    hub, a, b, c = star
    a.offer(FAR, 10)
    c.offer(FAR, 12)
    b.offer(FAR, 13)
    a.vanish()
    assert route(hub) == Route("c", cost=19)
    assert requested(b) == [SeqRow(FAR, seq=1)]
    assert requested(c) == []
    hub.wait(60)
    assert requested(b) == [SeqRow(FAR, seq=1)]


def test_a_request_is_passed_toward_the_cheapest_offer_until_its_number_has_come(star):
    _, a, b, c = star
    a.offer(FAR, 10, seq=4)
    for seq, passed in ((3, []), (4, []), (6, [SeqRow(FAR, seq=6)]), (6, []), (5, [])):
        c.tell(SeqRequest(((FAR, seq), (FARTHER, seq))))
        assert requested(a) == passed
    b.offer(FAR, 1, seq=4)
    assert requested(b) == [SeqRow(FAR, seq=6)]
    b.offer(FAR, 1, seq=6)
    assert requested(a) == []
    assert requested(b) == []
    assert announced(c)[-1] == RouteRow(FAR, seq=6, cost=6, via=B)


def test_the_origin_jumps_to_the_number_asked_for_and_never_back(star):
    _, a, b, _ = star
    announced(b)
    for seq in (70, 70, 3):
        a.tell(SeqRequest(((ME, seq),)))
    assert announced(b) == [RouteRow(ME, seq=70, cost=0, via=0)]


@pytest.mark.parametrize(("away", "expected"), [(179, None), (241, Route("a", cost=53))])
def test_a_floor_is_forgotten_three_minutes_after_the_last_route(star, away, expected):
    hub, a, b, _ = star
    a.offer(FAR, 10, seq=4)
    b.offer(FARTHER, 1)
    hub.wait(70)
    a.offer(FAR, INFINITE)
    hub.wait(away)
    a.offer(FAR, 50)
    assert route(hub) == expected
    assert route(hub, FARTHER) == Route("b", cost=6)


def test_a_new_link_cost_moves_routes(star):
    hub, a, b, _ = star
    a.offer(FAR, 1)
    b.offer(FAR, 1)
    hub.configure(interfaces=costing(a=9, b=5, c=2))
    hub.set_devices(*map(device, LINKS))
    assert route(hub) == Route("b", cost=6)
    assert hub.logged("has cost") == 2


def test_a_large_table_is_announced_in_full_and_its_changes_in_batches(star):
    hub, a, b, _ = star
    announced(b)
    a.tell(Routes(tuple(RouteRow(2000 + number, 0, 9, 0) for number in range(500))))
    assert sorted(row.router for row in announced(b)) == list(range(2000, 2500))
    assert max(each.size for each in b.packets) <= 1472
    for cost in (8, 7, 6):
        a.offer(2000, cost)
        hub.wait(0.01)
    assert announced(b) == []
    hub.wait(0.02)
    assert announced(b) == [RouteRow(2000, seq=0, cost=9, via=A)]


def test_a_death_notice_retracts_every_route_up_to_its_number_and_is_flooded_once(star):
    hub, a, b, c = star
    a.offer(FAR, 0, seq=4)
    b.tell(CoreDown(FAR, 3, B), CoreDown(FARTHER, 9, B))
    assert route(hub) == Route("a", cost=3)
    for _ in range(2):
        b.tell(CoreDown(FAR, 4, B))
    assert route(hub) is None
    assert b.take(CoreDown) == []
    assert c.take(CoreDown) == [CoreDown(FAR, 4, B)]
    a.offer(FAR, 0, seq=5)
    assert route(hub) == Route("a", cost=3)


@pytest.mark.parametrize("seq", [6, 7])
def test_a_router_answers_the_notice_of_its_own_death_with_the_next_number(star, seq):
    hub, a, b, _ = star
    a.tell(CoreDown(ME, seq, A), CoreDown(ME, seq, A))
    assert announced(b)[-1] == RouteRow(ME, seq=seq + 1, cost=0, via=0)
    assert b.take(CoreDown) == []
    assert hub.logged("this router's death") == 1


def test_a_routed_message_goes_to_the_next_hop_while_it_has_hops_and_a_route(star):
    hub, a, b, _ = star
    a.offer(FAR, 1)
    inner = Unknown(99, b"later")
    b.tell(*(Routed(FAR, B, hops, inner) for hops in (6, 1, 0)), Routed(FARTHER, B, 6, inner))
    assert a.take(Routed) == [Routed(FAR, B, 5, inner), Routed(FAR, B, 0, inner)]
    assert hub.counters["dropped_no_route"] == 2


@pytest.mark.parametrize(("far", "farther", "hop"), [(1, 9, "a"), (9, 1, "b"), (3, 1, "a")])
def test_a_shared_subnet_is_routed_to_its_nearest_owner_and_in_a_tie_to_the_lowest_id(star, far, farther, hop):
    hub, a, b, _ = star
    for spoke, router, cost in ((a, FAR, far), (b, FARTHER, farther)):
        spoke.offer(router, cost)
        spoke.advertise(router, subnets=(subnet("192.0.2.0/24"),))
    assert unicast(hub) == {"192.0.2.0/24": {"a": Hop("10.1.0.9", ifindex=3), "b": Hop("10.2.0.9", ifindex=4)}[hop]}


def test_only_other_routers_unicast_networks_are_routed(star):
    hub, a, *_ = star
    sound = ["1.0.0.0/8", "126.0.0.0/8", "128.0.0.0/1", "223.255.255.255/32"]
    unsound = ["0.0.0.0/0", "0.1.0.0/16", "127.0.0.0/8", "224.0.0.0/4", "240.0.0.0/4", "9.0.0.1/24", "9.0.0.0/33"]
    version = hub.router.routes_version
    a.offer(FAR, 1)
    a.advertise(FAR, subnets=tuple(map(subnet, [*sound, *unsound, "10.3.0.0/24"])))
    a.advertise(FARTHER, subnets=(subnet("8.0.0.0/8"),))
    assert list(unicast(hub)) == sound and hub.router.routes_version != version


def test_a_message_that_a_router_sends_has_hops_enough_for_the_largest_network():
    hub = Hub()
    a = hub.meet(A, pd=9)
    hub.wait(1)
    assert a.last(Routed).hops_left >= hub.router.settings.limits.routers - 1
    assert hub.counters["mailed_Heartbeat"] == hub.counters["sent_Heartbeat"] == len(a.take(Routed)) > 0


def test_a_message_has_64_routes_at_most():
    a = Hub().meet(A)
    a.take(Routes)
    a.tell(Routes(tuple(RouteRow(2000 + number, 0, 9, 0) for number in range(65))))
    assert [len(message.routes) for message in a.take(Routes)] == [64, 1]


@pytest.mark.parametrize("limit", [2, 3, 6])
def test_the_router_limit_counts_this_router_too(limit):
    hub = Hub(limits=Limits(routers=limit))
    hub.meet(A).tell(Routes(tuple(RouteRow(2000 + number, 0, 9, 0) for number in range(9))))
    assert len(hub.router.costs()) == limit


def test_a_refused_route_is_a_problem_until_just_after_it_should_have_been_repeated():
    hub = Hub(hello_ms=60_000, limits=Limits(routers=1), interfaces=(InterfaceSettings("a"),))
    hub.meet(A).offer(FAR, 1)
    for seconds, listed in ((60.5, True), (1, False)):
        hub.stall(seconds)
        assert any(row["kind"] == "limit_routers" for row in hub.show("problems")) is listed


def test_a_request_that_has_been_passed_on_is_not_news_again_and_nor_is_a_lower_one():
    destination = Destination(now=0)
    assert [destination.want(seq) for seq in (0, 5, 5, 4, 6)] == [False, True, False, False, True]


def test_a_destination_counts_as_dead_from_its_retraction_until_a_route_with_a_higher_number():
    hub = Hub()
    a = hub.meet(A)
    routing = hub.router._layers.routing
    a.offer(A, 0, seq=4)
    assert routing.way_to(A).id == A
    a.tell(CoreDown(A, 4, B))
    assert routing.way_to(A) is None
    assert not routing.is_mending(A)
    a.offer(A, 0, seq=5)
    assert routing.way_to(A).id == A


@pytest.mark.parametrize(("cost", "holds"), [(9, False), (10, False), (11, True)])
def test_only_a_cost_that_rises_counts_as_a_failure(star, cost, holds):
    hub, a, b, _ = star
    b.offer(FAR, 8)
    hub.wait(0.2)
    a.offer(FAR, cost, seq=1)
    b.offer(FAR, INFINITE)
    assert hub.show("status")["holding_pd"] is holds


def test_a_route_that_is_lost_is_remembered_for_three_minutes_and_one_that_is_in_use_for_ever():
    hub = Hub(start=1000, hello_ms=60_000, interfaces=(InterfaceSettings("a"),))
    a = hub.meet(A, interval_ms=600_000)
    a.silent = True
    a.offer(A, 0)
    a.offer(FAR, 10, seq=4)
    a.offer(FARTHER, 10, seq=4)
    a.tell(Routes((RouteRow(FAR, 4, INFINITE, 0), RouteRow(FARTHER, 4, INFINITE, 0))))
    for _ in range(2):
        hub.stall(89)
    a.offer(FAR, 50)
    hub.stall(63)
    a.offer(FARTHER, 50)
    assert set(hub.router.costs()) == {ME, A, FARTHER}


def test_no_subnet_at_either_end_of_a_reserved_block_is_routed(star):
    hub, a, *_ = star
    reserved = ["0.255.255.255/32", "127.255.255.255/32", "169.254.0.0/32", "255.255.255.255/32"]
    a.offer(FAR, 1)
    a.advertise(FAR, subnets=tuple(map(subnet, reserved)))
    assert unicast(hub) == {}
