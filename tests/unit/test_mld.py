"""MLD's packets and a router's queries, with scapy's own implementation as the other side."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers import inet6

from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire import mld
from coretree.wire.addresses import Address, Group, Source
from coretree.wire.codec import MalformedError
from coretree.wire.group_management import GroupRecord, Query, RecordType, Report
from support.hub import Hub, device

HOST, GROUP, SOURCE = Address.parse("fe80::9"), Group.parse("ff05::1:1"), Source.parse("fd00::2")


def in_ipv6(message, **header):
    alert = inet6.IPv6ExtHdrHopByHop(options=[inet6.RouterAlert()])
    return bytes(inet6.IPv6(**{"src": "fe80::9", "dst": "ff02::16", "hlim": 1, **header}) / alert / message)


def allowing():
    return inet6.ICMPv6MLReport2(records=[inet6.ICMPv6MLDMultAddrRec(rtype=5, dst="ff05::1:1", sources=["fd00::2"])])


@pytest.mark.parametrize(
    ("message", "meaning"),
    [
        (inet6.ICMPv6MLReport(mladdr="ff05::1:1"), Report(HOST, [GroupRecord(RecordType.IS_EX, GROUP)], 2)),
        (inet6.ICMPv6MLDone(mladdr="ff05::1:1"), Report(HOST, [GroupRecord(RecordType.TO_IN, GROUP)], 2)),
        (allowing(), Report(HOST, [GroupRecord(RecordType.ALLOW, GROUP, frozenset([SOURCE]))])),
        (inet6.ICMPv6MLQuery(mrd=2500), Query(HOST, 0, 2.5, version=2)),
        # RFC 3810, 5.1.3: (0x001 | 0x1000) << (1 + 3) milliseconds.
        (
            inet6.ICMPv6MLQuery2(mrd=0x9001, mladdr="ff05::1:1", S=1, QRV=2, QQIC=125, sources=["fd00::2"]),
            Query(HOST, GROUP, 65.552, 125, 2, True, (SOURCE,)),
        ),
        # It must not pass for a join of an IPv4 group.
        (inet6.ICMPv6MLReport(mladdr="::239.1.1.1"), None),
        (inet6.ICMPv6EchoRequest(), None),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_others_write_is_understood(message, meaning):
    assert mld.decode(in_ipv6(message)) == meaning


def test_scapy_reads_our_query_and_agrees_on_its_checksum():
    read = inet6.IPv6(mld.encode(Query(HOST, GROUP, 1.5, 10, 3, False, (SOURCE,))))
    query = read[inet6.ICMPv6MLQuery2]
    assert read.src == "fe80::9"
    assert read.dst == "ff05::1:1"
    assert read.hlim == 1
    assert inet6.RouterAlert in read
    assert query.mrd == 1500
    assert query.mladdr == "ff05::1:1"
    assert query.QRV == 3
    assert query.QQIC == 10
    assert query.sources == ["fd00::2"]
    sent, query.cksum = query.cksum, None
    assert inet6.IPv6(bytes(read))[inet6.ICMPv6MLQuery2].cksum == sent


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (in_ipv6(allowing(), hlim=2), "hop limit"),
        (in_ipv6(allowing(), src="fd00::9"), "link-local"),
        (in_ipv6(allowing())[:-1], "cut short"),
        (in_ipv6(allowing())[:-1] + b"\3", "checksum"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_rfc_3810_forbids_is_malformed(packet, reason):
    with pytest.raises(MalformedError, match=reason):
        mld.decode(packet)


def test_a_report_from_the_unspecified_address_is_ignored():
    assert mld.decode(in_ipv6(allowing(), src="::")) is None


@given(st.sampled_from([130, 131, 132, 143, 151, 152, 153]), st.binary(max_size=80))
def test_any_body_is_malformed_or_ignored_or_from_its_sender(kind, body):
    with contextlib.suppress(MalformedError):
        message = mld.decode(in_ipv6(inet6.ICMPv6Unknown(type=kind, msgbody=body)))
        assert message is None or message.sender == HOST


def hub_on_a_lan(mtu=1500, **settings):
    hub = Hub(interfaces=(InterfaceSettings("lan", **settings),))
    hub.set_devices(device("lan", mtu)._replace(link_local=Address.parse("fe80::5")))
    hub.wait(2)
    return hub


def queries(hub):
    packets = [inet6.IPv6(data) for _, _, data in hub.igmp if data[0] >> 4 == 6]
    return [packet for packet in packets if packet.lastlayer().type == 130]


# RFC 3810, 8.1: a query's length tells its version.
@pytest.mark.parametrize(("settings", "length"), [({}, 28), ({"mld_version": 2}, 28), ({"mld_version": 1}, 24)])
def test_a_router_queries_in_the_version_that_is_set(settings, length):
    assert {len(query.lastlayer()) for query in queries(hub_on_a_lan(**settings))} == {length}


# RFC 3810, 5.1.10 works out the 89. Before the sources come 40 bytes of IPv6, 8 of Router Alert and 28 of the query.
@pytest.mark.parametrize(("mtu", "most"), [(1500, 89), (1280, 75)])
def test_a_query_for_many_sources_is_split_to_fit_the_link(mtu, most):
    hub = hub_on_a_lan(mtu)
    sources = [f"fd00::{number:x}" for number in range(1, 101)]
    for kind in (RecordType.ALLOW, RecordType.BLOCK):
        record = inet6.ICMPv6MLDMultAddrRec(rtype=kind, dst="ff05::1:1", sources=sources)
        hub.igmp.clear()
        hub.hear_igmp(in_ipv6(inet6.ICMPv6MLReport2(records=[record])))
    hub.wait(0.1)
    assert [query.sources for query in queries(hub)] == [sources[:most], sources[most:]]
