"""Static groups, lists of what may be joined, patterns of interfaces, and Open vSwitch."""

import os
import signal
import socket

import pytest

from coretree.linux.namespaces import inside
from mininet_topos import Lab
from support import eventually
from support.plain import (
    arrivals_until_marker,
    assert_exactly_once,
    drain,
    interfaces,
    listener,
    listener6,
    talker,
    talker6,
)

GROUP, OTHER_GROUP, GROUP6 = "239.1.1.1", "239.2.2.2", "ff05::1:1"


@pytest.fixture(scope="module")
def lab():
    with Lab("line:2", ip="dual", record=False) as started:
        yield started


def reload(router, config):
    router.log_path.with_suffix(".toml").write_text(config)
    router.daemon.send_signal(signal.SIGHUP)


def test_a_device_that_sends_no_report_gets_its_static_groups_even_in_a_family_that_the_router_lacks_there(row):
    row.add_ipv6()
    row.b.run("sysctl", "net.ipv6.conf.lan.disable_ipv6=1", check=True)
    row.hb.nft("table inet mute { chain out { type filter hook output priority 0; meta l4proto { 2, 58 } drop; }; }")
    device, device6, unlisted = listener(row.hb, GROUP), listener6(row.hb, GROUP6), listener(row.hb, OTHER_GROUP)
    static = f'static_groups = ["{GROUP}", {{ group = "{GROUP6}", source = "fd00:1::2" }}]'
    row.start(on_b=interfaces("wire", lan=static))
    assert_exactly_once(talker6(row.ha, GROUP6), device6)
    talker(row.ha, OTHER_GROUP)(b"never asked for")
    assert_exactly_once(talker(row.ha, GROUP), device)
    assert drain(unlisted) == []


def test_refused_joins_get_nothing_until_a_reload_allows_them(row):
    row.add_ipv6()
    row.start(on_b=interfaces("wire", lan='allow_join = ["239.2.0.0/16"]'))
    refused = listener(row.hb, GROUP), listener(row.b, GROUP, "10.2.0.1")
    refused6, allowed = listener6(row.hb, GROUP6), listener(row.hb, OTHER_GROUP)

    def refusals():
        return sorted((each["group"], each["address"] or "") for each in row.b.show("problems"))

    eventually(lambda: len(refusals()) == 3)
    assert refusals()[:2] == [(GROUP, ""), (GROUP, "10.2.0.2")]
    talker(row.ha, GROUP)(b"refused")
    talker6(row.ha, GROUP6)(b"refused")
    assert_exactly_once(talker(row.ha, OTHER_GROUP), allowed)
    assert not any(map(drain, (*refused, refused6)))
    reload(row.b, interfaces("wire", lan='allow_join = ["239.1.0.0/16", "ff05::/16"]'))
    assert_exactly_once(talker(row.ha, GROUP), *refused)
    assert_exactly_once(talker6(row.ha, GROUP6), refused6)
    assert OTHER_GROUP not in row.b.members("lan")


def start_pod(world, router, name, *more):
    """The router's end has no IPv4 address."""
    pod = world.namespace()
    router.ip(f"link add name {name} type veth peer name eth0 netns {pod.pid}", *more, f"link set {name} up")
    pod.ip("address add 10.8.0.2/24 dev eth0", "link set eth0 up", "route add default dev eth0")
    return pod


def test_links_that_match_a_pattern_are_served_as_they_come_and_go_and_the_others_lose_nothing(world, row):
    row.b.ip("link add name docker0 up type bridge", "address add 10.8.0.1/24 dev docker0")
    row.start(on_b=interfaces("wire", "lan", "docker0", **{"veth*": "hosts_only = true"}))
    steady, send = listener(row.hb, OTHER_GROUP), talker(row.ha, OTHER_GROUP)
    arrivals_until_marker(send, steady)
    sent = []

    def with_traffic(condition):
        sent.append(b"%d" % len(sent))
        send(sent[-1])
        return condition()

    def in_use():
        return {each["interface"] for each in row.b.show("interfaces")}

    row.b.ip(*(f"link add name veth{n} group 7 type veth peer name mate{n}" for n in range(20)))
    row.b.ip(*(f"link set {end}{n} up" for n in range(20) for end in ("veth", "mate")))
    eventually(lambda: with_traffic(lambda: len(in_use()) == 23))
    pods = start_pod(world, row.b, "vethPod"), start_pod(world, row.b, "vethPort", "link set vethPort master docker0")
    assert_exactly_once(talker(row.ha, GROUP), *(listener(pod, GROUP) for pod in pods))
    row.b.ip("link delete group 7", "link delete vethPod")
    eventually(lambda: with_traffic(lambda: in_use() == {"wire", "lan", "docker0"}))
    assert arrivals_until_marker(send, steady)[-len(sent) :] == sent
    assert row.b.show("problems") == []


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("UDP4-RECV:5353,ip-add-membership=224.0.0.251:eth0", "224.0.0.251, but 224.0.0.0/24 is link-local.*Avahi"),
        ("UDP4-RECV:5355,ip-add-membership=224.0.0.252:eth0", "never routed: use a group such as 239.1.1.1"),
        ("UDP6-RECV:5353,ipv6-join-group=[ff02::fb]:eth0", "ff02::fb, but .* never routed.*mDNS"),
        ("UDP4-RECV:5000", "has joined no group"),
    ],
)
def test_a_wait_in_vain_for_a_link_local_group_says_that_it_is_never_routed(lab, address, advice):
    with lab.spawn("hR1", ["socat", "-dd", "-u", address, "-"]) as program:
        try:
            program.wait_for("starting data transfer")
            with pytest.raises(AssertionError, match=advice) as raised:
                program.wait_for("hi", timeout=0)
        finally:
            program.kill()
    assert str(raised.value).count("has joined") == 1


class OpenVswitch:
    """One snooping bridge with the userspace datapath, whose files and ports are all its own."""

    def __init__(self, world, directory):
        self.box = world.namespace()
        self._environment = os.environ | {f"OVS_{kind}DIR": str(directory) for kind in ("RUN", "DB", "LOG", "SYSCONF")}
        self.run("ovsdb-tool", "create")
        with inside(self.box.pid):
            world.start(["ovsdb-server", "-vconsole:off", f"--remote=punix:{directory}/db.sock"], env=self._environment)
            self.run("ovs-vsctl", "--retry", "--no-wait", "init")
            world.start(["ovs-vswitchd", "-vconsole:off", "--pidfile", "--disable-system"], env=self._environment)
        options = "datapath_type=netdev", "mcast_snooping_enable=true"
        self.run("ovs-vsctl", "add-br", "br0", "--", "set", "bridge", "br0", *options)

    def run(self, *command):
        return self.box.run(*command, env=self._environment, check=True).stdout

    def plug(self, node, port, number):
        self.box.ip(f"link add name {port} type veth peer name eth0 netns {node.pid}")
        self.box.run("sysctl", f"net.ipv6.conf.{port}.disable_ipv6=1", check=True)
        self.box.ip(f"link set {port} up")
        node.ip(f"link set eth0 address 02:00:00:00:00:0{number} up", f"address add 10.5.0.{number}/24 dev eth0")
        # The userspace datapath does not finish checksums.
        node.run("ethtool", "-K", "eth0", "tx", "off", check=True)
        self.run("ovs-vsctl", "add-port", "br0", port)


@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_INET6], ids=["IPv4", "IPv6"])
def test_open_vswitch_keeps_passing_reports_to_a_forwarder_that_is_not_the_querier(world, tmp_path, family):
    switch, (low, high, host) = OpenVswitch(world, tmp_path), (world.namespace() for _ in range(3))
    for number, (node, port) in enumerate(((low, "low"), (high, "high"), (host, "host")), 1):
        switch.plug(node, port, number)
    # It has one list of routers for both families, so only one may speak.
    for node in (low, high):
        other = "ip6 nexthdr 0" if family == socket.AF_INET else "ip protocol igmp"
        node.nft(
            f'table netdev one {{ chain out {{ type filter hook egress device "eth0" priority -9; {other} drop; }}; }}'
        )
        eventually(lambda node=node: "fe80" in node.run("ip", "address", "show", "eth0").stdout)
    high.start_daemon("igmp_query_s = 1")
    eventually(lambda: high.show("interfaces")[0]["forwarder"])
    low.start_daemon("igmp_query_s = 1")
    key, elected = ("querier", "10.5.0.1") if family == socket.AF_INET else ("mld_querier", "fe80::ff:fe00:1")
    eventually(lambda: high.show("interfaces")[0][key] == elected)
    # It forgets a router after 180 s, which no setting shortens.
    switch.run("ovs-appctl", "mdb/flush")
    eventually(lambda: switch.run("ovs-appctl", "mdb/show", "br0").count("querier") == 2)
    member = listener(host, GROUP, "10.5.0.3") if family == socket.AF_INET else listener6(host, GROUP6, "eth0")
    eventually(lambda: member.getsockname()[0] in high.members("eth0"))
    assert high.show("interfaces")[0]["forwarder"]
