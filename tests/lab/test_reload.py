"""SIGHUP, on daemons with files of their own."""

import time

from coretree import client
from support import eventually, write
from support.plain import MAY_FRAGMENT, assert_exactly_once, listener, talker
from support.sites import Internet, Site, peer, settle

GROUP = "239.1.1.1"


def reload(site, config):
    before = site.router.log.count("read the configuration again")
    site.reload(config)
    eventually(lambda: site.router.log.count("read the configuration again") > before)


def two_peers(world):
    internet = Internet(world)
    a, b = internet.site(1), internet.site(2)
    a.router.start_daemon(peer("198.18.2.2"))
    b.router.start_daemon(peer("198.18.1.2"))
    settle(a, b)
    return a, b


def test_a_key_is_replaced_across_a_tunnel(world, tmp_path):
    old, new = (write(tmp_path, name, f"the {name} key") for name in ("old", "new"))
    internet = Internet(world)
    a, b = internet.site(1), internet.site(2)
    peers = {a: peer("198.18.2.2"), b: peer("198.18.1.2")}
    for site in (a, b):
        site.router.start_daemon(f'key_file = "{old}"\n{peers[site]}')
    settle(a, b)
    for site in (a, b):
        reload(site, f'key_file = "{old}"\nother_key_files = ["{new}"]\n{peers[site]}')
    reload(a, f'key_file = "{new}"\nother_key_files = ["{old}"]\n{peers[a]}')
    time.sleep(1.2)  # a round of offers, signed with different keys
    for site in (b, a):
        reload(site, f'key_file = "{new}"\n{peers[site]}')
    assert_exactly_once(talker(a.host, GROUP), listener(b.host, GROUP))
    for site in (a, b):
        assert site.router.counted("dropped_unauthenticated") == 0
        assert site.router.counted("neighbors_lost") == 0


def test_unicast_routes_go_and_return_with_the_forwarding_sysctl(row):
    def has_route():
        return "10.2.0.0/24" in row.a.run("ip", "route").stdout

    def forwarding():
        return row.a.run("sysctl", "-n", "net.ipv4.ip_forward").stdout.strip()

    row.a.run("sysctl", "net.ipv4.ip_forward=0", check=True)
    row.start(on_a="unicast_routes = true")
    for _ in range(2):
        eventually(has_route)
        assert forwarding() == "1"
        reload(Site(row.a, row.ha), "unicast_routes = false")
        eventually(lambda: not has_route())
        assert forwarding() == "0"
        assert "224.0.0.0/4" in row.a.run("ip", "route", "show", "table", "default").stdout
        assert "unicast_off" not in [problem["kind"] for problem in row.a.show("problems")]
        reload(Site(row.a, row.ha), "unicast_routes = true")
    assert row.a.counted("neighbors_lost") == 0


def test_a_tunnel_takes_a_new_mtu_and_keeps_its_neighbour(world):
    a, b = two_peers(world)
    reload(a, peer("198.18.2.2", mtu=1300))
    eventually(lambda: "has MTU 1300" in a.router.log and "has MTU 1300" in b.router.log)
    assert_exactly_once(talker(a.host, GROUP, options=MAY_FRAGMENT), listener(b.host, GROUP), size=1400)
    assert a.router.counted("neighbors_lost") == b.router.counted("neighbors_lost") == 0


def test_a_peer_that_is_taken_out_is_told_so(world):
    a, b = two_peers(world)
    reload(a, "")
    eventually(lambda: "is down: it said goodbye" in b.router.log)


def test_the_control_socket_moves_and_one_that_cannot_be_opened_changes_nothing(world, tmp_path):
    site = Site.of(world, 1)
    first, second, taken = tmp_path / "first", tmp_path / "second", write(tmp_path, "taken", "")
    site.router.start_daemon(f'control_socket = "{first}"')
    reload(site, f'name = "north"\ncontrol_socket = "{second}"')
    assert not first.exists()
    site.reload(f'name = "south"\ncontrol_socket = "{taken}"')
    assert "is not a socket" in site.router.problem("bad_reload")["text"]
    assert client.ask(str(second), "status")["name"] == "north"
