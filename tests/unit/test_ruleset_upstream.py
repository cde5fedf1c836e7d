"""The rules for an interface on which the router is a host in another network. Here that is lan."""

import pytest

from coretree.protocol.mfib.entries import Oif
from support.netfilter.packets import ICMP6, IGMP, group_mac, mac
from support.rules_bench import (
    HOST_MAC,
    V4,
    V6,
    Copy,
    branch_from,
    branch_to,
    copies,
    delivered,
    hosts_on,
    interfaces,
    labelled,
    own_mac,
)

THEIR_LABEL, THEIR_DELIVERY = mac("c6:12:34:56:78:9a"), mac("c2:7e:ee:01:02:03")
OIFS = {hosts_on("lan"): [branch_to("b")], branch_from("a"): [Oif("lan"), Oif("lan2")]}


def border(new_bench, ip, **options):
    made = new_bench(ip, **options)
    made.install(OIFS, upstreams={"lan": made.groups("asked", ip.group)})
    return made


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def bench(request, new_bench):
    return border(new_bench, request.param)


@pytest.mark.parametrize("source", [HOST_MAC, THEIR_LABEL, THEIR_DELIVERY], ids=["host", "label", "delivery"])
def test_only_what_was_asked_for_is_taken_in_whatever_its_source_mac(bench, source):
    for destination in (group_mac(bench.ip.group), own_mac("lan")):
        assert copies(bench.receive("lan", destination, source).sent) == [labelled("b")]
        unasked = bench.receive("lan", destination, source, group=bench.ip.other_group)
        assert not unasked.sent
        assert unasked.counted == {"data_not_forwarder": 1}


@pytest.mark.parametrize("destination", ["02:00:00:00:00:77", "c2:7f:00:00:00:01"], ids=["labelled", "numbered"])
def test_frames_between_the_other_networks_routers_are_not_for_us(bench, destination):
    assert not bench.receive("lan", mac(destination), THEIR_LABEL).sent


def test_what_is_sent_out_bears_the_interfaces_own_mac_and_is_not_taken_in_again(bench):
    group = bench.ip.group
    assert copies(bench.from_router("a").sent) == [
        Copy("lan", group_mac(group), own_mac("lan"), 7),
        delivered("lan2", group),
    ]
    assert list(bench.elements("delivered").values()) == [1, 1]
    for ours in ("lan", "lan2"):
        assert not bench.receive("lan", group_mac(group), own_mac(ours)).sent


@pytest.mark.nftables_only
def test_fragments_bear_it_too(new_bench):
    bench = border(new_bench, V4, mtus={"lan": 1400})
    outcome = bench.from_router("a", length=1450)
    assert copies(outcome.fragmented) == [Copy("lan", group_mac(V4.group), own_mac("lan"), 7)]
    assert interfaces(outcome.sent) == ["lan2"]


def test_a_report_leaves_and_is_not_routed(bench):
    report = {"protocol": IGMP, "data": b"\x16"} if bench.ip is V4 else {"protocol": ICMP6, "data": b"\x83"}
    assert interfaces(bench.from_program("lan", **report).sent) == ["lan"]


def test_an_interface_that_is_upstream_no_longer_is_as_any_other(bench):
    bench.install(OIFS)
    assert copies(bench.from_router("a").sent)[0] == delivered("lan", bench.ip.group)
    assert not bench.receive("lan", group_mac(bench.ip.group), THEIR_DELIVERY).sent
    assert copies(bench.from_host("lan", group=bench.ip.other_group).sent) == [labelled("b")]


def test_through_a_port_that_filters_macs_other_routers_deliveries_are_still_not_routed(bench):
    bench.install(OIFS, mac_filtered=frozenset(["lan"]))
    group = group_mac(bench.ip.group)
    assert copies(bench.from_router("a").sent)[0] == Copy("lan", group, own_mac("lan"), 7)
    assert not any(bench.receive("lan", group, source).sent for source in (THEIR_DELIVERY, own_mac("lan")))
    assert copies(bench.from_host("lan").sent) == [labelled("b")]
