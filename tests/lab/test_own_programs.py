"""A program on a router's own node sends and hears as it would on a host."""

import socket
import struct
from typing import NamedTuple

import pytest

from mininet_topos.namespaces import set_sysctls
from support import eventually
from support.plain import arrivals_until_marker, assert_exactly_once, drain, interfaces, listener, set_source, talker

GROUP = "239.1.1.1"
IP_PKTINFO, IP_RECVTTL, IP_MULTICAST_ALL = 8, 12, 49
ADDRESSES = {"lan": "10.2.0.1", "wire": "10.0.0.2"}


def bound(router, interface):
    receiver = listener(router, GROUP, ADDRESSES[interface])
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    return receiver


class Arrival(NamedTuple):
    ttl: int
    ifindex: int


def arrival(send, receiver):
    assert_exactly_once(send, receiver)
    for option in (IP_PKTINFO, IP_RECVTTL):
        receiver.setsockopt(socket.IPPROTO_IP, option, 1)
    send(b"measured")
    receiver.settimeout(20)
    while (message := receiver.recvmsg(99, 99))[0] != b"measured":
        pass
    receiver.setblocking(False)
    details = {kind: struct.unpack_from("i", data)[0] for _, kind, data in message[1]}
    return Arrival(ttl=details[socket.IP_TTL], ifindex=details[IP_PKTINFO])


def ifindex(router, name):
    return int(router.run("ip", "link", "show", name).stdout.partition(":")[0])


@pytest.mark.both_planes
def test_one_that_is_bound_to_an_interface_hears_near_and_far_senders_as_a_host_there_would(row, plane):
    set_sysctls(row.b.pid, {"ipv4/conf/lo/rp_filter": 1})
    receiver, near, lan = bound(row.b, "lan"), talker(row.hb, GROUP, ttl=8), ifindex(row.b, "lan")
    assert arrival(near, receiver) == Arrival(ttl=8, ifindex=lan)
    row.start()
    on_the_wire = row.hb.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    on_the_wire.bind(("lan", 0x0800))
    on_the_wire.setblocking(False)
    assert arrival(near, receiver) == Arrival(ttl=8, ifindex=lan)
    # The TTL of 0 that keeps the copy off the wire is put back by a rule that writes, which only nftables may have.
    assert arrival(talker(row.ha, GROUP, ttl=8), receiver) == Arrival(ttl=6 if plane == "nftables" else 0, ifindex=lan)
    assert [packet for packet in drain(on_the_wire) if packet[16:20] == socket.inet_aton(GROUP)] == []


@pytest.mark.both_planes
def test_two_that_are_bound_to_different_interfaces_both_hear_everything(row):
    row.start()
    receivers = bound(row.b, "lan"), bound(row.b, "wire")
    for sender in (row.ha, row.hb):
        assert_exactly_once(talker(sender, GROUP), *receivers)


def test_one_that_has_joined_on_every_interface_hears_each_packet_once(world, row):
    world.host(row.b, "lan2", "10.3.0")
    row.start()
    receiver = listener(row.b, GROUP, "10.2.0.1")
    receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP) + bytes([10, 3, 0, 1]))
    eventually(lambda: row.b.log.count("a program on this node joined"))
    for sender in (row.ha, row.hb):
        assert_exactly_once(talker(sender, GROUP), receiver)


@pytest.mark.parametrize("listed", [(), ("wire",)], ids=["in use", "not in use"])
def test_one_that_joins_a_source_hears_no_other_even_with_multicast_all_off(row, listed):
    row.ha.ip("address add 10.1.0.3/24 dev lan")
    row.start(on_b=interfaces(*listed))
    picky, java = (listener(row.b, GROUP, interface) for interface in (None, "10.2.0.1"))
    set_source(picky, "join", GROUP, "10.1.0.2", "10.2.0.1")
    java.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
    wanted = talker(row.ha, GROUP, interface="10.1.0.2")
    assert_exactly_once(wanted, picky, java)
    assert_exactly_once(talker(row.ha, GROUP, interface="10.1.0.3"), java)
    assert arrivals_until_marker(wanted, picky) == []


@pytest.mark.parametrize("interface", ["lan", "wire"])
@pytest.mark.parametrize("loop", [0, 1])
def test_a_sender_reaches_its_link_and_beyond_and_hears_itself_only_if_it_asks_to(row, interface, loop):
    row.start()
    own = listener(row.b, GROUP, ADDRESSES[interface])
    send = talker(row.b, GROUP, interface=ADDRESSES[interface], options={socket.IP_MULTICAST_LOOP: loop})
    assert_exactly_once(send, listener(row.ha, GROUP), listener(row.hb, GROUP), *[own] * loop)
    assert set(drain(own)) <= ({b"marker"} if loop else set())


def test_a_sender_keeps_its_ttl_on_its_own_link_where_nobody_need_have_joined(row):
    row.start()
    on_the_wire = row.hb.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    on_the_wire.bind(("lan", 0x0800))
    on_the_wire.setblocking(False)
    talker(row.b, GROUP, ttl=8, interface="10.2.0.1")(b"hello")
    ttls = eventually(lambda: [packet[8] for packet in drain(on_the_wire) if packet.endswith(b"hello")])
    assert ttls == [8]


def test_a_member_goes_on_being_served_by_a_neighbour_while_its_own_router_is_the_querier(row):
    row.b.start_daemon("hello_ms = 100")
    eventually(lambda: all(each["forwarder"] for each in row.b.show("interfaces")))
    row.a.start_daemon("hello_ms = 100\nigmp_query_s = 1")
    receiver = listener(row.a, GROUP, "10.0.0.1")
    assert_exactly_once(talker(row.hb, GROUP), receiver)
    reports = row.b.counted("igmp_received")
    # Each second brings a query, an advertisement and, we hope, a report. The member would last five.
    eventually(lambda: row.b.counted("igmp_received") > reports + 20)
    assert "no members" not in row.b.log
