"""Interfaces that share a wire, programs on the router's own node, boundaries, and flows that are dropped."""

from typing import NamedTuple

import pytest

from coretree.protocol.common.settings import InterfaceSettings
from coretree.protocol.hosts.drops import Drop, DropReason
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.protocol.mfib.entries import UNSERVED, Iif
from coretree.wire import igmp
from coretree.wire.addresses import Address, Flow, Group, Prefix, Source
from coretree.wire.group_management import Report, RouterAdvertisement, RouterSolicitation, RouterTermination
from coretree.wire.messages import Boundary, Plan, PlanId, PlanInForce, Subnet
from support.hub import GROUP, LINKS, OTHER_GROUP, A, B, Hub, device, on_link

SCOPE = (Prefix(Address(GROUP), 32),)


class Listed(NamedTuple):
    kind: str
    interface: str
    group: str


def problems(hub):
    return [Listed(row["kind"], row["interface"], row["group"]) for row in hub.show("problems")]


def served(hub):
    return [row["interface"] for row in hub.show("interfaces") if row["forwarder"]]


def sent(hub, link, kind):
    messages = (igmp.decode(data) for _, name, data in hub.igmp if name == link)
    return [message for message in messages if isinstance(message, kind)]


def carry(hub, seconds, *ways):
    """What leaves by the first link of each pair comes in by the second."""
    for _ in range(round(seconds * 10)):
        packets, hub.igmp = hub.igmp, []
        for _, link, data in packets:
            for into in (into for out, into in ways if out == link):
                hub.hear_igmp(data, into)
        hub.wait(0.1)


def two_links(first=(), second=()):
    hub = Hub(start=100)
    hub.set_devices(device("lan")._replace(**dict(first)), device("a")._replace(**dict(second)))
    return hub


def test_one_subnet_on_two_interfaces_is_not_one_wire():
    hub = two_links(second={"addresses": device("lan").addresses})
    hub.wait(1)
    assert served(hub) == ["a", "lan"]


def test_two_that_hear_each_other_are_one_wire_until_they_have_not_for_3500_ms():
    hub = two_links()
    carry(hub, 20, ("lan", "a"), ("a", "lan"))
    assert served(hub) == ["lan"]
    assert hub.kernel.links.twins == {"a": "lan"}
    assert hub.kernel.links.leased == {"lan"}
    hub.wait(2)
    assert served(hub) == ["lan"]
    hub.wait(2.6)
    assert served(hub) == ["a", "lan"]
    assert hub.kernel.links.twins == {}


def test_hearing_one_way_or_another_routers_advertisement_proves_nothing():
    hub = two_links()
    (ours,) = sent(hub, "a", RouterAdvertisement)[-1:]
    hub.hear_igmp(igmp.encode(ours._replace(token=ours.token ^ 1)))
    carry(hub, 2, ("lan", "a"))
    assert served(hub) == ["a", "lan"]


def test_on_one_port_a_macvlan_that_reaches_containers_takes_over_once_it_has_had_its_reports():
    hub = Hub(start=100)
    parent, shim = device("lan")._replace(port=7), device("a")._replace(port=7, reaches_guests=True)
    hub.set_devices(parent)
    hub.wait(1)
    hub.set_devices(parent, shim)
    for link in ("lan", "a"):
        hub.report([GROUP], link=link)
    hub.wait(0.49)
    assert hub.copies("lo") == ["lan"]
    hub.wait(0.02)
    assert hub.copies("lo") == ["a"]
    assert hub.kernel.links.twins == {"lan": "a"}
    assert hub.kernel.links.leased == {"a"}


def test_solicitations_are_answered_ten_times_a_second_and_a_stop_is_announced():
    hub = two_links()
    hub.wait(2)
    hub.igmp.clear()
    for _ in range(30):
        hub.hear_igmp(igmp.encode(RouterSolicitation(on_link("lan", 9))))
        hub.wait(0.005)
    assert len(sent(hub, "lan", RouterAdvertisement)) == 2
    assert sent(hub, "a", RouterAdvertisement) == []
    goodbyes = {link: igmp.decode(data) for link, data in hub.router.shut_down().igmp}
    assert goodbyes == {link: RouterTermination(on_link(link, 5)) for link in ("lan", "a")}


def with_own_joins(joins):
    """Another router serves the hosts on `a`. A name in capitals is a picky join."""
    hub = Hub(start=100)
    rival = hub.spoke(A, "a", 9)
    rival.forwarder = True
    for _ in range(2):
        rival.greet()
    hub.wait(2)
    hub.router.set_own_joins(OwnJoin(GROUP, name.lower(), 99, name.isupper()) for name in joins.split())
    hub.step()
    return hub


@pytest.mark.parametrize(
    ("joins", "from_afar", "from_lan"),
    [
        ("lan", ["lan"], []),
        ("unused", ["unused"], ["unused"]),
        ("b lan", ["b"], []),
        ("b c", ["b"], ["b"]),
        ("B LAN", ["b", "lan"], ["b"]),
        ("b C", ["c"], ["c"]),
        ("a", [], []),
        ("a b", [], []),
        ("A B", ["b"], ["b"]),
    ],
)
def test_the_node_is_given_no_more_copies_than_its_programs_need(joins, from_afar, from_lan):
    hub = with_own_joins(joins)

    def inward(iif):
        return [oif.interface for oif in hub.kernel.oifs[iif] if oif.inward and oif.carries(GROUP)]

    assert inward(UNSERVED) == from_afar
    assert inward(Iif("lan", None)) == from_lan
    assert [row["forwarder"] for row in hub.show("members")] == [bool(from_afar)]


def test_our_own_queries_are_answered_for_our_programs_where_another_router_forwards():
    hub = with_own_joins("a lan")
    hub.wait(10)
    assert [[each.group for each in report.records] for report in sent(hub, "a", Report)] == [[GROUP]]
    assert sent(hub, "lan", Report) == []


def test_those_answers_name_our_programs_sources_in_any_mode():
    hub, source = with_own_joins("a"), Source.parse("10.9.9.9")
    hub.router.set_own_joins([OwnJoin(GROUP, "a", 1, sources=(source,))])
    hub.wait(10)
    records = sent(hub, "a", Report)[-1].records
    assert {each.kind.name: each.sources for each in records} == {"IS_IN": {source}, "IS_EX": set()}


def bounded(*links):
    return tuple(InterfaceSettings(link, boundary=SCOPE if link in links else ()) for link in LINKS)


def rebound(hub, *links):
    hub.configure(interfaces=bounded(*links))
    hub.set_devices(*map(device, LINKS))


def test_joins_at_a_boundary_are_ignored_and_asked_for_again_when_it_goes():
    hub = Hub(start=100, interfaces=bounded())
    hub.wait(3)
    hub.report([GROUP, OTHER_GROUP])
    hub.router.set_own_joins([OwnJoin(GROUP, "lan", 2)])
    rebound(hub, "lan")
    hub.report([GROUP])
    assert hub.copies("b") == []
    assert hub.copies("b", OTHER_GROUP) == ["lan"]
    assert hub.counters["joins_at_boundary"] == 1
    assert hub.kernel.links.boundaries == {"lan": SCOPE}
    hub.wait(1)
    hub.igmp.clear()
    rebound(hub)
    assert hub.copies("b") == ["lan"]
    assert [link for _, link, _ in hub.igmp] == ["lan"]


@pytest.mark.parametrize("link", ["a", "b"], ids=["toward the parent", "toward the child"])
def test_no_join_crosses_a_boundary_between_routers(link):
    hub = Hub(start=100, interfaces=bounded(link))
    parent, child = hub.meet(A, pd=0), hub.meet(B, pd=9)
    hub.wait(1)
    for spoke in (parent, child):
        spoke.tell(Plan(PlanId(A, 1), ((A, 0, A),), ((A, 1),), ()), PlanInForce(PlanId(A, 1)))
    parent.accept(laid=1)
    child.attach(parent.branch[0])
    child.join(GROUP, OTHER_GROUP)
    assert parent.joined == {OTHER_GROUP}
    rebound(hub)
    assert parent.joined == {GROUP, OTHER_GROUP}


def test_a_flow_that_is_dropped_is_a_problem_until_it_ends_unless_it_was_meant_to_stay_near():
    hub, source, ssdp = Hub(), Source.parse("10.0.0.7"), Group.parse("239.255.255.250")
    first, second = (Drop(DropReason.TTL_EXPIRED, "lan", 1500, Flow(source, each)) for each in (GROUP, OTHER_GROUP))
    reasons = DropReason.TTL_EXPIRED, DropReason.BAD_SOURCE, DropReason.TOO_BIG
    chatter = [Drop(reason, "a", 1400, Flow(source, ssdp)) for reason in reasons]
    for drops in ([first], [first, second], [second, *chatter]):
        hub.router.notice_drops(drops)
    assert problems(hub) == [
        Listed("too_big_flows", interface="a", group=str(ssdp)),
        Listed("ttl_expired_flows", interface="lan", group=str(OTHER_GROUP)),
    ]
    assert hub.counters["ttl_expired_flows"] == 2
    assert "at most 1372 bytes" in hub.show("problems")[0]["text"]
    assert [hub.show("group", str(each))["ttl_expired_from"] for each in (GROUP, ssdp)] == [[], ["10.0.0.7"]]


@pytest.mark.parametrize(
    ("ours", "listed"), [((), [Listed("forwarder_boundary", interface="a", group=str(GROUP))]), (["a"], [])]
)
def test_members_whom_the_forwarders_boundary_cuts_off_are_named_by_a_router_that_has_none(ours, listed):
    hub = Hub(start=100, interfaces=bounded(*ours))
    forwarder = hub.meet(A)
    hub.report([GROUP, OTHER_GROUP], link="a")
    forwarder.tell(Boundary((Subnet(*SCOPE[0]),)))
    assert problems(hub) == listed


def test_a_forwarder_tells_of_its_boundary_only_on_that_link():
    hub = Hub(start=100, interfaces=bounded("a"))
    hub.wait(1)
    inside, outside = hub.meet(B), hub.meet(A)
    hub.wait(6)
    assert inside.take(Boundary) == []
    assert outside.last(Boundary) == Boundary((Subnet(*SCOPE[0]),))


def test_a_router_that_advertises_is_a_rival_until_its_hello_comes_or_it_falls_silent():
    hub = Hub(start=100)
    for link in ("a", "b"):
        hub.hear_igmp(igmp.encode(RouterAdvertisement(on_link(link, 9), 4, 2)), link)
    for seconds, links in ((1.9, []), (0.2, ["a", "b"]), (11.8, ["b"]), (0.2, [])):
        hub.wait(seconds)
        assert [row["interface"] for row in hub.show("problems")] == links
        if "a" in links:
            hub.meet(A)


def test_a_links_members_stay_installed_while_its_router_does_not_serve_it():
    hub = Hub(start=100)
    hub.wait(1)
    hub.report([GROUP])
    hub.wait(0.3)
    hub.stall(1)
    assert hub.copies("lo") == []
    assert {GROUP} in hub.kernel.sets.values()


def test_a_router_advertises_itself_at_once_after_a_second_and_then_at_the_query_interval():
    hub = Hub(start=100, hello_ms=1000, igmp_query_s=3, interfaces=(InterfaceSettings("lan"),))
    hub.wait(8)
    assert [time for time, _, data in hub.igmp if isinstance(igmp.decode(data), RouterAdvertisement)] == [
        100,
        101,
        104,
        107,
    ]


def advertise(hub, host, interval=20):
    hub.hear_igmp(igmp.encode(RouterAdvertisement(on_link("lan", host), interval, 2)))


def foreign(hub):
    return [row["address"] for row in hub.show("problems") if row["kind"] == "rival_router"]


def test_with_slow_hellos_a_foreign_router_has_3_5_intervals_to_say_hello_and_counts_for_that_much_longer():
    hub = Hub(start=100, hello_ms=2000, interfaces=(InterfaceSettings("lan"),))
    advertise(hub, 9, interval=5)
    for time, expected in ((106.9, []), (107.1, ["10.0.0.9"]), (121.9, ["10.0.0.9"]), (122.1, [])):
        hub.wait_until(time)
        assert foreign(hub) == expected


def test_a_foreign_router_is_answered_once_and_forgotten_when_it_says_that_it_stops():
    hub = Hub(start=100, interfaces=(InterfaceSettings("lan"),))
    hub.wait(1.5)
    hub.igmp.clear()
    for host in (8, 9, 8):
        advertise(hub, host)
        hub.wait(1.1)
    assert len(sent(hub, "lan", RouterAdvertisement)) == 2
    assert foreign(hub) == ["10.0.0.8", "10.0.0.9"]
    hub.hear_igmp(igmp.encode(RouterTermination(on_link("lan", 8))))
    assert foreign(hub) == ["10.0.0.9"]


def test_only_32_foreign_routers_are_kept_until_they_fall_silent():
    hub = Hub(start=100, hello_ms=500, interfaces=(InterfaceSettings("lan"),))
    for host in range(10, 45):
        advertise(hub, host, interval=1)
    advertise(hub, 10)
    hub.wait(2.1)
    assert hub.counters["rival_router"] == 32
    hub.wait(3)
    advertise(hub, 99)
    hub.wait(2.1)
    assert foreign(hub) == ["10.0.0.10", "10.0.0.99"]


def too_big(group, source="10.0.0.7", interface="a"):
    return Drop(DropReason.TOO_BIG, interface, 1400, Flow(Source.parse(source), group))


@pytest.mark.parametrize(("pause", "logged"), [(599, 1), (600, 2), (601, 2)])
def test_a_dropped_flow_that_returns_within_ten_minutes_is_listed_but_not_logged_again(pause, logged):
    hub = Hub(start=1000)
    for drops in ([too_big(GROUP)], []):
        hub.router.notice_drops(drops)
    hub.stall(pause)
    hub.router.notice_drops([too_big(GROUP)])
    assert hub.counters["too_big_flows"] == logged
    assert Listed("too_big_flows", interface="a", group=str(GROUP)) in problems(hub)


@pytest.mark.parametrize(
    ("drop", "advice"),
    [
        (too_big(GROUP), "at most 1372 bytes of UDP payload, clear DF"),
        (too_big(GROUP, interface="wan"), "too big for wan"),
        (too_big(Group.parse("ff05::1"), "fd00::7"), "at most 1352 bytes of UDP payload, have the sender fragment"),
        (too_big(GROUP, interface="lo"), "by lo, `mtu 1400`"),
        (too_big(GROUP)._replace(reason=DropReason.TTL_EXPIRED), "raise its multicast TTL"),
        (too_big(Group.parse("ff05::1"), "fd00::7")._replace(reason=DropReason.TTL_EXPIRED), "multicast hop limit"),
    ],
)
def test_the_advice_for_a_dropped_flow_suits_its_family_and_its_way(drop, advice):
    hub = Hub()
    hub.router.notice_drops([drop])
    assert advice in hub.show("problems")[0]["text"]


def test_the_tokens_of_advertisements_are_drawn_from_all_16_bits():
    hub = Hub()
    tokens = {each.token for link in LINKS for each in sent(hub, link, RouterAdvertisement)}
    assert len(tokens) == len(LINKS)
    assert max(tokens) >= 2**15


def test_only_the_groups_that_our_programs_have_newly_joined_or_left_are_logged():
    hub = Hub()
    hub.join(GROUP, OTHER_GROUP)
    hub.log.clear()
    hub.join(OTHER_GROUP, Group.parse("239.1.1.3"))
    assert hub.log == ["a program on this node joined 239.1.1.3", "a program on this node left 239.1.1.1"]


def test_our_own_query_for_one_group_is_answered_for_that_group_and_that_link_alone():
    hub = with_own_joins("")
    here = [OwnJoin(Group(GROUP + offset), "a", 3) for offset in (-1, 0, 1)]
    hub.router.set_own_joins([*here, *(OwnJoin(GROUP, elsewhere, 4) for elsewhere in ("0", "b", "c"))])
    hub.report([GROUP], left=[GROUP], link="a")
    assert [[each.group for each in report.records] for report in sent(hub, "a", Report)] == [[GROUP]]


def test_past_1024_dropped_flows_no_more_are_remembered():
    hub = Hub()
    hub.router.notice_drops(too_big(Group(GROUP + number)) for number in range(1, 1025))
    logged = hub.counters["too_big_flows"]
    for drops in ([too_big(GROUP)], [], [too_big(GROUP)]):
        hub.router.notice_drops(drops)
    assert hub.counters["too_big_flows"] == logged + 2


@pytest.mark.parametrize("order", [1, -1])
def test_of_twins_that_all_reach_containers_the_forwarder_itself_serves(order):
    hub = Hub(start=100)
    hub.set_devices()
    hub.set_devices(*(device(link)._replace(port=7, reaches_guests=True) for link in ("lan", "a", "b")[::order]))
    hub.wait(0.95)
    assert hub.kernel.links.twins == {"a": "lan", "b": "lan"}


def test_a_group_shows_the_senders_whose_ttl_ran_out_and_none_of_other_drops_or_groups():
    hub = Hub()
    expired = [too_big(Group(GROUP + n), f"10.0.0.{8 + n}")._replace(reason=DropReason.TTL_EXPIRED) for n in (-1, 0, 1)]
    hub.router.notice_drops([*expired, too_big(GROUP, "10.0.0.1")])
    assert hub.show("group", str(GROUP))["ttl_expired_from"] == ["10.0.0.8"]
