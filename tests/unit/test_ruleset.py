"""Where the rules send a packet, by docs/internals/data-plane.md. They run in a model of the kernel.

The tests that use `new_bench`, here and in the files beside this, hold the data plane `user` to the same.
"""

import re

import pytest

from coretree.protocol.mfib.entries import ANY_LENGTH, UNSERVED, Oif, SourceFilters
from coretree.wire.addresses import Address, Group, GroupSpan
from support.netfilter.packets import ICMP6, IGMP, frame, group_mac, mac
from support.rules_bench import (
    HOST_MAC,
    IFINDEXES,
    LEASE_MS,
    MOST_SENDERS,
    V4,
    V6,
    Copy,
    RulesBench,
    branch_from,
    branch_to,
    copies,
    delivered,
    delivery_mac,
    hosts_on,
    interfaces,
    labelled,
    own_mac,
)

LOOKS_LIKE_A_LABEL = mac("c6:12:34:56:78:9a")


@pytest.fixture(params=[V4, V6], ids=["IPv4", "IPv6"])
def ip(request):
    return request.param


@pytest.fixture
def bench(ip, new_bench):
    """What comes from the router on a, or from a host or program, goes to the router on b."""
    made = new_bench(ip)
    made.install({iif: [branch_to("b")] for iif in (branch_from("a"), hosts_on("lan"), hosts_on("lo"))})
    return made


def group_management(ip, kind):
    return {"protocol": IGMP if ip is V4 else ICMP6, "data": bytes([kind])}


def say_hello(bench, name):
    return bench.from_program(name, group=bench.ip.all_routers, port=7373, ttl=1)


# Between routers


def test_a_labelled_frame_is_copied_to_each_oif_and_ends_here(bench, ip):
    bench.install({branch_from("a"): [Oif("lan"), branch_to("b"), Oif("lan2")]})
    outcome = bench.from_router("a")
    assert copies(outcome.sent) == [delivered("lan", ip.group), labelled("b"), delivered("lan2", ip.group)]
    assert outcome.local == []
    assert outcome.counted == {}


@pytest.mark.parametrize("once_in_ms", [0, 250])
@pytest.mark.parametrize("iif", [branch_from("lan"), hosts_on("lan")], ids=["from a router", "from a host"])
def test_the_last_oif_is_given_the_packet_itself_which_saves_a_copy(ip, iif, once_in_ms):
    oifs = [Oif("lan2", once_in_ms=once_in_ms), *(branch_to(name, once_in_ms=once_in_ms) for name in "ab")]
    sending = re.findall(r'(dup|fwd) to "0*(\d+)"', "\n".join(RulesBench(ip).install({iif: oifs})))
    verbs = {(verb, int(ifindex)) for verb, ifindex in sending}
    assert verbs == {("dup", IFINDEXES["lan2"]), ("dup", IFINDEXES["a"]), ("fwd", IFINDEXES["b"])}


def test_a_label_that_was_given_on_another_interface_is_the_wrong_way(bench):
    outcome = bench.receive("lan", own_mac("lan"), branch_from("a").label)
    assert outcome.sent == outcome.local == []
    assert outcome.counted == {"data_wrong_way": 1}


def test_every_ttl_is_lowered_by_one(bench):
    lowered = {ttl: copies(bench.from_router("a", ttl=ttl).sent) for ttl in range(2, 256)}
    assert lowered == {ttl: [labelled("b", ttl - 1)] for ttl in range(2, 256)}


def test_the_checksum_is_mended_whether_or_not_it_carries(new_bench):
    bench = new_bench(V4)
    bench.install({branch_from("a"): [branch_to("b")]})
    # Raising the id by one lowers the checksum by one.
    with_id_0 = int.from_bytes(V4.packet(ident=0)[10:12])
    for checksum in (0, *range(0x80, 0xFF00, 0x100), 0xFEFD, 0xFEFE, 0xFEFF, 0xFF00, 0xFF01, 0xFFFE):
        ident = (with_id_0 - checksum) % 0xFFFF
        ((_, packet),) = bench.from_router("a", ident=ident).sent
        assert packet.ip == V4.packet(ident=ident, ttl=7)


@pytest.mark.parametrize("ttl", [0, 1])
@pytest.mark.parametrize(("sender", "name"), [("from_router", "a"), ("from_host", "lan")])
def test_a_packet_on_its_last_ttl_goes_no_further_and_its_flow_is_noted_for_5_s(bench, ip, sender, name, ttl):
    outcome = getattr(bench, sender)(name, ttl=ttl)
    assert outcome.sent == []
    assert outcome.counted == {"data_ttl_expired": 1}
    bench.kernel.now = 4.9
    assert bench.listed("ttl_expired") == [(IFINDEXES[name], *ip.flow)]
    bench.kernel.now = 5.1
    assert bench.listed("ttl_expired") == []


# Which oifs want a packet


def test_an_oif_takes_the_groups_that_are_inside_all_its_sets_and_not_outside(bench, ip):
    both, first = bench.groups("both", ip.group, ip.other_group), bench.groups("first", ip.group)
    bench.install({branch_from("a"): [Oif("lan", inside=(both, first)), branch_to("b", inside=(both,), outside=first)]})
    assert interfaces(bench.from_router("a").sent) == ["lan"]
    assert interfaces(bench.from_router("a", group=ip.other_group).sent) == ["b"]


def test_a_set_of_flows_tells_sources_apart(bench, ip):
    wanted = bench.flows("wanted", ip.flow)
    bench.install({branch_from("a"): [Oif("lan", outside=wanted), branch_to("b", inside=(wanted,))]})
    assert interfaces(bench.from_router("a").sent) == ["b"]
    assert interfaces(bench.from_router("a", source=ip.other_source).sent) == ["lan"]


@pytest.mark.parametrize("width", [1, 2, 3])
def test_an_oif_takes_the_groups_of_its_span_with_both_ends(bench, ip, width):
    first = Group.parse(ip.group)
    bench.install({branch_from("a"): [branch_to("b", span=GroupSpan(first, Group(first + width - 1)))]})
    taken = [step for step in range(-1, 5) if bench.from_router("a", group=str(Group(first + step))).sent]
    assert taken == list(range(width))


def test_a_span_from_the_first_routable_group_still_has_its_end(bench, ip):
    first = Group.parse("224.0.1.0" if ip is V4 else "ff03::")
    bench.install({branch_from("a"): [branch_to("b", span=GroupSpan(first, Group.parse(ip.group)))]})
    assert interfaces(bench.from_router("a").sent) == ["b"]
    assert bench.from_router("a", group=ip.other_group).sent == []


def test_a_span_of_the_other_family_takes_nothing(bench, ip):
    bench.install({branch_from("a"): [branch_to("b", span=(V6 if ip is V4 else V4).span)]})
    assert bench.from_router("a").sent == []


def test_oifs_share_packets_out_by_their_whole_length(bench):
    short, long, none = ANY_LENGTH[:1301], ANY_LENGTH[1301:], ANY_LENGTH[:0]
    oifs = [branch_to("a", lengths=short), branch_to("b", lengths=long), branch_to("lan2", lengths=none)]
    bench.install({hosts_on("lan"): oifs})
    ways = {length: interfaces(bench.from_host("lan", length=length).sent) for length in (100, 1300, 1301, 1500)}
    assert ways == {100: ["a"], 1300: ["a"], 1301: ["b"], 1500: ["b"]}


@pytest.mark.parametrize("mode", ["include", "exclude"])
def test_hosts_get_the_sources_that_they_include_or_do_not_exclude(bench, ip, mode):
    including = bench.groups("including", *([ip.group] if mode == "include" else []))
    bench.install({branch_from("a"): [Oif("lan", sources=SourceFilters(including, bench.flows("listed", ip.flow)))]})
    listed, unlisted = bench.from_router("a"), bench.from_router("a", source=ip.other_source)
    wanted, unwanted = (listed, unlisted) if mode == "include" else (unlisted, listed)
    assert copies(wanted.sent) == [delivered("lan", ip.group)]
    assert wanted.counted == {}
    assert unwanted.sent == []
    assert unwanted.counted == {"data_source_filtered": 1}


def test_a_packet_that_nobody_wants_is_counted(bench, ip):
    members = bench.groups("members", ip.group)
    bench.install({iif: [Oif("lan2", inside=(members,))] for iif in (branch_from("a"), hosts_on("lan"))})
    for send, name in ((bench.from_router, "a"), (bench.from_host, "lan")):
        assert send(name).counted == {}
        assert send(name, group=ip.other_group).counted == {"data_no_receivers": 1}


# Boundaries


@pytest.mark.parametrize("oif", [branch_to("b"), Oif("lan2")], ids=["to a router", "to hosts"])
@pytest.mark.parametrize(("sender", "name"), [("from_router", "a"), ("from_host", "lan")])
def test_a_boundary_keeps_its_groups_from_leaving_by_its_interface(bench, ip, sender, name, oif):
    bench.install({branch_from("a"): [oif], hosts_on("lan"): [oif]}, boundaries={oif.interface: (V4.scope, V6.scope)})
    scoped, other = (getattr(bench, sender)(name, group=group) for group in (ip.group, ip.other_group))
    assert scoped.sent == []
    assert scoped.counted == {"data_boundary": 1}
    assert interfaces(other.sent) == [oif.interface]


@pytest.mark.parametrize(("sender", "name"), [("from_router", "a"), ("from_host", "lan")])
def test_a_boundary_keeps_its_groups_from_entering_by_its_interface(bench, ip, sender, name):
    bench.install(
        {iif: [branch_to("b")] for iif in (branch_from("a"), hosts_on("lan"))}, boundaries={name: (ip.scope,)}
    )
    scoped, other = (getattr(bench, sender)(name, group=group) for group in (ip.group, ip.other_group))
    assert scoped.sent == []
    assert scoped.counted == {"data_boundary": 1}
    assert interfaces(other.sent) == ["b"]


# From hosts


@pytest.mark.parametrize("to", [None, own_mac("lan"), mac("ff:ff:ff:ff:ff:ff")], ids=["group", "router", "broadcast"])
def test_a_hosts_frame_goes_on_untouched_and_a_copy_is_routed(bench, ip, to):
    bench.install({hosts_on("lan"): [branch_to("a"), Oif("lan2"), branch_to("b")]})
    outcome = bench.from_host("lan", to, ttl=2)
    assert sorted(copies(outcome.sent)) == [labelled("a", 1), labelled("b", 1), delivered("lan2", ip.group, ttl=1)]
    assert copies(outcome.local) == [Copy("lan", to or group_mac(ip.group), HOST_MAC, ttl=2)]


def test_a_frame_for_another_router_or_from_one_to_hosts_is_left_alone(bench, ip):
    for destination, source in ((mac("02:00:00:00:00:77"), HOST_MAC), (group_mac(ip.group), delivery_mac("b"))):
        outcome = bench.receive("lan", destination, source)
        assert outcome.sent == []
        assert copies(outcome.local) == [Copy("lan", destination, source, ttl=8)]


@pytest.mark.nftables_only
def test_a_vlans_frames_are_not_its_parents_but_vlan_0_is_only_a_priority(bench):
    tags = (0, 0xE000, 1, 0x800)
    assert [tag for tag in tags if bench.from_host("lan", vlan=tag).sent] == [0, 0xE000]
    assert [tag for tag in tags if "b" in interfaces(bench.from_program("lan", vlan=tag).sent)] == [0, 0xE000]


def test_link_local_groups_are_never_forwarded(bench, ip):
    near, far = (
        (["224.0.0.1", "224.0.0.255"], "224.0.1.0") if ip is V4 else (["ff01::1", "ff02::fb", "ff32::1"], "ff03::")
    )
    for send in (bench.from_host, bench.from_program):
        assert [group for group in (*near, far) if "b" in interfaces(send("lan", group=group).sent)] == [far]


def test_igmp_and_mld_are_never_forwarded(bench, ip):
    for kind in (0x11, 0x16, 0x17) if ip is V4 else (130, 131, 132):
        assert bench.from_host("lan", **group_management(ip, kind)).sent == []
        assert interfaces(bench.from_program("lan", **group_management(ip, kind)).sent) == ["lan"]
        assert bench.from_program("lo", **group_management(ip, kind)).sent == []


def test_a_source_that_may_not_leave_its_link_is_counted_and_noted(bench, ip):
    bad, good = {
        V4: (
            ["0.1.2.3", "127.0.0.1", "169.254.9.9", "224.0.0.1", "255.0.0.1"],
            ["1.0.0.1", "169.255.0.1", "223.0.0.1"],
        ),
        V6: (["::1", "::ffff:a00:1", "fe80::1", "febf::1", "ff05::1"], ["0:1::1", "fec0::1", "2001:db8::1"]),
    }[ip]
    assert [source for source in (*bad, *good) if bench.from_host("lan", source=source).sent] == good
    assert {source for _, source, _ in bench.listed("bad_source")} == set(map(Address.parse, bad))


def test_a_bad_source_is_not_noted_if_its_packet_was_not_meant_to_leave_the_link(bench, ip):
    outcome = bench.from_host("lan", source="169.254.0.1" if ip is V4 else "fe80::1", ttl=1)
    assert outcome.counted == {"data_bad_source": 1}
    assert bench.listed("bad_source") == []


def test_hosts_that_another_router_serves_are_routed_only_if_they_send_to_this_one(bench):
    bench.install({UNSERVED: [branch_to("b")]})
    to_group = bench.from_host("lan")
    assert to_group.sent == []
    assert to_group.counted == {"data_not_forwarder": 1}
    assert copies(bench.from_host("lan", to=own_mac("lan")).sent) == [labelled("b")]
    bench.install({})
    assert bench.from_host("lan", to=own_mac("lan")).sent == []


def test_a_host_whose_mac_looks_like_a_label_is_known_by_its_arp_or_neighbour_discovery(bench, ip):
    assert bench.receive("lan", own_mac("lan"), LOOKS_LIKE_A_LABEL).counted == {"data_wrong_way": 1}
    if ip is V4:
        bench.kernel.receive("lan", frame(mac("ff:ff:ff:ff:ff:ff"), LOOKS_LIKE_A_LABEL, bytes(28)))
    else:
        bench.receive("lan", group_mac("ff02::1:ff00:5"), LOOKS_LIKE_A_LABEL, group="ff02::1:ff00:5")
    # Its own packets keep it known.
    for bench.kernel.now in (0, 3000, 6000):
        assert copies(bench.receive("lan", own_mac("lan"), LOOKS_LIKE_A_LABEL).sent) == [labelled("b")]


def test_such_a_host_that_was_known_beforehand_needs_no_arp(bench):
    bench.replace_table(stations=[LOOKS_LIKE_A_LABEL])
    assert copies(bench.receive("lan", own_mac("lan"), LOOKS_LIKE_A_LABEL).sent) == [labelled("b")]


def test_groups_of_the_noticed_spans_are_listed_while_hosts_send_to_them(bench, ip):
    groups = [Group(Group.parse(ip.group) + step) for step in range(MOST_SENDERS + 1)]
    for group in (ip.other_group, *map(str, groups)):
        assert interfaces(bench.from_host("lan", group=group).sent) == ["b"]
    assert bench.listed("senders") == groups[:MOST_SENDERS]
    bench.kernel.now = 2.1
    assert bench.listed("senders") == []


# The lease


def test_a_shared_links_hosts_are_served_only_while_control_packets_leave_there(bench):
    oifs = {hosts_on("lan"): [branch_to("b")], branch_from("a"): [Oif("lan"), Oif("lan2"), branch_to("lan")]}
    bench.install(oifs, leased=frozenset(["lan"]))
    bench.kernel.now = LEASE_MS / 1000 + 0.01
    say_hello(bench, "lan2")
    assert bench.from_host("lan").counted == {"data_not_forwarder": 1}
    assert copies(bench.from_router("a").sent) == [delivered("lan2", bench.ip.group), labelled("lan")]
    assert interfaces(say_hello(bench, "lan").sent) == ["lan"]
    bench.kernel.now += LEASE_MS / 1000 - 0.01
    assert interfaces(bench.from_host("lan").sent) == ["b"]
    assert interfaces(bench.from_router("a").sent) == ["lan", "lan2", "lan"]


def test_a_new_table_begins_with_a_lease(bench):
    bench.install({hosts_on("lan"): [branch_to("b")]}, leased=frozenset(["lan"]))
    assert interfaces(bench.from_host("lan").sent) == ["b"]


def test_routers_whose_control_packets_arrive_are_listed(bench, ip):
    bench.from_host("a", group=ip.all_routers, port=7373)
    bench.from_host("b", group=ip.all_routers, port=7374)
    bench.from_host("lan", group=ip.all_routers, port=7373, vlan=5)
    assert bench.listed("speakers") == [(IFINDEXES["a"], ip.flow.source)]


# Programs on this node


def test_a_program_is_a_host_on_the_link_that_it_sends_by(bench, ip):
    untouched = Copy("lan", group_mac(ip.group), own_mac("lan"), ttl=8)
    assert copies(bench.from_program("lan").sent) == [labelled("b"), untouched]
    assert bench.from_program("lan2").counted == {"data_not_forwarder": 1}


def test_a_program_that_sends_by_the_loopback_is_routed_and_hears_itself(bench, ip):
    outcome = bench.from_program("lo")
    assert copies(outcome.sent) == [labelled("b")]
    assert copies(outcome.local) == [Copy("lo", bytes(6), bytes(6), ttl=8)]
    from_loopback_address = bench.from_program("lo", source="127.0.0.1" if ip is V4 else "::1")
    assert from_loopback_address.sent == []
    assert from_loopback_address.counted == {}


def test_this_nodes_reports_are_also_shown_to_the_daemon_on_the_loopback(bench, ip):
    query, *reports = (0x11, 0x12, 0x16, 0x17, 0x22) if ip is V4 else (130, 131, 132, 143)
    group = "224.0.0.22" if ip is V4 else "ff02::16"
    shown = [
        kind for kind in (query, *reports) if bench.from_program("lan", group=group, **group_management(ip, kind)).local
    ]
    assert shown == reports


# Two ports on one wire


def test_a_wire_with_two_ports_is_routed_from_once(bench, ip):
    bench.install({hosts_on("lan"): [branch_to("b")]}, twins={"lan2": "lan"})
    assert interfaces(bench.from_host("lan").sent) == ["b"]
    assert bench.from_host("lan2").counted == {"data_not_forwarder": 1}
    assert interfaces(bench.from_host("lan2", to=own_mac("lan2")).sent) == ["b"]
    # A program's packet is taken as it leaves by one port, and so not as it comes in by the other.
    assert interfaces(bench.from_program("lan2").sent) == ["b", "lan2"]
    assert bench.receive("lan", group_mac(ip.group), own_mac("lan2")).sent == []
    assert interfaces(bench.receive("lan", group_mac(ip.group), own_mac("a")).sent) == ["b"]


def test_programs_do_not_hear_by_one_port_what_this_router_delivers_by_the_other(bench, ip):
    bench.install({}, twins={"lan2": "lan"})
    assert bench.receive("lan2", group_mac(ip.group), delivery_mac("lan")).local == []
    assert interfaces(bench.receive("lan2", group_mac(ip.group), delivery_mac("b")).local) == ["lan2"]
    bench.install({})
    assert interfaces(bench.receive("lan2", group_mac(ip.group), delivery_mac("lan")).local) == ["lan2"]


# Counting flows


def test_a_flow_is_counted_where_it_enters_and_where_it_is_delivered_for_30_s(bench, ip):
    bench.install({hosts_on("lan"): [Oif("lan2"), branch_to("b")], branch_from("a"): [Oif("lan2"), branch_to("b")]})
    for ttl in (8, 8, 1):
        bench.from_host("lan", ttl=ttl)
    bench.from_router("a")
    bench.kernel.now = 29
    # The TTL has been lowered by then.
    assert bench.elements("entering") == {(IFINDEXES["lan"], *ip.flow, 7): 2, (IFINDEXES["lan"], *ip.flow, 0): 1}
    assert bench.elements("delivered") == {(IFINDEXES["lan2"], *ip.flow): 3}
    bench.kernel.now = 31
    assert bench.elements("entering") == bench.elements("delivered") == {}


@pytest.mark.nftables_only
def test_packets_that_there_is_no_room_to_count_or_note_fare_as_before(bench, ip):
    for name in ("entering", "delivered", "senders", "ttl_expired"):
        bench.kernel.tables["netdev"].sets[name + ip.suffix].size = 0
    bench.install({hosts_on("lan"): [Oif("lan2"), branch_to("b")]})
    assert copies(bench.from_host("lan").sent) == [delivered("lan2", ip.group), labelled("b")]
    assert bench.from_host("lan", ttl=1).sent == []
