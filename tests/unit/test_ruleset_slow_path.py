"""Copies that pass through the IP layer: those too big for a link, and those for programs on this node."""

import pytest

from coretree.protocol.mfib.entries import Oif
from support.netfilter.packets import frame, group_mac
from support.rules_bench import (
    IFINDEXES,
    V4,
    V6,
    RulesBench,
    branch_from,
    branch_to,
    copies,
    delivered,
    device,
    hosts_on,
    interfaces,
    labelled,
    own_mac,
    programs_on,
)

NARROW = {"b": 1400, "lan2": 1300}
either_family = pytest.mark.parametrize("ip", [V4, V6], ids=["IPv4", "IPv6"])


def narrow_bench(ip, **options):
    bench = RulesBench(ip, NARROW, **options)
    bench.install({branch_from("a"): [Oif("lan2"), Oif("lan"), branch_to("b")], hosts_on("lo"): [branch_to("b")]})
    return bench


@either_family
def test_a_packet_leaves_whole_by_the_links_that_it_fits(ip):
    bench = narrow_bench(ip)
    ways = {size: interfaces(bench.from_router("a", length=size).sent) for size in (1300, 1301, 1400, 1401, 1500)}
    assert ways == {1300: ["lan2", "lan", "b"], 1301: ["lan", "b"], 1400: ["lan", "b"], 1401: ["lan"], 1500: ["lan"]}


@pytest.mark.parametrize("mtu", [1280, 1281, 1499])
def test_a_packet_is_either_sent_whole_or_fragmented_on_each_side_of_the_mtu(mtu):
    bench = RulesBench(V4, {"b": mtu})
    bench.install({branch_from("a"): [branch_to("b")]})
    fitting, longer = (bench.from_router("a", length=length) for length in (mtu, mtu + 1))
    assert copies(fitting.sent) == copies(longer.fragmented) == [labelled("b")]
    assert fitting.fragmented == longer.sent == longer.oversize == []


@either_family
def test_one_that_is_longer_than_any_link_is_many_and_is_left_to_the_device_to_cut_up(ip):
    outcome = narrow_bench(ip).from_router("a", length=1501)
    assert interfaces(outcome.oversize) == ["lan2", "lan", "b"]
    assert outcome.counted == {}


@pytest.mark.parametrize(("length", "ttl"), [(1401, 2), (1500, 255)])
def test_ipv4_is_fragmented_and_the_fragments_are_addressed_as_the_whole_would_be(length, ttl):
    bench = narrow_bench(V4)
    outcome = bench.from_router("a", length=length, ttl=ttl)
    assert copies(outcome.fragmented) == [delivered("lan2", V4.group, ttl - 1), labelled("b", ttl - 1)]
    assert [packet.mark for _, packet in (*outcome.fragmented, *outcome.sent)] == [0, 0, 0]
    assert outcome.oversize == outcome.local == outcome.other_host == []
    assert outcome.counted == {}
    assert {ifindex for ifindex, *_ in bench.elements("delivered")} == {IFINDEXES["lan"], IFINDEXES["lan2"]}


def test_each_branch_on_a_narrow_link_has_its_own_fragments():
    bench, second = RulesBench(V4, NARROW), branch_to("a")._replace(interface="b")
    bench.install({branch_from("a"): [branch_to("b"), second]})
    sources = [each.source for each in copies(bench.from_router("a", length=1450).fragmented)]
    assert sources == [branch_to("b").label, second.label]


def test_marks_stay_in_their_range_and_a_new_branch_never_gets_one_that_a_waiting_copy_may_bear():
    bench, marks = RulesBench(V4, NARROW, lets_rules_clear_df=False), set()
    for number in range(20):
        bench.install({branch_from("a"): [branch_to("b")._replace(label=bytes([0xC6, 0, 0, 0, 0, number]))]})
        marks |= {packet.mark for packet in bench.from_router("a", length=1450).other_host}
    assert len(marks) == 20
    assert all(0xC6000000 <= mark <= 0xC7FFFFFF for mark in marks)


@either_family
def test_one_that_may_not_be_fragmented_is_counted_noted_and_offered_to_the_device_all_the_same(ip):
    bench = narrow_bench(ip)
    outcome = bench.from_router("a", length=1301, df=True)
    assert outcome.fragmented == []
    assert copies(outcome.oversize) == [delivered("lan2", ip.group)]
    assert outcome.counted == {"data_too_big": 1}
    assert list(bench.elements("too_big")) == [(IFINDEXES["lan2"], *ip.flow)]
    assert list(bench.elements("delivered")) == [(IFINDEXES["lan"], *ip.flow)]
    assert interfaces(outcome.answered) == (["lan2"] if ip is V6 else [])


@either_family
def test_what_just_fits_a_narrow_link_counts_as_delivered_and_so_does_a_segmented_send_on_the_widest(ip):
    bench = narrow_bench(ip)
    for length in (1300, 3000):
        bench.from_router("a", length=length)
    assert bench.elements("delivered") == {(IFINDEXES["lan2"], *ip.flow): 1, (IFINDEXES["lan"], *ip.flow): 2}


def test_an_ipv6_sender_is_answered_ten_times_a_second_at_most():
    bench = narrow_bench(V6)
    for bench.kernel.now in (0, 1):
        assert sum(len(bench.from_router("a", length=1301).answered) for _ in range(15)) == 10


@either_family
def test_a_program_that_sends_more_by_the_loopback_than_any_link_takes_is_noted(ip):
    bench = narrow_bench(ip)
    bench.install({hosts_on("lo"): [branch_to("a")]})
    assert bench.from_program("lo", length=1500).counted == {}
    assert bench.from_program("lo", length=1501).counted == {"data_too_big": 1}
    assert list(bench.elements("too_big")) == [(IFINDEXES["lo"], *ip.flow)]


def test_where_a_rule_may_not_clear_df_the_daemon_gets_the_copy_and_its_fragments_leave_by_the_mark():
    bench = narrow_bench(V4, lets_rules_clear_df=False)
    outcome = bench.from_router("a", length=1450)
    assert outcome.fragmented == outcome.local == []
    marks = [packet.mark for packet in outcome.other_host]
    # Copies may wait for the daemon while the table is replaced.
    bench.replace_table()
    assert [bench.ruleset.ipv4_slow_paths.narrow_link(mark) for mark in marks] == [
        device("lan2", 1300),
        device("b", 1400),
    ]
    assert bench.ruleset.ipv4_slow_paths.narrow_link(max(marks) + 1) is None
    assert bench.ruleset.ipv4_slow_paths.narrow_link(min(marks) - 1) is None
    fragment = frame(group_mac("224.0.0.0"), own_mac("b"), V4.packet(ttl=7))
    assert copies(bench.kernel.send("b", fragment, marks[1]).sent) == [labelled("b")]
    assert bench.kernel.send("b", fragment, marks[0]).sent == []
    bench.install({})
    assert bench.ruleset.ipv4_slow_paths.narrow_link(marks[1]) is None
    assert bench.kernel.send("b", fragment, marks[1]).sent == []


@either_family
@pytest.mark.parametrize("name", ["lan", "lo"])
@pytest.mark.parametrize("lets_rules_clear_df", [True, False])
def test_a_program_gets_a_packet_as_if_by_the_interface_that_it_joined_on(ip, name, lets_rules_clear_df):
    bench = RulesBench(ip, lets_rules_clear_df=lets_rules_clear_df)
    bench.install({branch_from("a"): [programs_on(name)]})
    for ttl in (2, 3, 64, 255):
        outcome = bench.from_router("a", ttl=ttl)
        assert [(each.interface, each.ttl) for each in copies(outcome.local)] == [(name, ttl - 1)]
        assert outcome.sent == outcome.other_host == []
        assert outcome.counted == {}
    assert bench.elements("delivered") == {(IFINDEXES["lo"], *ip.flow): 4}


@either_family
def test_the_ip_layer_has_no_hooks_until_they_are_needed(ip):
    bench = RulesBench(ip)
    bench.install({branch_from("a"): [Oif("lan"), branch_to("b")]})
    assert [name for name, table in bench.kernel.tables.items() if table.hooks] == ["netdev"]


@either_family
def test_the_ip_layers_hooks_come_before_connection_tracking_and_leave_other_packets_alone(ip):
    bench = RulesBench(ip)
    bench.install({branch_from("a"): [programs_on("lan")]})
    priorities = [int(priority) for *_, priority in bench.kernel.tables["ip" if ip is V4 else "ip6"].hooks.values()]
    # NF_IP_PRI_CONNTRACK_DEFRAG
    assert max(priorities) < -400
    assert [each.ttl for each in copies(bench.from_host("lan").local)] == [8]
