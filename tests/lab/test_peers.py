"""Routers that name each other in `[[peer]]` tables. The MTUs expected follow from VXLAN's headers (RFC 7348, 5)."""

import os
import re
import socket
import sys
from pathlib import Path

import pytest

from mininet_topos.namespaces import set_sysctls
from support import CONFIGS, CORETREE, eventually, write
from support.plain import (
    MAY_FRAGMENT,
    MAY_NOT_FRAGMENT,
    assert_exactly_once,
    interfaces,
    listener,
    listener6,
    set_source,
    talker,
    talker6,
)
from support.recipes import Recipe
from support.sites import Internet, Site, peer, settle, vpn

GROUP, GROUP6 = "239.1.1.1", "ff05::1:1"
OVER_IPV4, OVER_IPV6 = 50, 70
MODES = {"239.2.0.0/16": "redundant", "232.0.0.0/8": "source", "239.3.0.0/16": "qos", "ff05::2:0/112": "redundant"}


@pytest.fixture
def internet(world):
    return Internet(world)


def as_the_unit_allows():
    """The command, with only the capabilities that systemd would leave it."""
    names = re.findall(r"CAP_(\w+)", (CONFIGS / "coretree.service").read_text())
    return ["setpriv", "--bounding-set=-all," + ",".join(f"+{name.lower()}" for name in names), *CORETREE]


def carries(one, other, group=GROUP, size=1):
    assert_exactly_once(talker(one.host, group, options=MAY_FRAGMENT), listener(other.host, group), size=size)


def cause(site, kind, address, saying):
    def found():
        rows = (row for row in site.problems() if row["kind"] == kind and row["address"] == address)
        return next((row["text"] for row in rows if saying in row["text"]), None)

    return eventually(found)


@pytest.mark.parametrize(("address", "overhead"), [("198.18.{}.2", OVER_IPV4), ("2001:db8:{}::2", OVER_IPV6)])
def test_every_size_of_both_families_crosses_where_nothing_is_offloaded(internet, address, overhead):
    a, b = internet.site(1, offloads=False), internet.site(2, offloads=False)
    a.router.start_daemon(peer(address.format(2), cost=10))
    b.router.start_daemon(peer(address.format(1), cost=10))
    settle(a, b)
    assert a.peers() == {address.format(2): 10}
    assert [row.get("peer") for row in a.router.show("interfaces")] == [address.format(2), None, None]
    mtu = 1500 - overhead
    assert a.tunnels() == {address.format(2): mtu}
    receiver, receiver6 = listener(b.host, GROUP), listener6(a.host, GROUP6)
    for size in (1, mtu - 28, 1472, 4000):
        assert_exactly_once(talker(a.host, GROUP, options=MAY_FRAGMENT), receiver, size=size)
    for size in (1, mtu - 48):
        assert_exactly_once(talker6(b.host, GROUP6), receiver6, size=size)
    eventually(lambda: a.problems() == b.problems() == [])
    talker(a.host, GROUP, options=MAY_NOT_FRAGMENT)(bytes(1472))
    assert f"MTU is {mtu}" in a.router.problem("too_big_flows")["text"]


def test_every_mode_works_in_a_mesh_of_both_families_beside_a_users_vxlan(internet):
    a, b, c = sites = [internet.site(number) for number in (1, 2, 3)]
    a.router.ip("link add vx0 up type vxlan id 7 remote 198.18.9.9 dstport 4789")
    modes = "".join(f'[[group]]\nrange = "{groups}"\nmode = "{mode}"\n' for groups, mode in MODES.items())
    only_hosts = interfaces(**{"[clw]*": "hosts_only = true\ncost = 99"})
    a.router.start_daemon(peer("198.18.2.2", cost=2) + peer("2001:db8:3::2", cost=3) + modes + only_hosts)
    b.router.start_daemon(peer("198.18.1.2", cost=2) + peer("198.18.3.2", cost=4) + modes + interfaces("lan"))
    c.router.start_daemon(peer("2001:db8:1::2", cost=3) + peer("198.18.2.2", cost=4) + modes)
    eventually(lambda: a.peers() == {"198.18.2.2": 2, "2001:db8:3::2": 3} and len(b.peers()) == 2)
    settle(*sites)
    for group in (GROUP, "239.2.1.1", "239.3.1.1"):
        assert_exactly_once(talker(a.host, group), listener(b.host, group), listener(c.host, group))
    assert_exactly_once(talker6(c.host, "ff05::2:1"), listener6(a.host, "ff05::2:1"))
    channel = set_source(listener(c.host, "232.1.1.1", interface=None), "join", "232.1.1.1", "10.2.0.2")
    assert_exactly_once(talker(b.host, "232.1.1.1"), channel)
    assert a.router.counted("data_second_copy") + b.router.counted("data_second_copy") > 0


def test_a_hub_tells_its_spokes_apart_behind_nat_without_ipv6_and_by_any_address(internet):
    hub, b, c = sites = [internet.site(number) for number in (1, 2, 3)]
    public = "{ 198.18.1.2 : 203.0.113.1, 198.18.2.2 : 203.0.113.2 }"
    private = "{ 203.0.113.1 : 198.18.1.2, 203.0.113.2 : 198.18.2.2 }"
    internet.router.nft(f"""table ip cloud {{
        chain inward {{ type nat hook prerouting priority -100; dnat to ip daddr map {private}; }}
        chain outward {{ type nat hook postrouting priority 100; snat to ip saddr map {public}; }}
        chain wall {{ type filter hook forward priority 0; policy drop; udp dport 7374 accept; }}
    }}""")
    # The hub names C by an address that C does not send from.
    c.router.ip("link set lo up", "address add 203.0.113.3/32 dev lo")
    internet.router.ip("route add 203.0.113.3 via 198.18.3.2")
    for site, rp_filter in ((hub, 2), (b, 1)):
        set_sysctls(site.router.pid, {"ipv6/conf/all/disable_ipv6": 1, "ipv4/conf/all/rp_filter": rp_filter})
    hub.router.start_daemon(peer("203.0.113.2", cost=2) + peer("203.0.113.3", cost=3))
    for spoke in (b, c):
        spoke.router.start_daemon(peer("203.0.113.1"))
    settle(*sites)
    costs = {row["id"]: row["cost"] for row in hub.router.show("neighbors")}
    assert costs == {b.router.show("status")["id"]: 2, c.router.show("status")["id"]: 3}
    assert_exactly_once(talker(b.host, GROUP), listener(c.host, GROUP), listener(hub.host, GROUP))


def test_the_mtu_follows_the_narrower_end_as_routes_come_and_change(internet):
    a, b = internet.site(1), internet.site(2)
    b.router.ip("route del default")
    a.router.start_daemon(peer("198.18.2.2"))
    b.router.start_daemon(peer("198.18.1.2"))
    assert "7374" in cause(b, "peer_silent", "198.18.1.2", "no route")
    for narrowest in (1300, 1400):
        b.router.ip(f"route replace default via 198.18.2.1 mtu {narrowest}")
        mtus = [narrowest - OVER_IPV4] * 2
        eventually(lambda mtus=mtus: [*a.tunnels().values(), *b.tunnels().values()] == mtus)
        settle(a, b)
        carries(a, b, size=1472)
    eventually(lambda: a.problems() == b.problems() == [])


def test_a_narrow_link_that_neither_end_is_on_is_found(internet):
    a, b = internet.site(1), internet.site(2)
    internet.router.ip(*(f"route add 2001:db8:{number}::2 dev p{number} mtu lock 1400" for number in (1, 2)))
    a.router.start_daemon(peer("2001:db8:2::2"))
    b.router.start_daemon(peer("2001:db8:1::2"))
    eventually(lambda: [*a.tunnels().values(), *b.tunnels().values()] == [1400 - OVER_IPV6] * 2)
    settle(a, b)
    carries(a, b, size=1472)


def gateway_drops(internet, what):
    internet.router.nft(f"table inet wall {{ chain c {{ type filter hook forward priority 0; {what} drop; }}; }}")


def wait_for_mtu(mtu, *sites):
    eventually(lambda: all(list(site.tunnels().values()) == [mtu] for site in sites))


@pytest.mark.parametrize(("address", "overhead"), [("198.18.{}.2", OVER_IPV4), ("2001:db8:{}::2", OVER_IPV6)])
def test_a_narrow_path_that_sends_no_icmp_is_found_and_so_is_its_end(internet, address, overhead):
    a, b = internet.site(1), internet.site(2)
    gateway_drops(internet, "meta length > 1400")
    a.router.start_daemon(peer(address.format(2)))
    b.router.start_daemon(peer(address.format(1)))
    wait_for_mtu(1400 - overhead, a, b)
    settle(a, b)
    carries(a, b, size=1472)
    internet.router.nft("delete table inet wall")
    wait_for_mtu(1500 - overhead, a, b)


def test_a_given_mtu_that_the_path_does_not_carry_is_lowered_and_reported(internet):
    a, b, c = (internet.site(number) for number in (1, 2, 3))
    gateway_drops(internet, "ip frag-off & 0x1fff != 0")
    a.router.start_daemon(peer("198.18.2.2", mtu=1500))
    b.router.start_daemon(peer("198.18.1.2", mtu=1500))
    c.router.start_daemon(peer("2001:db8:1::2", mtu=1500))
    cause(c, "peer_mtu", "2001:db8:1::2", f"only {1500 - OVER_IPV6}")
    cause(a, "peer_mtu", "198.18.2.2", "let IP fragments through")
    wait_for_mtu(1500 - OVER_IPV4, a, b)
    internet.router.nft("delete table inet wall")
    wait_for_mtu(1500, a, b)
    eventually(lambda: all(row["kind"] != "peer_mtu" for row in a.problems()))


def test_an_underlay_too_narrow_for_ipv6_carries_what_fits_and_with_a_given_mtu_all(internet):
    a, b = internet.site(1, mtu=1280), internet.site(2, mtu=1280)
    a.router.start_daemon(peer("198.18.2.2"))
    b.router.start_daemon(peer("198.18.1.2"))
    send, receiver = talker6(a.host, GROUP6), listener6(b.host, GROUP6)
    settle(a, b)
    assert_exactly_once(send, receiver, size=1280 - OVER_IPV4 - 48)
    a.reload(peer("198.18.2.2", mtu=1500, port=4000))
    b.reload(peer("198.18.1.2", mtu=1500, port=4000))
    eventually(lambda: [*a.tunnels().values(), *b.tunnels().values()] == [1500] * 2)
    eventually(lambda: a.peers() and b.peers())
    settle(a, b)
    assert_exactly_once(send, receiver, size=1452)


def test_a_hub_with_only_a_tun_device_gives_one_tunnel_to_a_peer_that_names_it_twice(world):
    hub, spoke = Site(world.namespace(), None), Site.of(world, 1)
    vpn(world, {"10.99.0.1": hub.router, "10.99.0.2": spoke.router})
    alias = "ip daddr 10.99.0.9 dnat to 10.99.0.1"
    spoke.router.nft(f"table ip alias {{ chain c {{ type nat hook output priority -100; {alias}; }}; }}")
    hub.router.start_daemon(peer("10.99.0.2"))
    spoke.router.start_daemon(peer("10.99.0.1") + peer("10.99.0.9"))
    assert spoke.router.problem("peer_silent")
    eventually(lambda: len(spoke.peers()) == 1 and hub.peers() == {"10.99.0.2": 1})
    assert len(hub.router.show("neighbors")) == 1


def test_tunnels_follow_sighup_and_outlive_no_daemon(internet):
    a, b = internet.site(1), internet.site(2)
    b.router.start_daemon(peer("198.18.1.2"))
    killed = a.router.start_daemon(peer("198.18.2.2") + peer("198.18.9.2"))
    settle(a, b)
    first_id = a.router.show("status")["id"]
    killed.kill()
    killed.wait()
    daemon = a.router.start_daemon(peer("198.18.2.2"), as_the_unit_allows())
    assert list(a.tunnels()) == ["198.18.2.2"]
    assert a.router.show("status")["id"] == first_id
    carries(a, b)
    a.reload("")
    eventually(lambda: a.tunnels() == {} and a.peers() == {})
    a.reload(peer("198.18.2.2", cost=7))
    eventually(lambda: a.peers() == {"198.18.2.2": 7})
    a.reload(peer("198.18.2.2", cost=8))
    eventually(lambda: a.peers() == {"198.18.2.2": 8})
    assert "restart" not in a.router.log.replace("restarted", "")
    # A second daemon is refused, and leaves the first one's tunnel alone.
    lost = a.router.counted("neighbors_lost")
    assert a.router.run(*CORETREE, "daemon").returncode == 1
    assert a.router.counted("neighbors_lost") == lost
    a.router.ip(f"link del {a.router.show('neighbors')[0]['interface']}")
    eventually(a.tunnels)
    carries(b, a, "239.1.1.2")
    daemon.terminate()
    assert daemon.wait(20) == 0
    assert a.tunnels() == {}


def test_each_cause_of_a_missing_peer_is_named(internet, tmp_path):
    a, b, c = (internet.site(number) for number in (1, 2, 3))
    squatter = a.router.socket(socket.AF_INET, socket.SOCK_DGRAM)
    squatter.bind(("", 4000))
    wall = "table ip wall {{ chain c {{ type filter hook {} priority 0; {} udp dport 7374 drop; }}; }}"
    a.router.nft(wall.format("output", "ip daddr 198.18.8.2"))
    b.router.nft(wall.format("input", ""))
    named = [f"198.18.{number}.2" for number in (1, 2, 3, 7, 8)]
    a.router.start_daemon("".join(map(peer, named)) + peer("198.18.9.2", port=4000))
    b.router.start_daemon(peer("198.18.1.2"))
    c.router.start_daemon(f'key_file = "{write(tmp_path, "key", "0123456789")}"\n' + peer("198.18.1.2"))
    cause(a, "peer_failed", "198.18.9.2", "something else here has UDP port 4000")
    cause(a, "peer_silent", "198.18.1.2", "this machine's own")
    cause(a, "peer_silent", "198.18.2.2", "does not hear this router; let UDP port 7374 in there")
    cause(a, "peer_silent", "198.18.3.2", "key_file")
    cause(a, "peer_silent", "198.18.7.2", "let UDP port 7374 through")
    cause(a, "peer_silent", "198.18.8.2", "this machine's firewall")
    assert a.peers() == {}
    squatter.close()
    b.router.nft("delete table ip wall")
    eventually(lambda: list(a.peers()) == ["198.18.2.2"] and b.problems() == [])
    eventually(lambda: all(row["kind"] != "peer_failed" for row in a.problems()))
    b.router.ip(f"link set {b.router.show('neighbors')[0]['interface']} down")
    cause(b, "peer_silent", "198.18.1.2", "its tunnel is down")


def test_the_recipe_for_three_sites_over_a_vpn(world):
    recipe = Recipe("running/tunnels.md", "Three sites over a VPN")
    sites = {name: Site.of(world, number) for number, name in enumerate(("rome", "oslo", "lima"), 1)}
    vpn(world, {f"10.99.0.{number}": site.router for number, site in enumerate(sites.values(), 1)})
    for name, site in sites.items():
        site.router.start_daemon(recipe.config(name))
    rome, oslo, lima = sites.values()
    eventually(lambda: all(len(site.peers()) == 2 for site in sites.values()))
    settle(rome, oslo, lima)
    shown = recipe.run(rome.router, "rome", env={"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"})
    assert "10.99.0.2" in shown and "10.99.0.3" in shown
    members = listener(rome.host, GROUP), listener(lima.host, GROUP)
    assert_exactly_once(talker(oslo.host, GROUP, options=MAY_FRAGMENT), *members, size=1472)
    eventually(lambda: not any(site.problems() for site in sites.values()))
