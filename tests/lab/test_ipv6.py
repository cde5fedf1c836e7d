"""IPv6 on real sockets."""

import re
import socket
import struct

import pytest
from scapy.layers.inet import UDP
from scapy.layers.inet6 import ICMPv6ND_RA, IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrHopByHop
from scapy.layers.l2 import Ether

from mininet_topos.namespaces import set_sysctls
from support import eventually
from support.plain import (
    PORT,
    arrivals_until_marker,
    assert_exactly_once,
    drain,
    interfaces,
    listener,
    listener6,
    switch,
    talker,
    talker6,
)

GROUP = "ff05::1:1"
EVERY_PROTOCOL = 3
LISTED = interfaces("lan", "wire")


def frames_on(node, interface):
    """Returns a function that gives the UDP packets for the group that have come in since it was last called."""
    raw = node.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    raw.bind((interface, EVERY_PROTOCOL))
    return lambda: [frame for frame in map(Ether, drain(raw)) if UDP in frame and frame[UDP].dport == PORT]


def from_host(source="fd00:1::2", group=GROUP, *headers, payload=b"crafted"):
    frame = Ether(src="02:00:00:00:00:99", dst="33:33:00:01:00:01") / IPv6(src=source, dst=group, hlim=9)
    for header in headers:
        frame /= header
    return frame / UDP(sport=9, dport=PORT) / payload


def pings(node, address):
    return node.run("ping", "-c1", "-W1", address).returncode == 0


def test_iperf_and_socat_go_on_through_the_cores_death_in_a_network_with_no_ipv4(coretree_lab):
    lab = coretree_lab("example", ip="6")
    assert lab.run("E", "ip -4 -o address show scope global") == ""
    assert " 0% packet loss" in lab.run("hA", "ping -c1 -W5 hF")
    assert lab.network.mininet["hF"].defaultIntf().updateIP() == lab.address("hF") == "fd00:1:6::2"
    server = lab.spawn("hF", "exec iperf -s -u -V -B ff05::1:2%eth0 -p 5002")
    receiver = lab.spawn("hG", f"exec socat -u UDP6-RECV:5000,ipv6-join-group=[{GROUP}]:eth0 -")
    for group in (GROUP, "ff05::1:2"):
        eventually(lambda group=group: lab.show("C", "group", group)["trees"])
    eventually(lambda: lab.trace("hA", "hG", GROUP).arrives)
    lab.converge()
    client = lab.spawn("hA", "exec iperf -c ff05::1:2%eth0 -V -p 5002 -u -T 32 -t 60 -b 1M -l 1000")
    # socat 1.7 has no name for IPV6_MULTICAST_HOPS.
    send = f"socat -u - UDP6-DATAGRAM:[{GROUP}]:5000,setsockopt-int=41:18:32"
    lab.run("hA", f"echo before | {send}")
    assert receiver.wait_for("") == "before"
    server.wait_for("connected")
    lab.do("kill E")
    lab.converge()
    lab.run("hA", f"echo after | {send}")
    assert receiver.wait_for("") == "after"
    # The server reports when the client's last packet has reached it.
    client.terminate()
    lost, total = map(int, re.search(r"(\d+)/ *(\d+) ", server.wait_for("%)")).groups())
    assert 0 < lost < total


@pytest.mark.parametrize("mode", ["backbone", "hash", "redundant"])
def test_packets_arrive_whole_with_their_hop_limit_lowered(row, mode):
    ranges = f'group = [{{ range = "ff05::/16", mode = "{mode}" }}]\n'
    row.add_ipv6().start(ranges, ranges)
    send, receiver, arrived = talker6(row.ha, GROUP), listener6(row.hb, GROUP), frames_on(row.hb, "lan")
    for size in (1, 1452, 4000):
        assert_exactly_once(send, receiver, size=size)
    assert_exactly_once(talker(row.ha, "239.1.1.1"), listener(row.hb, "239.1.1.1"))
    arrived()
    crafted = from_host("fd00:1::2", GROUP, IPv6ExtHdrHopByHop(), IPv6ExtHdrDestOpt())
    row.ha.inject("lan", crafted)
    assert arrivals_until_marker(send, receiver) == [b"crafted"]
    crafted[IPv6].hlim = 7
    assert [bytes(each[IPv6]) for each in arrived() if IPv6ExtHdrDestOpt in each] == [bytes(crafted[IPv6])]
    # The wire's link-local addresses are of no use until Linux has found them unique.
    eventually(lambda: row.a.show("problems") == [] and pings(row.ha, "fd00:2::2"))
    at_member = ["unprotected_members"] if mode == "redundant" else []
    eventually(lambda: [each["kind"] for each in row.b.show("problems")] == at_member)


def test_what_is_scoped_stays_where_it_is(row):
    row.add_ipv6().start(on_a=interfaces("lan", wire='boundary = ["ff04::/16"]'))
    send, receiver, crossed = talker6(row.ha, GROUP), listener6(row.hb, GROUP), frames_on(row.b, "wire")
    scoped = ("ff01::1:1", "ff02::1:1", "ff32::1:1", "ff04::1:1")
    others = [listener6(row.hb, group) for group in scoped]
    assert_exactly_once(send, receiver)
    for frame in (from_host("fe80::99"), from_host("::"), *(from_host(group=group) for group in scoped)):
        row.ha.inject("lan", frame)
    assert arrivals_until_marker(send, receiver) == []
    assert not any(map(drain, others))
    headers = [each[IPv6] for each in crossed()]
    assert {header.src for header in headers} == {"fd00:1::2"}
    assert {header.dst for header in headers} == {GROUP}
    assert row.a.counted("data_bad_source") == 2
    assert row.a.counted("data_boundary") == 1
    talker6(row.ha, GROUP, hops=2)(b"short-lived")
    assert "run out of hop limit" in row.b.problem("ttl_expired_flows")["text"]


def test_routers_with_no_ipv4_meet_only_on_listed_links_and_keep_their_ids(row):
    row.a.ip("address add 2001:db8::1 peer ::2 dev lan", "address add fd00::a/128 dev lo")
    row.add_ipv6(keep_ipv4=False).a.start_daemon()
    assert eventually(lambda: [each["interface"] for each in row.a.show("interfaces")]) == ["lan"]
    first_id = row.a.show("status")["id"]
    row.a.daemon.kill()
    row.a.daemon.wait()
    row.start(LISTED, LISTED)
    assert row.a.show("status")["id"] == first_id
    assert row.a.show("neighbors")[0]["address"][:6] == "fe80::"
    assert_exactly_once(talker6(row.ha, GROUP), listener6(row.hb, GROUP))
    eventually(lambda: pings(row.ha, "fd00:2::2"))


def test_ipv4_crosses_a_link_where_only_one_end_has_it(row):
    row.b.ip("address flush dev wire scope global")
    row.start(LISTED, LISTED)
    assert_exactly_once(talker(row.ha, "239.1.1.1"), listener(row.hb, "239.1.1.1"))
    eventually(lambda: pings(row.ha, "10.2.0.2"))


def test_both_families_on_a_lan_with_two_routers(world, row):
    between = world.namespace()
    ports = (row.a, "both", "10.5.0.1/24"), (row.b, "both", "10.5.0.2/24"), (between, "eth0", "10.5.0.9/24")
    switch(world, *ports, options="mcast_snooping 1")
    for number, (node, name, _) in enumerate(ports, 1):
        node.ip(f"address add fd00:5::{number}/64 dev {name}")
    row.add_ipv6().start()
    receivers = listener(between, "239.1.1.1"), listener6(between, GROUP, "eth0")

    def queriers():
        return {each["mld_querier"] for r in (row.a, row.b) for each in r.show("interfaces") if "both" in each.values()}

    eventually(lambda: len(queriers()) == 1)
    assert_exactly_once(talker6(between, GROUP, interface="eth0"), listener6(row.ha, GROUP), listener6(row.hb, GROUP))
    for dying in (None, row.a):
        if dying:
            dying.daemon.kill()
            dying.daemon.wait()
        assert_exactly_once(talker(row.hb, "239.1.1.1"), receivers[0])
        assert_exactly_once(talker6(row.hb, GROUP), receivers[1])


@pytest.mark.both_planes
def test_programs_on_the_routers_own_node_and_a_host_with_mld_version_1(row):
    set_sysctls(row.hb.pid, {"ipv6/conf/lan/force_mld_version": 1})
    row.add_ipv6().start(*["last_member_ms = 100\n"] * 2)
    receivers = listener6(row.b, GROUP), listener6(row.hb, GROUP), listener6(row.ha, GROUP)
    for sender in (row.ha, row.b, row.hb):
        assert_exactly_once(talker6(sender, GROUP), *receivers)
    assert [each["version"] for each in row.b.show("members") if each["interface"] == "lan"] == [1]
    for receiver in receivers:
        receiver.close()
    eventually(lambda: row.b.show("members") == [])
    assert row.b.show("problems") == []


def test_the_group_of_all_site_routers_has_only_the_members_that_programs_make(row):
    row.add_ipv6().start()
    assert_exactly_once(talker6(row.ha, "ff05::2"), listener6(row.hb, "ff05::2"), listener6(row.b, "ff05::2"))
    assert row.a.show("members") == []
    eventually(lambda: [each["interface"] for each in row.b.show("members")] == ["lo", "lan"])


@pytest.mark.both_planes
def test_a_sender_is_told_that_its_packet_is_too_big_and_then_fragments(row):
    for end in (row.a, row.b):
        end.ip("link set wire mtu 1400")
    row.add_ipv6().start()
    send, receiver = talker6(row.ha, GROUP), listener6(row.hb, GROUP)
    assert_exactly_once(send, receiver, size=1352)
    answers = row.ha.socket(socket.AF_INET6, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_ICMPV6)
    for _ in range(100):
        row.ha.inject("lan", from_host(payload=bytes(1353)))
    problem = row.a.problem("too_big_flows")
    mtus = [struct.unpack_from("!I", message, 4)[0] for message in drain(answers) if message[0] == 2]
    assert set(mtus) == {1400}
    assert len(mtus) < 100
    assert "at most 1352 bytes" in problem["text"]
    eventually(lambda: send(bytes(1452)) and bytes(1452) in drain(receiver))


def test_a_default_route_from_router_advertisements_outlasts_forwarding(world, row):
    upstream = world.namespace()
    world.link(row.a, upstream, "up", "10.9.0")
    advertisement = Ether(src="02:00:00:00:00:99", dst="33:33:00:00:00:01") / IPv6(src="fe80::99") / ICMPv6ND_RA()
    advertisement[IPv6].dst = "ff02::1"

    def has_route():
        return "fe80::99" in row.a.run("ip", "-6", "route", "show", "default").stdout

    def setting(name):
        return int(row.a.run("sysctl", "-n", f"net.ipv6.conf.{name}").stdout)

    eventually(lambda: upstream.inject("up", advertisement) or has_route())
    row.add_ipv6().start(on_a=LISTED)
    eventually(lambda: pings(row.ha, "fd00:2::2"))
    assert has_route()
    assert setting("all.forwarding") == 1
    assert setting("up.accept_ra") == 2
    row.a.daemon.terminate()
    row.a.daemon.wait()
    assert has_route()
    assert setting("all.forwarding") == 0
    assert setting("up.accept_ra") == 1
    assert row.a.run("ip", "-6", "route", "show", "proto", "173").stdout == ""


def test_a_network_with_no_use_for_ipv6_has_no_rules_for_it(row):
    row.start()
    assert_exactly_once(talker(row.ha, "239.1.1.1"), listener(row.hb, "239.1.1.1"))
    assert "ip6" not in row.a.run("nft", "list", "ruleset").stdout
    assert row.a.run("sysctl", "-n", "net.ipv6.conf.all.forwarding").stdout == "0\n"
    row.add_ipv6()
    assert_exactly_once(talker6(row.ha, GROUP), listener6(row.hb, GROUP))
