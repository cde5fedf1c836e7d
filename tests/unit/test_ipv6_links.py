"""Neighbours and hosts on links that have IPv6, alone or beside IPv4."""

import zlib

import pytest

from coretree.protocol.adjacency.interface import control_family
from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire import mld, packet
from coretree.wire.addresses import IPV4, IPV6, Address, Group, Prefix
from coretree.wire.group_management import GroupRecord, Query, RecordType, Report, RouterAdvertisement
from coretree.wire.messages import LinkLocal, Subnet, Subnet6
from support.hub import GROUP, A, Hub, device, on_link

OURS, THEIRS, HOST = (Address.parse(f"fe80::{end}") for end in (5, 9, 99))
GROUP6, SUBNET6 = Group.parse("ff05::1:1"), Prefix(Address.parse("fd00:9::"), 64)
DUAL = device("a")._replace(link_local=OURS)
IPV6_ONLY = DUAL._replace(addresses=(Prefix(OURS, 64),))


def hub_on(link):
    hub = Hub(start=100, interfaces=(InterfaceSettings("a"),))
    hub.set_devices()
    hub.set_devices(link)
    return hub


def problems(hub, kind):
    return [row for row in hub.show("problems") if row["kind"] == kind]


def report(hub, kind, *groups):
    hub.hear_igmp(mld.encode(Report(HOST, [GroupRecord(RecordType[kind], group) for group in groups])), "a")


def members(hub):
    return [row["group"] for row in hub.show("members")]


@pytest.mark.parametrize(
    ("link", "source", "aliased", "known_as"),
    [
        (IPV6_ONLY, "fe80::9", False, ["fe80::9"]),
        (IPV6_ONLY, "fe80::9", True, ["10.1.0.9"]),
        (IPV6_ONLY, "fd00::9", False, []),
        (DUAL, "fe80::9", False, ["fe80::9"]),
        (DUAL, "fe80::9", True, []),
    ],
)
def test_over_ipv6_a_router_is_known_by_its_link_local_address_or_its_alias(link, source, aliased, known_as):
    hub = hub_on(link)
    a = hub.spoke(A)
    data = packet.with_alias(a.hello(), a.address) if aliased else a.hello()
    assert hub.router.receive_control("a", Address.parse(source), data) is bool(known_as)
    assert [row["address"] for row in hub.show("neighbors")] == known_as


@pytest.mark.parametrize(
    ("link", "source", "families"),
    [
        (DUAL, THEIRS, [IPV4, IPV6]),
        (DUAL, on_link("a", 9), [IPV4]),
        (device("a"), THEIRS, [IPV4]),
        (IPV6_ONLY, THEIRS, [IPV6]),
    ],
)
def test_only_a_dual_stack_interface_that_hears_ipv6_repeats_its_packets_over_it(link, source, families):
    hub = hub_on(link)
    hub.router.receive_control("a", source, hub.spoke(A).hello())
    assert [control_family(link, data) for _, data in hub.router.step().control] == families


def test_neighbours_are_told_our_link_local_address_once_ipv6_is_in_use_and_then_whenever_it_changes():
    hub = hub_on(DUAL)
    a = hub.meet(A)
    assert a.take(LinkLocal) == []
    report(hub, "TO_EX", GROUP6)
    for address in (OURS, HOST, OURS, None, None):
        hub.set_devices(DUAL._replace(link_local=address))
    assert a.take(LinkLocal) == [LinkLocal(address, on_link("a", 5)) for address in (OURS, HOST, OURS, 0)]


def test_an_interface_without_ipv4_is_told_from_others_by_its_name_and_address():
    a = hub_on(IPV6_ONLY).meet(A)
    assert a.last(LinkLocal) == LinkLocal(OURS, zlib.crc32(b"a" + OURS.packed))


@pytest.mark.parametrize(
    ("link", "told", "gateways"),
    [
        (DUAL, "fe80::9", {"9.0.0.0/8": "10.1.0.9", "fd00:9::/64": "fe80::9"}),
        (IPV6_ONLY, "fe80::9", {"9.0.0.0/8": "fe80::9", "fd00:9::/64": "fe80::9"}),
        (DUAL, "fd00::9", {"9.0.0.0/8": "10.1.0.9"}),
        (DUAL, "169.254.0.9", {"9.0.0.0/8": "10.1.0.9"}),
        (device("a"), "fe80::9", {"9.0.0.0/8": "10.1.0.9"}),
    ],
)
def test_an_ipv6_route_needs_a_link_local_address_at_both_ends(link, told, gateways):
    hub = hub_on(link)
    a = hub.meet(A)
    a.offer(A, 0)
    a.advertise(subnets=(Subnet(9 << 24, 8),), subnets6=(Subnet6(*SUBNET6),))
    version = hub.router.routes_version
    a.tell(LinkLocal(Address.parse(told), 1))
    assert hub.router.routes_version != version
    assert {str(subnet): str(hop.gateway) for subnet, hop in hub.router.unicast_routes().items()} == gateways
    assert len(problems(hub, "no_ipv6_next_hop")) == 2 - len(gateways)


@pytest.mark.parametrize(("beside", "joined"), [("ff02::2", []), ("ff02::1", ["ff05::2"]), ("ff02::3", ["ff05::2"])])
def test_the_site_routers_group_that_a_routers_kernel_joins_by_itself_is_ignored(beside, joined):
    hub = hub_on(DUAL)
    report(hub, "IS_EX", *map(Group.parse, (beside, "ff05::1", "ff05::2", "ff05::3")))
    assert members(hub) == ["ff05::1", *joined, "ff05::3"]


def test_an_interface_that_loses_ipv6_loses_those_members_alone_and_ignores_mld():
    hub = hub_on(DUAL)
    hub.report([GROUP], link="a")
    report(hub, "TO_EX", GROUP6)
    hub.set_devices(DUAL._replace(link_local=HOST))
    assert members(hub) == ["239.1.1.1", "ff05::1:1"]
    hub.set_devices(device("a"))
    report(hub, "TO_EX", GROUP6)
    assert members(hub) == ["239.1.1.1"]


@pytest.mark.parametrize("address", [Address(OURS - 1), Address(OURS + 1)])
def test_mld_starts_afresh_from_a_new_link_local_address(address):
    hub = hub_on(DUAL)
    hub.igmp.clear()
    hub.set_devices(DUAL._replace(link_local=address))
    assert [mld.decode(data).sender for *_, data in hub.igmp] == [address] * 2


@pytest.mark.parametrize(
    ("kind", "claims", "tells", "reported"),
    [("IS_EX", True, False, 1), ("TO_EX", True, False, 0), ("IS_EX", False, False, 0), ("IS_EX", True, True, 0)],
)
def test_a_forwarder_without_ipv6_is_a_problem_once_members_answer_a_query(kind, claims, tells, reported):
    hub = hub_on(DUAL)
    a = hub.meet(A)
    a.forwarder = claims
    a.greet()
    if tells:
        a.tell(LinkLocal(THEIRS, 1))
    report(hub, kind, GROUP6)
    assert len(problems(hub, "forwarder_lacks_ipv6")) == reported


def test_an_older_mld_router_is_named_by_mlds_own_version():
    hub = hub_on(DUAL)
    hub.hear_igmp(mld.encode(Query(THEIRS, Group(0), 10, version=2)), "a")
    (problem,) = problems(hub, "older_mld_router")
    assert "set mld_version = 1 on a" in problem["text"]


@pytest.mark.parametrize(("link", "reported"), [(DUAL, 0), (IPV6_ONLY, 1)])
def test_a_foreign_router_is_reported_in_the_links_first_family_alone(link, reported):
    hub = hub_on(link)
    hub.hear_igmp(mld.encode(RouterAdvertisement(THEIRS, 20, 2)), "a")
    hub.wait(2.1)
    assert len(problems(hub, "rival_router")) == reported
