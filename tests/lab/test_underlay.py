"""No route captures the addresses that a tunnel runs between."""

import subprocess
from typing import NamedTuple

import pytest

from support import eventually
from support.plain import assert_exactly_once, interfaces, listener, talker
from support.recipes import Recipe
from support.ways import reaches, routed, settle, way

GROUP = "239.1.1.1"


class Site(NamedTuple):
    """A router with a host on 10.N.0.0/24, and a default route by `wan` to the gateway that all sites share."""

    router: object
    host: object
    ipv4: str
    ipv6: str


def sites(world, count=2):
    gateway, made = world.namespace(), []
    gateway.run("sysctl", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1", check=True)
    for n in range(1, count + 1):
        router = world.namespace()
        gateway.ip(f"link add name to{n} up type veth peer name wan netns {router.pid}")
        gateway.ip(f"address add 198.18.{n}.1/24 dev to{n}", f"address add 2001:db8:{n}::1/64 dev to{n}")
        router.ip("link set wan up", f"address add 198.18.{n}.2/24 dev wan", f"address add 2001:db8:{n}::2/64 dev wan")
        router.ip(f"route add default via 198.18.{n}.1", f"route add default via 2001:db8:{n}::1")
        made.append(Site(router, world.host(router, "lan", f"10.{n}.0"), f"198.18.{n}.2", f"2001:db8:{n}::2"))
    return gateway, made


def join(one, other, commands, name="vx0", subnet="10.0.0"):
    """`commands` makes the interface at each end. It may mention the sites `here` and `there`, and the end `n`."""
    for n, (here, there) in enumerate(((one, other), (other, one)), 1):
        text = commands.format(here=here, there=there, n=n, far=3 - n)
        text += f"; ip address add {subnet}.{n}/24 dev {name}; ip link set {name} up"
        here.router.run("sh", "-ec", text, check=True)


def assert_underlay_keeps_its_way(every):
    settle(*(site.router for site in every))
    for here in every:
        for there in (site for site in every if site is not here):
            assert way(here.router, there.ipv4) == way(here.router, there.ipv6) == "wan"
    assert_exactly_once(talker(every[0].host, GROUP), listener(every[-1].host, GROUP))
    assert reaches(every[0].host, f"10.{len(every)}.0.2")


VXLAN = "ip link add vx0 type vxlan id 7 dstport 4789"
OVER_IPV4 = f"{VXLAN} noudpcsum remote {{there.ipv4}}"
OVER_IPV6 = f"{VXLAN} local {{here.ipv6}} remote {{there.ipv6}}"
BY_FDB = "bridge fdb append 00:00:00:00:00:00 dev vx0 dst {there.ipv4}"
IN_BRIDGE = "ip link add br0 type bridge mcast_snooping 0; ip link set vx0 up master br0"
BENEATH = "ip link add low up type vxlan id 8 dstport 4790 remote {there.ipv4}; ip address add 10.9.0.{n}/24 dev low"


@pytest.mark.parametrize(
    ("commands", "name"),
    [
        pytest.param(OVER_IPV4, "vx0", id="plain"),
        pytest.param(f"{OVER_IPV6} udp6zerocsumtx udp6zerocsumrx", "vx0", id="over IPv6"),
        pytest.param(f"{VXLAN} noudpcsum; {BY_FDB}; {IN_BRIDGE}", "br0", id="by fdb, in a bridge"),
        pytest.param(f"{BENEATH}; {VXLAN} noudpcsum remote 10.9.0.{{far}}", "vx0", id="stacked"),
    ],
)
def test_a_vxlan_between_machines_with_default_routes(world, commands, name):
    _, both = sites(world)
    join(*both, commands, name)
    for site in both:
        site.router.start_daemon(interfaces(name, "wan", "lan"))
    assert_underlay_keeps_its_way(both)
    assert both[0].router.show("problems") == []
    assert [site.router.counted("neighbors_lost") for site in both] == [0, 0]
    assert not [subnet for row in both[0].router.show("routes") for subnet in row["subnets"] if subnet.endswith("/0")]


def test_a_vxlan_over_a_tun_device_whose_ends_only_a_program_knows(world):
    _, both = sites(world)
    for n, (here, there) in enumerate((both, both[::-1]), 1):
        ends = f"UDP-DATAGRAM:{there.ipv4}:1194,bind=:1194", f"TUN:10.9.0.{n}/24,tun-name=vpn,iff-up,iff-no-pi"
        world.start(["nsenter", "--net", "--target", str(here.router.pid), "socat", *ends], stderr=subprocess.DEVNULL)
        eventually(lambda here=here: way(here.router, "10.9.0.9") == "vpn")
    join(*both, f"{VXLAN} noudpcsum remote 10.9.0.{{far}}")
    for site in both:
        site.router.start_daemon()
    assert_underlay_keeps_its_way(both)
    assert [site.router.counted("neighbors_lost") for site in both] == [0, 0]


def test_routers_keep_off_the_underlay_of_tunnels_that_others_make_while_they_run(world):
    _, (one, hub, other) = sites(world, 3)
    for site in (one, hub, other):
        site.router.start_daemon()
    join(one, hub, OVER_IPV4)
    join(hub, other, OVER_IPV4.replace("vx0", "vx1").replace("id 7", "id 8"), "vx1", "10.0.1")
    eventually(lambda: "10.3.0.0/24" in routed(one.router) and "10.1.0.0/24" in routed(other.router))
    assert_underlay_keeps_its_way([one, hub, other])


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_routers_keep_off_the_underlay_of_peers(world, family):
    _, (one, hub, other) = sites(world, 3)
    for site, peers in ((one, [hub]), (hub, [one, other]), (other, [hub])):
        site.router.start_daemon("".join(f'[[peer]]\naddress = "{getattr(peer, family)}"\n' for peer in peers))
    assert_underlay_keeps_its_way([one, hub, other])


def test_a_remote_that_is_added_to_the_fdb_later_gets_its_way_back(world):
    _, (one, other) = sites(world)
    world.link(one.router, other.router, "wire", "10.0.0")
    one.router.run("sh", "-ec", f"{OVER_IPV4.format(there=other._replace(ipv4='203.0.113.1'))}; ip link set vx0 up")
    for site in (one, other):
        site.router.start_daemon(interfaces("wire", "wan"))
    eventually(lambda: way(one.router, other.ipv4) == "wire")
    one.router.run(*BY_FDB.format(there=other).split(), check=True)
    eventually(lambda: way(one.router, other.ipv4) == "wan", timeout=10)


def test_a_tunnel_that_only_our_routes_can_carry_keeps_them(row):
    row.a.ip("link add vx0 up type vxlan id 7 dstport 4789 remote 10.2.0.1")
    row.start(*[interfaces("wire", "lan")] * 2)
    eventually(lambda: way(row.a, "10.2.0.1") == "wire")


def test_a_gateway_that_drops_the_sites_unicast_is_not_got_round_with_unicast_routes_off(world):
    gateway, both = sites(world)
    gateway.ip(*(f"route add 10.{n}.0.0/24 via 198.18.{n}.2" for n in (1, 2)))
    join(*both, OVER_IPV4)
    for site in both:
        site.router.run("sysctl", "net.ipv4.ip_forward=1", check=True)
        site.router.start_daemon(Recipe("running/unicast.md", "Turn unicast routes off").config())
    settle(*(site.router for site in both))
    assert reaches(both[0].host, "10.2.0.2")
    gateway.nft("table ip wall { chain c { type filter hook forward priority 0; ip saddr 10.0.0.0/8 drop; }; }")
    assert not reaches(both[0].host, "10.2.0.2")
    assert_exactly_once(talker(both[0].host, GROUP), listener(both[1].host, GROUP))


@pytest.mark.parametrize("flags", ["noudpcsum", "udp6zerocsumtx"])
def test_a_vxlan_over_ipv6_is_told_of_its_own_familys_flags(world, flags):
    _, both = sites(world)
    join(*both, f"{OVER_IPV6} {flags}; {IN_BRIDGE}", "br0")
    both[0].router.start_daemon()
    problem = both[0].router.problem("vxlan_checksums")
    assert problem["interface"] == "vx0"
    assert "`udp6zerocsumtx udp6zerocsumrx`" in problem["text"]
