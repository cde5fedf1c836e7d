"""Switches and bridges that do more to a frame than pass it on."""

import pytest

from support import eventually
from support.plain import (
    assert_exactly_once,
    interfaces,
    listener,
    listener6,
    switch,
    talker,
    talker6,
)

GROUP, GROUP6 = "239.1.1.1", "ff05::1:1"


def secure_port(box, port, router, interface):
    rule = f"ether saddr != {router.mac(interface)} drop"
    box.nft(f"table netdev {port} {{ chain in {{ type filter hook ingress device {port} priority 0; {rule}; }}; }}")


def office(world, *routers):
    """A switch with a host, and a secured port for each router."""
    host = world.namespace()
    ports = [(router, "office", f"10.5.0.{number}/24") for number, router in enumerate(routers, 1)]
    box = switch(world, *ports, (host, "eth0", "10.5.0.9/24"))
    for number, router in enumerate(routers):
        secure_port(box, f"p{number}", router, "office")
    return box, host


def kinds_of_problem(router):
    return [row["kind"] for row in router.show("problems")]


@pytest.mark.parametrize("family", ["IPv4", "IPv6"])
def test_hosts_are_served_through_a_port_that_passes_only_the_routers_mac(world, row, family):
    _, host = office(world, row.b)
    row.add_ipv6().start()
    if family == "IPv4":
        send, receivers = talker(row.ha, GROUP), [listener(each, GROUP) for each in (host, row.hb)]
    else:
        send, receivers = talker6(row.ha, GROUP6), [listener6(host, GROUP6, "eth0"), listener6(row.hb, GROUP6)]
    assert_exactly_once(send, *receivers)
    assert_exactly_once(send, *receivers, size=2000)
    assert kinds_of_problem(row.b) == []
    assert "office passes only its own MAC" in row.b.log
    assert "lan passes only" not in row.b.log


def test_between_routers_it_is_a_problem_and_their_hosts_are_still_served(world):
    a, b = world.namespace(), world.namespace()
    sender = world.host(a, "lan", "10.1.0")
    _, host = office(world, a, b)
    a.start_daemon()
    eventually(lambda: all(row["forwarder"] for row in a.show("interfaces")))
    b.start_daemon()
    for router, neighbor in ((a, "10.5.0.2"), (b, "10.5.0.1")):
        problem = router.problem("source_mac_filtered")
        assert "[[peer]]" in problem["text"]
        assert problem["address"] == neighbor
    assert_exactly_once(talker(sender, GROUP), listener(host, GROUP))


def test_a_router_keeps_its_delivery_mac_beside_a_rival_that_would_route_its_frames_again(world, row):
    box, host = office(world, row.a, row.b)
    box.nft("delete table netdev p0")
    config = interfaces("wire", "lan", office="hosts_only = true")
    row.start(config, config)
    receiver = listener(host, GROUP)
    assert "its hosts get nothing" in row.b.problem("source_mac_filtered")["text"]
    assert_exactly_once(talker(row.hb, GROUP), receiver, listener(row.ha, GROUP))


@pytest.mark.both_planes
def test_fragments_from_a_container_cross_a_bridge_that_tracks_connections(world, row):
    container = world.namespace()
    row.a.ip(
        "link add name docker0 up type bridge",
        f"link add name veth0 up master docker0 type veth peer name lan netns {container.pid}",
        "address add 172.17.0.1/16 dev docker0",
        "address add fd00:17::1/64 dev docker0",
    )
    container.ip("link set lan up", "address add 172.17.0.2/16 dev lan", "address add fd00:17::2/64 dev lan")
    container.ip("route add default via 172.17.0.1")
    row.a.run("sysctl", "net.bridge.bridge-nf-call-iptables=1", "net.bridge.bridge-nf-call-ip6tables=1", check=True)
    row.a.nft("table inet docker { chain forward { type filter hook forward priority 0; ct state new accept; }; }")
    row.add_ipv6().start()
    for send, join in ((talker(container, GROUP), listener), (talker6(container, GROUP6), listener6)):
        receivers = [join(each, GROUP if join is listener else GROUP6) for each in (row.ha, row.hb)]
        assert_exactly_once(send, *receivers, size=2000)
