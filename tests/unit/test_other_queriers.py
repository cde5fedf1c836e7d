"""Beside queriers that are older or erratic, and switches that find routers only by their queries."""

import pytest

from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire.addresses import IPV4, IPV6, Address, Group, Prefix, Source
from coretree.wire.group_codecs import CODECS, family_of
from coretree.wire.group_management import GroupRecord, Query, RecordType, Report
from support.by_hand import igmp_packet, mld_packet
from support.hub import Hub, all_in, device

OWN = {IPV4: Address.parse("10.0.0.5"), IPV6: Address.parse("fe80::5")}
LOWER = {IPV4: Address.parse("10.0.0.2"), IPV6: Address.parse("fe80::2")}
HOST = {IPV4: Address.parse("10.0.0.9"), IPV6: Address.parse("fe80::9")}
GROUP = {IPV4: Group.parse("239.1.1.1"), IPV6: Group.parse("ff35::1")}
BY_SOURCE = (*all_in("source"), all_in("source")[0]._replace(prefix=Prefix(Address.parse("ff35::"), 16)))
both_families = pytest.mark.parametrize("family", [IPV4, IPV6], ids=str)


def lan(**settings):
    hub = Hub(start=100, **settings)
    hub.set_devices(device("lan")._replace(link_local=OWN[IPV6]))
    hub.wait(2)
    hub.igmp.clear()
    return hub


def hear(hub, message):
    hub.hear_igmp(CODECS[message.sender.family].encode(message))


def query(hub, sender, interval=10, robustness=2, version=3):
    hear(hub, Query(sender, Group(0), 2.0, interval, robustness, version=version))


def join_as_older_host(hub, family, version=2):
    if family is IPV4:
        hub.hear_igmp(igmp_packet(bytes([0x16 if version == 2 else 0x12, 0, 0, 0]) + GROUP[IPV4].packed))
    else:
        hub.hear_igmp(mld_packet(bytes([131]) + bytes(7) + GROUP[IPV6].packed, str(GROUP[IPV6])))


def queries(hub, family):
    sent = (CODECS[family].decode(data) for _, _, data in hub.igmp if family_of(data) is family)
    return [each for each in sent if isinstance(each, Query)]


@pytest.mark.parametrize(
    ("family", "querier", "version", "protocol"),
    [
        (IPV4, "10.0.0.2", 2, "IGMPv2"),
        (IPV4, "10.0.0.2", 1, "IGMPv1"),
        (IPV4, "10.0.0.200", 2, "IGMPv2"),
        (IPV4, "0.0.0.0", 2, "IGMPv2"),
        (IPV6, "fe80::2", 2, "MLDv1"),
    ],
)
def test_an_older_querier_is_named_for_a_join_that_has_lost_its_source(family, querier, version, protocol):
    hub = lan(groups=BY_SOURCE)
    join_as_older_host(hub, family, version)
    assert hub.problems_of("join_without_source")[0]["text"].startswith(f"{HOST[family]} on lan")
    for _ in range(2):
        query(hub, Address.parse(querier), version=version)
    join_as_older_host(hub, family, version)
    (problem,) = hub.problems_of("join_without_source")
    assert problem["address"] == querier
    assert f"the querier at {querier}" in problem["text"] and protocol in problem["text"]
    assert str(HOST[family]) not in problem["text"]
    assert hub.logged(f"on lan speak {protocol}, which has no sources") == 1


def test_the_host_is_to_blame_again_once_the_older_querier_has_been_gone_for_260_s():
    hub = lan(groups=BY_SOURCE)
    query(hub, LOWER[IPV4], version=2)
    for seconds, blamed in ((259, "10.0.0.2"), (2, None)):
        hub.wait(seconds)
        join_as_older_host(hub, IPV4)
        assert [problem["address"] for problem in hub.problems_of("join_without_source")] == [blamed]


def test_this_routers_own_older_version_is_named_too():
    hub = lan(groups=BY_SOURCE, interfaces=(InterfaceSettings("lan", igmp_version=2),))
    join_as_older_host(hub, IPV4)
    assert "this router's igmp_version" in hub.problems_of("join_without_source")[0]["text"]


@both_families
@pytest.mark.parametrize(("slow", "quick"), [((125, 2), (10, 2)), ((36, 7), (36, 1))], ids=["interval", "robustness"])
def test_queries_that_alternate_give_a_dead_member_the_shorter_membership_interval(family, slow, quick):
    hub = lan()
    hear(hub, Report(HOST[family], [GroupRecord(RecordType.IS_EX, GROUP[family])]))
    for timing in [slow, quick] * 10:
        query(hub, LOWER[family], *timing)
        hub.wait(1)
    # RFC 3376, 8.4, counted from the first quick query, 19 s ago.
    assert hub.show("members")[0]["expires_s"] == quick[0] * quick[1] + 2 - 19


def test_a_dead_source_gains_no_more_while_a_live_one_is_reported():
    hub, dead, live = lan(), Source.parse("10.9.0.1"), Source.parse("10.9.0.2")
    hear(hub, Report(HOST[IPV4], [GroupRecord(RecordType.IS_IN, GROUP[IPV4], frozenset([dead]))]))
    for interval in [125, 10] * 10:
        query(hub, LOWER[IPV4], interval)
        hear(hub, Report(HOST[IPV4], [GroupRecord(RecordType.IS_IN, GROUP[IPV4], frozenset([live]))]))
    hub.wait(2 * 125 + 1)
    hear(hub, Report(HOST[IPV4], [GroupRecord(RecordType.IS_IN, GROUP[IPV4], frozenset([live]))]))
    hub.wait(2)
    assert hub.show("members")[0]["sources"] == [str(live)]


@pytest.mark.parametrize(("family", "switches"), [(IPV4, "224.0.0.106"), (IPV6, "ff02::6a")], ids=str)
def test_a_router_that_is_not_the_querier_still_shows_itself_by_a_query_that_no_host_answers(family, switches):
    hub = lan()
    query(hub, LOWER[family], interval=120)
    hub.wait(30)
    assert [(each.sender, str(each.group)) for each in queries(hub, family)] == [(OWN[family], switches)] * 3
    assert {each.interval for each in queries(hub, family)} == {120}


def test_another_routers_such_query_does_not_make_it_the_querier():
    hub = lan()
    hear(hub, Query(LOWER[IPV4], Group.parse("224.0.0.106"), 2.0, 10, 3, suppress=True))
    assert hub.show("interfaces")[0]["querier"] == str(OWN[IPV4])


def test_with_no_ipv4_address_it_queries_from_0_0_0_0_until_any_router_with_one_does():
    hub = Hub(start=100)
    unnumbered = {"addresses": (Prefix(OWN[IPV6], 64),), "link_local": OWN[IPV6], "always_speaks_igmp": True}
    hub.set_devices()
    hub.igmp.clear()
    hub.set_devices(device("lan")._replace(**unnumbered))
    assert [str(each.sender) for each in queries(hub, IPV4)] == ["0.0.0.0", "255.255.255.254"]
    hub.igmp.clear()
    query(hub, Address.parse("223.255.255.1"))
    hub.wait(15)
    assert {str(each.group) for each in queries(hub, IPV4)} == {"224.0.0.106"}
