"""Adverts: scoped broadcast, its repair, and what a router says of itself."""

import zlib

import pytest

from coretree.protocol.common.settings import GroupRange, Limits, Settings
from coretree.wire.addresses import Address, Prefix, dotted
from coretree.wire.messages import Advert, AdvertRequest, AdvertRow, Inventory, RouteRow, Routes, Subnet, Subnet6
from support.hub import FAR, FARTHER, INFINITE, ME, A, B, C, D, Hub, costing, device


def adverts(spoke, origin=FAR):
    return [advert for advert in spoke.take(Advert) if advert.origin == origin]


def listed(spoke):
    return sorted(row for message in spoke.take(Inventory) for row in message.adverts if row.origin != ME)


@pytest.fixture
def star():
    hub = Hub(interfaces=costing(a=3, b=5, c=7))
    spokes = hub.meet(A), hub.meet(B), hub.meet(C)
    spokes[0].offer(FAR, 10)
    return hub, *spokes


@pytest.mark.parametrize(("scope", "left"), [(4, [[], []]), (5, [[0], []]), (18, [[13], [11]])])
def test_an_advert_crosses_each_other_link_that_fits_its_scope(star, scope, left):
    _, a, b, c = star
    a.advertise(FAR, scope=scope, repair=False)
    assert [[advert.scope for advert in adverts(spoke)] for spoke in (a, b, c)] == [[], *left]


def test_a_large_network_gathers_adverts_and_spares_them_a_neighbour_that_has_another_way(star):
    hub, a, b, c = star
    origins = range(2000, 2115)
    a.tell(Routes(tuple(RouteRow(origin, 0, 1, 0) for origin in origins)))
    b.tell(Routes(tuple(RouteRow(origin, 0, 1, 0) for origin in origins)))
    hub.wait(1)
    b.take(Advert), c.take(Advert)
    for origin in origins[:3]:
        a.advertise(origin, scope=99, repair=False)
    # Each destination past the 16th adds 0.1 ms.
    hub.wait(0.009)
    assert [[advert.origin for advert in spoke.take(Advert)] for spoke in (b, c)] == [[2000], [2000]]
    hub.wait(0.002)
    assert [[advert.origin for advert in spoke.take(Advert)] for spoke in (b, c)] == [[], [2001, 2002]]


def test_an_advert_is_taken_only_from_the_next_hop_unless_it_is_a_repair(star):
    hub, _, b, c = star
    b.advertise(FAR, scope=99, repair=False)
    assert adverts(c) == []
    assert hub.counters["dropped_reverse_path"] == 1
    b.advertise(FAR, scope=0, repair=True)
    assert [advert.repair for advert in adverts(c)] == [True]
    assert adverts(b) == []


@pytest.mark.parametrize(("version", "session", "newer"), [(5, 5, 0), (5, 4, 0), (4, 9, 0), (5, 6, 1), (6, 1, 1)])
def test_only_a_newer_advert_is_asked_for_or_passed_on(star, version, session, newer):
    _, a, b, _ = star
    a.advertise(FAR, version=5, session=5)
    a.tell(Inventory(((FAR, version, session),)))
    a.advertise(FAR, version=version, session=session)
    assert a.take(AdvertRequest) == [AdvertRequest((FAR,))] * newer
    assert len(adverts(b)) == 1 + newer


def test_new_adverts_are_listed_once_and_all_to_a_new_neighbour(star):
    hub, a, b, _ = star
    for origin in (FAR, FARTHER):
        a.advertise(origin, version=2, session=3)
        hub.wait(0.5)
        assert listed(b) == [AdvertRow(origin, version=2, session=3)]
    assert listed(hub.meet(D)) == [AdvertRow(FAR, version=2, session=3), AdvertRow(FARTHER, version=2, session=3)]


def test_a_request_is_answered_with_repairs_of_those_that_we_hold(star):
    hub, a, b, _ = star
    a.advertise(FAR, repair=False)
    a.advertise(A)
    b.take(Advert)
    b.tell(AdvertRequest((FAR, FARTHER)))
    assert b.take(Advert) == [Advert(FAR, 1, 1, 99, 0, True, (), (), "")]
    assert hub.counters["adverts_repaired"] == 1


def test_the_next_hop_is_asked_for_a_missing_advert_until_it_comes(star):
    hub, a, *_ = star
    hub.wait(2.5)
    assert a.take(AdvertRequest) == [AdvertRequest((FAR,))] * 2
    a.advertise(FAR)
    hub.wait(3)
    assert a.take(AdvertRequest) == []


def test_a_router_advertises_its_pd_and_subnets_when_they_change(star):
    hub, a, b, _ = star
    hub.wait(0.09)
    assert adverts(b, ME) == []
    hub.wait(0.02)
    (first,) = adverts(b, ME)
    assert first.version == 1
    assert first.pd == 13
    assert first.scope == 8
    assert first.repair is False
    assert [str(subnet.prefix) for subnet in first.subnets] == [f"10.{link}.0.0/24" for link in range(5)]
    a.offer(A, 0)
    hub.wait(1)
    assert adverts(b, ME) == []
    a.offer(FAR, 8)
    hub.wait(1)
    hub.set_devices(device("a"), device("b"))
    hub.wait(1)
    told = adverts(b, ME)
    assert [each.version for each in told] == [2, 3]
    assert [each.pd for each in told] == [11, 11]
    assert [len(each.subnets) for each in told] == [5, 2]


def test_a_router_holds_its_pd_after_a_cost_rises_unless_the_network_has_grown(star):
    hub, a, b, _ = star
    hub.wait(1)
    a.offer(FAR, 20, seq=1)
    hub.wait(29.9)
    assert [advert.pd for advert in adverts(b, ME)] == [13]
    assert hub.show("status")["holding_pd"] is True
    hub.wait(0.3)
    a.offer(FAR, 30, seq=2)
    a.offer(FARTHER, 1)
    hub.wait(0.2)
    assert [advert.pd for advert in adverts(b, ME)] == [23, 33]


@pytest.mark.parametrize(("version", "answers"), [(0, []), (1, [2]), (41, [42]), (INFINITE, [INFINITE])])
@pytest.mark.parametrize("by_inventory", [False, True])
def test_an_advert_in_our_name_from_an_earlier_session_is_outbid(star, version, answers, by_inventory):
    hub, a, b, _ = star
    hub.wait(1)
    a.tell(Inventory(((ME, 1, adverts(b, ME)[0].session),)))
    hub.wait(0.1)
    a.tell(Inventory(((ME, version, 1),))) if by_inventory else a.advertise(ME, version=version)
    hub.wait(0.1)
    assert [advert.version for advert in adverts(b, ME)] == answers


def test_adverts_left_by_earlier_runs_are_no_duplicate_id(star):
    hub, a, *_ = star
    hub.wait(1)
    for session in range(1, 6):
        a.advertise(ME, version=10 * session, session=session)
        hub.wait(1.1)
    assert adverts(a, ME)[-1].version == 51
    assert hub.counters["duplicate_id"] == 0


def test_adverts_in_our_name_before_our_first_are_no_duplicate_id(star):
    hub, a, *_ = star
    # Routes that keep changing put the first advert off for two seconds.
    for turn in range(39):
        a.offer(FAR, 10 + turn, seq=turn)
        a.advertise(ME, version=10 + turn // 10, session=1)
        hub.wait(0.05)
    hub.wait(2)
    assert [advert.version for advert in adverts(a, ME)] == [14]
    assert hub.counters["duplicate_id"] == 0


def test_a_session_that_outbids_us_three_times_is_another_router(star):
    hub, a, *_ = star
    hub.wait(1)
    for version, reports in ((10, 0), (20, 0), (30, 1), (40, 2)):
        a.advertise(ME, version=version, session=INFINITE)
        hub.wait(1.1)
        assert hub.counters["duplicate_id"] == reports


@pytest.mark.parametrize(
    ("field", "unit", "most"), [("subnets", (Subnet(0, 0),), 240), ("router_name", "x", 120), ("settings", (0,), 32)]
)
def test_an_oversized_advert_is_dropped(star, field, unit, most):
    hub, a, b, _ = star
    for version, size in ((1, most), (2, most + 1)):
        a.advertise(FAR, version=version, **{field: unit * size})
    assert [advert.version for advert in adverts(b)] == [1]
    assert hub.counters["dropped_nonsense"] == 1


@pytest.mark.parametrize(("count", "warnings"), [(240, 0), (241, 1)])
def test_at_most_240_subnets_are_advertised(star, count, warnings):
    hub, _, b, _ = star
    hub.router.set_devices([device("a"), device("b")], [Prefix(Address(2**31 + n), 32) for n in range(count - 2)])
    hub.wait(0.2)
    assert len(adverts(b, ME)[0].subnets) == 240
    assert hub.counters["limit_subnets"] == warnings


def test_past_the_router_limit_only_known_routers_adverts_are_stored():
    hub = Hub(limits=Limits(routers=2))
    a, b = hub.meet(A), hub.meet(B)
    for version, origin in enumerate((FAR, FARTHER, D, FAR)):
        a.advertise(origin, version=version)
    assert [advert.origin for advert in b.take(Advert)] == [FAR, FARTHER, FAR]
    assert len(hub.show("names")) == 2


def test_a_router_that_is_long_gone_is_forgotten(star):
    hub, a, *_ = star
    a.advertise(FAR, router_name="here")
    a.advertise(FARTHER, router_name="gone")
    hub.wait(181)
    assert listed(hub.meet(D)) == [AdvertRow(FAR, version=1, session=1)]
    assert hub.show("names")[dotted(FAR)] == "here"
    assert dotted(FARTHER) not in hub.show("names")


def test_a_name_that_could_drive_a_terminal_is_not_learnt(star):
    hub, a, *_ = star
    a.advertise(FAR, router_name="\x1b[2J")
    assert dotted(FAR) not in hub.show("names")


def crcs(*texts):
    return tuple(zlib.crc32(text.encode()) for text in texts)


def test_shared_settings_are_summed_as_the_wire_format_says():
    assert tuple(Settings().fingerprints.values()) == crcs("3", "pd", "", "", "2.000")
    ranges = [GroupRange(Prefix(Address.parse(f"239.{n}.0.0"), 16), mode) for n, mode in ((2, "qos"), (1, "hash"))]
    chosen = Settings(placement="static", static_cores=(9, 10, 8), backbone=((9, 8), (9, 10)), groups=ranges, alpha=1.5)
    expected = crcs("9,10,8", "static", "8-9,9-10", "239.1.0.0/16=hash,239.2.0.0/16=qos", "1.500")
    assert tuple(chosen.fingerprints.values()) == expected


@pytest.mark.parametrize("other", [0, INFINITE])
def test_conflicts_name_the_keys_of_reachable_routers(star, other):
    hub, a, *_ = star
    for origin in (FAR, FARTHER):
        a.advertise(origin, settings=(*crcs("3"), other, *crcs("", ""), other, 42))
    assert hub.show("status")["conflicts"] == {dotted(FAR): ["placement", "alpha"]}


def test_subnets_of_both_families_share_the_240_and_a_name_is_measured_in_bytes(star):
    hub, a, b, _ = star
    for version, count in enumerate((77, 78)):
        a.advertise(FAR, version=version, subnets=(Subnet(0, 0),) * 163, subnets6=(Subnet6(0, 0),) * count)
    a.advertise(FAR, version=2, router_name="é" * 61)
    assert [advert.version for advert in adverts(b)] == [0]
    assert hub.counters["dropped_nonsense"] == 2


def test_a_missing_advert_is_asked_for_after_a_second_and_4_r_and_then_every_second_and_r():
    hub = Hub(start=100, hello_ms=1000)
    a = hub.meet(A)
    a.advertise(round_trip_us=300_000)
    a.offer(FAR, 1)
    hub.wait(5)
    assert a.times_of(AdvertRequest) == pytest.approx([102.2, 103.5, 104.8])


def test_our_id_is_reclaimed_after_50_ms_and_then_no_more_than_once_a_second(star):
    hub, a, *_ = star
    hub.wait(0.5)
    a.packets.clear()
    for version in (10, 20):
        a.advertise(ME, version=version)
        hub.wait(1.1)
    assert a.times_of(Advert) == pytest.approx([0.55, 2.6])


@pytest.mark.parametrize(("before", "after", "primary"), [(0, 99, ME), (99, 0, A)])
def test_the_ranking_follows_a_pd_that_rises_or_falls(before, after, primary):
    hub = Hub(hello_ms=1000, interfaces=costing()[:2])
    a = hub.meet(A, pd=before)
    hub.wait(0.5)
    a.advertise(pd=after, version=2)
    hub.wait(0.31)
    assert hub.router.ranking()[0].router == primary


def test_only_the_adverts_of_other_routers_with_no_route_are_swept_whatever_their_ids():
    hub = Hub(hello_ms=60_000, interfaces=costing()[:2])
    a = hub.meet(A, pd=9, interval_ms=600_000)
    for origin in (B, FAR):
        a.advertise(origin)
    hub.wait(0.5)
    hub.stall(180)
    a.take(Advert)
    a.tell(AdvertRequest((A, B, ME, FAR)))
    assert [advert.origin for advert in a.take(Advert)] == [A, ME]
