"""`allow_send` and `raise_ttl`, with real packets. What the kernel delivers has passed its checksums."""

import select
import socket
import time
from typing import NamedTuple

import pytest
from scapy.layers.inet import IP, UDP

from support import eventually
from support.plain import (
    PORT,
    assert_exactly_once,
    drain,
    interfaces,
    listener,
    listener6,
    switch,
    talker,
    talker6,
)

RAISED = 'raise_ttl = ["239.1.0.0/16", "ff05::/16"]'
GROUP = "239.1.1.1"


class Family(NamedTuple):
    group: str
    other_group: str
    sender: str
    talker: object
    listener: object


FAMILIES = [
    Family(GROUP, "239.2.2.2", "10.1.0.2", talker, listener),
    Family("ff05::1:1", "ff08::2:2", "fd00:1::2", talker6, listener6),
]


def test_only_allowed_groups_are_routed_and_a_refusal_names_its_sender(row):
    row.add_ipv6().start(interfaces("wire", lan='allow_send = ["239.1.0.0/16", "ff05::/16"]'))
    for ip in FAMILIES:
        refused = ip.listener(row.hb, ip.other_group)
        eventually(lambda ip=ip: ip.other_group in row.b.members("lan"))
        receiver = ip.listener(row.hb, ip.group)
        assert_exactly_once(ip.talker(row.ha, ip.group), receiver)
        ip.talker(row.ha, ip.other_group)(b"refused")
        assert_exactly_once(ip.talker(row.ha, ip.group), receiver)
        assert drain(refused) == []
        rows = [each for each in row.a.show("problems") if each["kind"] == "not_allowed_flows"]
        assert [each["address"] for each in rows if each["group"] == ip.other_group] == [ip.sender]
    assert row.a.counted("data_not_allowed") == len(FAMILIES)


@pytest.mark.both_planes
def test_any_ttl_gets_through_and_so_do_fragments(row):
    row.add_ipv6().start(interfaces("wire", lan=RAISED))
    for ip in FAMILIES:
        receiver = ip.listener(row.hb, ip.group)
        for ttl in (1, 2, 64, 255):
            assert_exactly_once(ip.talker(row.ha, ip.group, ttl), receiver, size=2000)
        ip.talker(row.ha, ip.other_group, 1)(b"not raised")
    eventually(lambda: row.a.counted("data_ttl_expired") == len(FAMILIES))
    assert 'raise_ttl = ["239.2.2.2/32"]' in row.a.problem("ttl_expired_flows")["text"]


class Relay:
    """A foreign router that passes the tests' frames from one link to another, under its own MAC."""

    def __init__(self, node, inward, outward, new_ttl):
        self._mac, self._new_ttl = bytes.fromhex(node.mac(outward).replace(":", "")), new_ttl
        self._in, self._out = (node.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK) for _ in range(2))
        self._in.bind((inward, 0x0800))
        self._out.bind((outward, 0))

    def work(self):
        """For a second. Returns how many frames it passed."""
        passed, end = 0, time.monotonic() + 1
        while (left := end - time.monotonic()) > 0 and select.select([self._in], [], [], left)[0]:
            frame = self._in.recv(2000)
            packet = IP(frame[14:])
            if packet.dst == GROUP and UDP in packet and packet.dport == PORT and not frame.endswith(b"marker"):
                packet.ttl, packet.chksum, packet[UDP].chksum = self._new_ttl(packet.ttl), None, None
                self._out.send(frame[:6] + self._mac + frame[12:14] + bytes(packet))
                passed += 1
        return passed


@pytest.mark.parametrize("new_ttl", [lambda ttl: ttl - 1, lambda _: 1], ids=["lowering", "resetting"])
def test_a_raised_packet_does_not_circle_through_a_foreign_router(world, row, new_ttl):
    sender = world.namespace()
    switch(world, (row.a, "office", "10.5.0.1/24"), (sender, "eth0", "10.5.0.9/24"), (row.hb, "back", "10.5.0.8/24"))
    row.start(interfaces("wire", office=RAISED))
    send, receiver = talker(sender, GROUP, ttl=1), listener(row.hb, GROUP, "10.2.0.2")
    assert_exactly_once(send, receiver)
    relay = Relay(row.hb, "lan", "back", new_ttl)
    send(b"once")
    assert relay.work() == 1
    assert row.a.counted("data_returned") == 1
    assert row.a.problem("returned_flows")["address"] == "10.5.0.9"


def test_nor_through_an_outside_that_sends_it_back_with_a_ttl_of_1(world, row):
    world.link(row.a, row.hb, "wan", "192.0.2")
    # It holds the other subnets, as an aggregate may.
    row.b.ip("address add 10.0.0.99/8 dev lo")
    row.start(interfaces("wire", lan=RAISED, wan=f"upstream = true\n{RAISED}"))
    send, receiver = talker(row.ha, GROUP, ttl=1), listener(row.hb, GROUP, "10.2.0.2")
    assert_exactly_once(send, receiver)
    assert_exactly_once(talker(row.hb, GROUP, ttl=1, interface="192.0.2.2"), listener(row.ha, GROUP))
    relay = Relay(row.hb, "lan", "wan", lambda _: 1)
    send(b"once")
    assert relay.work() == 1
    assert row.a.counted("data_returned") == 1


def test_nor_between_two_routers_that_both_serve_a_lan(world, row):
    sender, member = world.namespace(), world.namespace()
    routers = (row.a, "office", "10.5.0.1/24"), (row.b, "office", "10.5.0.2/24")
    switch(world, *routers, (sender, "eth0", "10.5.0.9/24"), (member, "eth0", "10.5.0.8/24"))
    config = interfaces("wire", "lan", office=f"hosts_only = true\n{RAISED}")
    row.start(config, config)
    send, receiver = talker(sender, GROUP, ttl=1), listener(member, GROUP)

    def copies():
        send(b"hello")
        return len(drain(receiver))

    # The sender's own, and one that each router has taken in for the other to deliver.
    eventually(lambda: copies() >= 3)
    arrived = []
    for payload in (b"first", b"last"):
        send(payload)
        eventually(lambda payload=payload: arrived.extend(drain(receiver)) or arrived.count(payload) >= 3)
    assert arrived.count(b"first") == 3


def test_nor_between_two_networks_that_are_each_others_upstream(world):
    a, b = world.namespace(), world.namespace()
    sender, member = world.host(a, "lan", "10.1.0"), world.host(b, "lan", "10.2.0")
    world.link(a, b, "one", "10.8.0")
    world.link(a, b, "two", "10.9.0")
    # In neither network, as a provider's would be.
    sender.ip("address add 198.51.100.5/32 dev lan")
    border, served = f'upstream = true\nstatic_groups = ["{GROUP}"]\n{RAISED}', f"hosts_only = true\n{RAISED}"
    a.start_daemon(interfaces(lan=served, one=border, two=served))
    b.start_daemon(interfaces(lan=served, one=served, two=border))
    send, receiver = talker(sender, GROUP, ttl=1, interface="198.51.100.5"), listener(member, GROUP)
    eventually(lambda: send(b"marker") and a.counted("data_returned") + b.counted("data_returned"))
    for payload in (b"first", b"last"):
        send(payload)
    arrived = []
    eventually(lambda: arrived.extend(drain(receiver)) or b"last" in arrived)
    # It can enter B by each of the two links, once.
    assert 1 <= arrived.count(b"first") <= 2
