"""Unicast is the owner's: the daemon's routes give way to all others, and can be turned off."""

import shutil
import tempfile
from pathlib import Path

import pytest

from mininet_topos.namespaces import set_sysctls
from support import eventually
from support.plain import (
    MAY_FRAGMENT,
    assert_exactly_once,
    interfaces,
    listener,
    listener6,
    set_source,
    talker,
    talker6,
)
from support.recipes import Recipe
from support.ways import reaches, routed, settle, way

LISTED = interfaces("wire", "lan")
FAR = {"10.2.0.0/24", "fd00:2::/64"}


def with_uplink(world, row):
    """A has another link, `up`, whose far end is 10.9.0.2 and fd00:9::2."""
    world.link(row.a, world.namespace(), "up", "10.9.0")
    row.a.ip("address add fd00:9::1/64 dev up")
    return row.add_ipv6()


def test_ours_yield_to_routes_that_come_and_return_when_they_go(world, row):
    with_uplink(world, row).start(LISTED, LISTED)
    for far, gateway, same, shorter, halves in (
        ("10.2.0.2", "10.9.0.2", "10.2.0.0/24", "10.0.0.0/8", "0.0.0.0/1"),
        ("fd00:2::2", "fd00:9::2", "fd00:2::/64", "fd00::/16", "8000::/1"),
    ):
        row.a.ip(f"route add default via {gateway}", f"route add {halves} via {gateway}")
        for route, expected in (
            (f"{same} via {gateway}", "up"),
            (f"{same} via {gateway} metric {2**32 - 1}", "up"),
            (f"{shorter} via {gateway}", "up"),
            (f"blackhole {shorter}", None),
        ):
            eventually(lambda far=far: way(row.a, far) == "wire")
            row.a.ip(f"route add {route}")
            # Sooner than the daemon's own rounds would find it.
            eventually(lambda far=far, expected=expected: way(row.a, far) == expected, timeout=10)
            row.a.ip(f"route delete {route}")
    eventually(lambda: routed(row.a) == FAR)
    assert "leaving 10.2.0.0/24 to this machine's other routes" in row.a.log
    assert row.a.show("problems") == []


def test_ours_return_when_a_route_goes_with_its_nexthop_object(world, row):
    with_uplink(world, row).start(LISTED, LISTED)
    # The daemon's own rounds are 15 s apart, so they could not pass this twice.
    for _ in range(2):
        eventually(lambda: routed(row.a) == FAR)
        row.a.ip("nexthop add id 5 via 10.9.0.2 dev up", "route add 10.2.0.0/16 nhid 5")
        eventually(lambda: "10.2.0.0/24" not in routed(row.a))
        settle(row.a, row.b)
        row.a.ip("nexthop del id 5")
        eventually(lambda: routed(row.a) == FAR, timeout=5)


def test_routes_that_were_there_first_stay_even_at_our_metric_and_an_older_releases_go(world, row):
    with_uplink(world, row)
    row.b.ip("address add 10.3.0.1/24 dev lan")
    theirs = ("10.2.0.0/24 via 10.9.0.2 metric 4278190253", "fd00:2::/64 via fd00:9::2 metric 4278190253")
    row.a.ip("link set lo up", *(f"route add {route} proto static" for route in theirs))
    left = ("10.3.0.0/24 via 10.0.0.2", "fd00:2::/64 via fe80::1 dev wire", "224.0.0.0/4 dev lo table default")
    row.a.ip(*(f"route add {route} proto 173 metric 173" for route in left))
    row.start(LISTED, LISTED)
    settle(row.a, row.b)
    assert routed(row.a) == {"10.3.0.0/24"}
    assert "metric 173" not in row.a.run("ip", "route", "show", "table", "all").stdout
    row.a.daemon.terminate()
    row.a.daemon.wait()
    assert routed(row.a, "static") == FAR


def start_ospf(world, router, costs):
    # FRR gives up root, and could not enter pytest's directories.
    directory = Path(world.cleanup.enter_context(tempfile.TemporaryDirectory()))
    shutil.chown(directory, "frr", "frr")
    timers = " ip ospf network point-to-point\n ip ospf dead-interval minimal hello-multiplier 5\n"
    links = "".join(
        f"interface {name}\n ip ospf area 0\n ip ospf cost {cost}\n{timers}" for name, cost in costs.items()
    )
    ospf = "router ospf\n timers throttle spf 0 50 200\n timers throttle lsa all 0\n timers lsa min-arrival 0\n"
    for daemon, config in (("zebra", ""), ("ospfd", links + ospf)):
        (directory / daemon).write_text(config)
        files = ["-f", directory / daemon, "-i", directory / f"{daemon}.pid", "-z", directory / "api"]
        command = [f"/usr/lib/frr/{daemon}", *files, "--vty_socket", directory, "-P", "0"]
        world.start(["nsenter", "--net", "--target", str(router.pid), *command])
        eventually((directory / "api").exists)


def test_ospfs_route_stays_in_use_through_a_links_flap(world, row):
    """OSPF finds `wire` dear and goes by `cheap`, which the daemon does not use."""
    world.link(row.a, row.b, "cheap", "10.8.0")
    world.link(row.a, row.b, "other", "10.7.0")
    row.start(*[interfaces("wire", "lan", other="cost = 5")] * 2)
    eventually(lambda: way(row.a, "10.2.0.2") == "wire")
    for router in (row.a, row.b):
        start_ospf(world, router, {"wire": 100, "other": 100, "cheap": 1, "lan": 1})

    def ospf_decides():
        return way(row.a, "10.2.0.2") == way(row.b, "10.1.0.2") == "cheap"

    def ours_goes_by(link):
        return f"dev {link}" in row.a.run("ip", "route", "show", "10.2.0.0/24", "proto", "173").stdout

    eventually(ospf_decides, timeout=60)
    for state, link in (("down", "other"), ("up", "wire")):
        row.a.ip(f"link set wire {state}")
        eventually(lambda link=link: ours_goes_by(link))
        eventually(ospf_decides)
    row.a.ip("link set cheap down")
    eventually(lambda: way(row.b, "10.1.0.2") != "cheap")
    row.a.ip("link set cheap up")
    eventually(ospf_decides, timeout=60)
    assert "10.2.0.0/24" in routed(row.a, "ospf")
    assert reaches(row.ha, "10.2.0.2")
    assert_exactly_once(talker(row.ha, "239.1.1.1"), listener(row.hb, "239.1.1.1"))


def test_forwarding_that_is_off_on_one_interface_is_a_problem(row):
    row.add_ipv6().start()
    eventually(lambda: reaches(row.ha, "fd00:2::2"))
    for family in ("ipv4", "ipv6"):
        set_sysctls(row.b.pid, {f"{family}/conf/lan/forwarding": 0})
        problem = row.b.problem("unicast_off")
        assert problem["interface"] == "lan"
        row.b.run(*problem["text"].split("`")[1].split(), check=True)
        assert row.b.show("problems") == []


MODES = ("backbone", "hash", "locality", "qos", "redundant", "source")


@pytest.mark.parametrize("rp_filter", [0, 1])
def test_with_no_unicast_routes_every_mode_works_and_the_machine_is_left_alone(row, rp_filter):
    def switches(router):
        return router.run("sh", "-c", "cd /proc/sys/net; grep . ipv?/conf/*/forwarding ipv6/conf/*/accept_ra").stdout

    row.add_ipv6()
    row.a.ip("link set wire mtu 1400", "route add 10.2.0.0/24 via 10.0.0.2 proto 173 metric 173")
    row.b.ip("link set wire mtu 1400")
    for router in (row.a, row.b):
        set_sysctls(router.pid, {"ipv4/ip_forward": 0, "ipv4/conf/all/rp_filter": rp_filter})
    before = switches(row.a)
    groups = {mode: (f"239.{number}.0.0", f"ff05:{number}::") for number, mode in enumerate(MODES, 1)}
    config = Recipe("running/unicast.md", "Turn unicast routes off").config() + "".join(
        f'[[group]]\nrange = "{group}/32"\nmode = "{mode}"\n' for mode, pair in groups.items() for group in pair
    )
    row.start(config, config)
    flows = []
    for mode, (group, group6) in groups.items():
        if mode == "source":
            members = [set_source(listener(row.hb, group, None), "join", group, "10.1.0.2")]
            members.append(set_source(listener(row.b, group, None), "join", group, "10.1.0.2", "10.2.0.1"))
        else:
            members = [listener(row.hb, group), listener(row.b, group)]
        members6 = [listener6(node, group6, source="fd00:1::2" * (mode == "source")) for node in (row.hb, row.b)]
        flows += [(talker(row.ha, group, options=MAY_FRAGMENT), members, 1450), (talker6(row.ha, group6), members6, 1)]
    for send, members, size in flows:
        assert_exactly_once(send, *members, size=size)
    assert_exactly_once(talker(row.b, "239.9.9.9", interface="10.2.0.1"), listener(row.ha, "239.9.9.9"))
    assert routed(row.a) == routed(row.b) == set()
    assert switches(row.a) == before
    # The long packets do not fit the wire, and mode redundant says so for a few seconds. It has only one wire, too.
    kinds = {each["kind"] for router in (row.a, row.b) for each in router.show("problems")}
    assert kinds <= {"unprotected_flows", "unprotected_members"}


def test_a_topology_can_turn_unicast_routes_off(coretree_lab, tmp_path):
    path = tmp_path / "pair.toml"
    path.write_text('[daemon]\nunicast_routes = false\n[[link]]\nbetween = ["A", "B"]\n')
    lab = coretree_lab(str(path))
    lab.do("join B", "stream A")
    lab.expect("receives B")
    assert lab.run("A", "ip route show proto 173") == ""
