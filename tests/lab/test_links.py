"""What a link is comes from the wire and the kernel, never from its addresses."""

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether

from support import eventually
from support.igmp import in_frame
from support.plain import (
    PORT,
    arrivals_until_marker,
    assert_exactly_once,
    interfaces,
    listener,
    switch,
    talker,
)

GROUP, OTHER_GROUP = "239.1.1.1", "239.2.2.2"


def assert_both_ways(one, other):
    assert_exactly_once(talker(one, GROUP), listener(other, GROUP))
    assert_exactly_once(talker(other, OTHER_GROUP), listener(one, OTHER_GROUP))


def serving(router):
    return [row["interface"] for row in router.show("interfaces") if row["forwarder"] and row["interface"] != "wire"]


def container(world, router, address, mode="bridge"):
    guest = world.namespace()
    router.ip(f"link add name eth0 link lan netns {guest.pid} type macvlan mode {mode}")
    guest.ip(f"address add {address}/24 dev eth0", "link set eth0 up", "route add default dev eth0")
    return guest


@pytest.mark.parametrize(
    "numbering",
    [
        ["10.2.0.1/16", "10.2.1.1/16"],
        ["10.2.0.1/32", "10.2.0.1/32"],
        ["169.254.0.1/16 scope link,10.2.0.1/24", "169.254.0.2/16 scope link,10.2.1.1/24"],
    ],
    ids=["one /16", "one /32", "169.254 too"],
)
def test_two_host_links_are_both_served_however_they_are_numbered(world, row, numbering):
    second = world.host(row.b, "lan2", "10.2.1")
    for name, addresses in zip(("lan", "lan2"), numbering, strict=True):
        row.b.ip(f"address flush dev {name}", *(f"address add {each} dev {name}" for each in addresses.split(",")))
    row.start()
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP), listener(second, GROUP))
    assert_exactly_once(talker(second, OTHER_GROUP), listener(row.hb, OTHER_GROUP), listener(row.ha, OTHER_GROUP))
    assert row.b.show("problems") == []


@pytest.mark.parametrize("hosts_only", ["false", "true"])
def test_two_ports_on_one_switch_serve_it_once_until_they_are_parted(world, row, hosts_only):
    near, far = world.namespace(), world.namespace()
    ports = (row.b, "one", "10.5.0.1/24"), (near, "eth0", "10.5.0.9/24")
    box = switch(world, *ports, (row.b, "two", "10.6.0.1/24"), (far, "eth0", "10.6.0.9/24"))
    row.start(on_b=interfaces("wire", **dict.fromkeys(("one", "two"), f"hosts_only = {hosts_only}")))
    eventually(lambda: serving(row.b) == ["one"])
    assert_both_ways(row.ha, far)
    own = listener(row.b, GROUP, "10.6.0.1")
    assert_exactly_once(talker(row.ha, GROUP), own)
    assert_exactly_once(talker(row.b, OTHER_GROUP, interface="10.6.0.1"), listener(row.ha, OTHER_GROUP))
    box.ip("link add name br1 up type bridge mcast_snooping 0", "link set p2 master br1", "link set p3 master br1")
    assert_exactly_once(talker(row.ha, GROUP), listener(near, GROUP), listener(far, GROUP))


@pytest.mark.parametrize(("address", "mode"), [("10.2.0.9", "private"), ("10.1.9.1", "vepa"), ("10.2.0.9", "bridge")])
def test_a_macvlan_on_the_lans_port_makes_no_second_copy(row, address, mode):
    row.b.ip(f"link add name vip link lan up type macvlan mode {mode}", f"address add {address}/24 dev vip")
    row.start()
    assert_both_ways(row.ha, row.hb)
    assert_exactly_once(talker(row.ha, GROUP), listener(row.b, GROUP, "10.2.0.1"))
    assert len(serving(row.b)) == 1


def test_a_virtual_gateway_comes_and_goes_without_a_gap(row):
    row.start()
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    assert_exactly_once(send, receiver)
    row.b.ip("link add name vrrp link lan up type macvlan", "address add 10.1.9.1/32 dev vrrp")
    eventually(lambda: len(row.b.show("interfaces")) == 3)
    assert_exactly_once(send, receiver)
    row.b.ip("link del vrrp")
    assert_exactly_once(send, receiver)
    assert "no longer the forwarder" not in row.b.log


def test_a_container_on_a_macvlan_still_hears_its_lan(world, row):
    send, receiver = talker(row.hb, GROUP, ttl=8), listener(container(world, row.b, "10.2.0.7"), GROUP)
    assert_exactly_once(send, receiver)
    row.start()
    assert_exactly_once(send, receiver, listener(row.ha, GROUP))


def test_with_a_macvlan_of_its_own_the_router_serves_the_containers_too(world, row):
    guest = container(world, row.b, "10.2.0.7")
    row.start()
    row.b.ip("link add name shim link lan up type macvlan mode bridge", "address add 10.2.0.8/32 dev shim")
    eventually(lambda: serving(row.b) == ["shim"])
    assert_exactly_once(talker(row.ha, GROUP), listener(guest, GROUP), listener(row.hb, GROUP))
    assert_exactly_once(talker(guest, OTHER_GROUP), listener(row.ha, OTHER_GROUP), listener(row.hb, OTHER_GROUP))


def test_containers_on_a_bridge_are_served_and_its_port_is_no_interface(world, row):
    guests = [world.namespace(), world.namespace()]
    row.b.ip("link add name docker0 up type bridge", "address add 172.17.0.1/16 dev docker0")
    for number, guest in enumerate(guests, 2):
        row.b.ip(f"link add name v{number} up master docker0 type veth peer name eth0 netns {guest.pid}")
        guest.ip(f"address add 172.17.0.{number}/16 dev eth0", "link set eth0 up", "route add default dev eth0")
    row.b.ip("address add 172.18.0.1/24 dev v2")
    row.start(on_b=interfaces("wire", "docker0", "v2"))
    assert_exactly_once(talker(row.ha, GROUP), *(listener(guest, GROUP) for guest in guests))
    assert_exactly_once(talker(guests[0], OTHER_GROUP), listener(row.ha, OTHER_GROUP), listener(guests[1], OTHER_GROUP))
    assert "v2: it is a port of docker0" in row.b.problem("interfaces_failed")["text"]


def datagram(payload, *tags):
    frame = Ether(src="02:00:00:00:00:99", dst="01:00:5e:01:01:01")
    for tag in tags:
        frame /= tag
    return frame / IP(src="10.2.0.2", dst=GROUP, ttl=9) / UDP(dport=PORT) / payload


@pytest.mark.both_planes
def test_tagged_frames_belong_to_their_own_interface_and_a_priority_tag_to_this_one(row):
    row.start()
    receiver, send = listener(row.ha, GROUP), talker(row.hb, GROUP)
    assert_exactly_once(send, receiver)
    for tags in (
        [Dot1Q(vlan=30)],
        [Dot1AD(vlan=30)],
        [Dot1AD(vlan=30), Dot1Q(vlan=0)],
        [Dot1Q(vlan=0), Dot1Q(vlan=30)],
    ):
        row.hb.inject("lan", in_frame("11 64 0000 00000000", tags, src="10.0.30.1"))
        row.hb.inject("lan", in_frame("16 00 0000 ef1e1e1e", tags))
        row.hb.inject("lan", datagram(b"of VLAN 30", *tags))
    row.hb.inject("lan", in_frame("16 00 0000 ef000005", [Dot1Q(vlan=0, prio=5)]))
    row.hb.inject("lan", datagram(b"urgent", Dot1Q(vlan=0, prio=5)))
    assert arrivals_until_marker(send, receiver) == [b"urgent"]
    assert list(eventually(lambda: row.b.members("lan"))) == ["239.0.0.5"]
    assert row.b.show("interfaces")[0]["querier"] == "10.2.0.1"


def test_peers_can_be_pinged_and_what_has_link_scope_is_not_advertised(row):
    for node, here, there in ((row.b, "10.2.0.1", "10.7.0.2"), (row.hb, "10.7.0.2", "10.2.0.1")):
        node.ip("address flush dev lan", f"address add {here} peer {there} dev lan")
    row.hb.ip("route add default via 10.2.0.1")
    row.b.ip("address add 169.254.3.1/16 dev lan", "address add 10.8.0.1/24 scope link dev lan")
    row.start()
    eventually(lambda: row.ha.run("ping", "-c1", "-W0.2", "10.7.0.2").returncode == 0)
    (far,) = (route for route in row.a.show("routes") if route["via"])
    assert far["subnets"] == ["10.0.0.0/24", "10.2.0.1/32", "10.7.0.2/32"]


def test_a_listed_interface_that_cannot_be_used_says_why_until_it_can(row):
    row.b.ip("tuntap add vpn0 mode tun", "address add 10.8.0.1/24 dev vpn0", "link set vpn0 up")
    row.b.ip("link add name bare type veth peer name mate")
    row.start(on_b=interfaces("wire", "lan", "vpn0", "bare", "typo"))
    found = {problem["interface"]: problem["text"] for problem in row.b.show("problems")}
    assert found.keys() == {"vpn0", "bare", "typo"}
    assert "not Ethernet" in found["vpn0"] and "VXLAN" in found["vpn0"] and row.b.log.count(found["vpn0"]) == 1
    assert "no IPv4 address" in found["bare"] and "no such interface" in found["typo"]
    row.b.ip("address add 10.9.0.1/24 dev bare")
    assert row.b.problem("interface_down")["interface"] == "bare"
    row.b.ip("link set bare up", "link set mate up")
    eventually(lambda: {problem["interface"] for problem in row.b.show("problems")} == {"vpn0", "typo"})


def test_no_route_outbids_the_kernels_own_to_a_subnet_that_the_daemon_does_not_use(world, row):
    row.a.ip("link add name wifi up type veth peer name mate", "link set mate up")
    row.a.ip("address add 10.2.0.77/24 dev wifi metric 600")
    row.b.ip("address add 10.3.0.1/24 dev lan")
    row.start(on_a=interfaces("wire", "lan"))
    eventually(lambda: "10.3.0.0" in row.a.run("ip", "route").stdout)
    assert "dev wifi" in row.a.run("ip", "route", "get", "10.2.0.9").stdout


def test_an_interface_whose_name_is_a_number_is_not_taken_for_the_one_with_that_index(world, row):
    index = row.b.run("ip", "link", "show", "lan").stdout.partition(":")[0]
    namesake = world.host(row.b, index, "10.3.0")
    row.a.ip("link add name 1 up type veth peer name 2")
    row.start()
    assert_both_ways(row.ha, row.hb)
    assert_both_ways(namesake, row.hb)


@pytest.mark.parametrize(("address", "hosts_only"), [("10.5.0.1", "false"), ("10.5.0.2", "true")])
def test_two_routers_that_serve_one_lan_and_cannot_elect_say_so(world, row, address, hosts_only):
    switch(world, (row.a, "both", "10.5.0.1/24"), (row.b, "both", f"{address}/24"))
    listed = interfaces("wire", both=f"hosts_only = {hosts_only}")
    row.start(f'router_id = "1.1.1.1"\n{listed}', f'router_id = "2.2.2.2"\n{listed}')
    for router, rival in ((row.a, address), (row.b, "10.5.0.1")):
        problem = router.problem("rival_router")
        assert problem["interface"] == "both"
        assert problem["address"] == rival
    row.b.daemon.terminate()
    eventually(lambda: row.a.show("problems") == [])
