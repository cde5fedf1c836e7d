"""Firewalls, MTUs, tunnels, signals and sysctls around the daemon."""

import re
import signal
import socket
import sys

import pytest

from coretree.linux.namespaces import inside
from mininet_topos.namespaces import set_sysctls
from support import CORETREE, ROOT, eventually
from support.plain import (
    MAY_FRAGMENT,
    MAY_NOT_FRAGMENT,
    arrivals_until_marker,
    assert_exactly_once,
    interfaces,
    listener,
    talker,
)

GROUP, SSDP = "239.1.1.1", "239.255.255.250"
SCOPED = 'boundary = ["239.255.0.0/16"]'


def recipe(starting):
    """A block of commands from the manual."""
    text = "".join((ROOT / "docs/running" / page).read_text() for page in ("deployment.md", "tunnels.md"))
    blocks = re.findall(r"```\w*\n(.*?)```", text, re.S)
    return next(block for block in blocks if block.startswith(starting))


def firewall(hook, rule):
    return f"table inet wall {{ chain {hook} {{ type filter hook {hook} priority 0; {rule}; }}; }}"


def assert_stopped(sender, receiver, group=SSDP):
    """A packet to another group follows the same way, and shows that it has had time."""
    scoped, open_ = listener(receiver, group), listener(receiver, GROUP)
    assert_exactly_once(talker(sender, GROUP), open_)
    talker(sender, group)(b"scoped")
    assert_exactly_once(talker(sender, GROUP), open_)
    with pytest.raises(BlockingIOError):
        scoped.recv(99)


@pytest.mark.parametrize("at", ["lan", "wire"])
def test_a_boundary_stops_its_groups_both_ways_and_no_others(world, row, at):
    inner = world.host(row.b, "inner", "10.3.0")
    row.start(on_b=interfaces("wire", "lan", "inner", **{at: SCOPED}))
    assert_stopped(row.ha, row.hb)
    assert_stopped(row.hb, row.ha)
    if at == "lan":
        assert SSDP not in row.b.members("lan")
        assert row.b.counted("joins_at_boundary") > 0
    assert_exactly_once(talker(inner, SSDP), listener(row.ha if at == "lan" else row.hb, SSDP))
    assert row.b.counted("data_boundary") > 0
    assert row.b.show("problems") == []


def test_a_boundary_comes_and_goes_with_sighup(row):
    row.start(on_b=interfaces("wire", "lan"))
    send, receiver, config = talker(row.ha, SSDP), listener(row.hb, SSDP), row.b.log_path.with_suffix(".toml")
    for barred in ("lan", "wire"):
        assert_exactly_once(send, receiver)
        for text, shown in ((SCOPED, [barred]), ("", [])):
            config.write_text(interfaces("wire", "lan", **{barred: text}))
            row.b.daemon.send_signal(signal.SIGHUP)
            eventually(lambda shown=shown: row.b.show("group", SSDP)["boundary"] == shown)
            if shown:
                assert_stopped(row.ha, row.hb)
    assert_exactly_once(send, receiver)
    assert row.b.counted("neighbors_lost") == 0


def test_a_boundary_holds_for_its_wire_whichever_interface_serves_that(row):
    row.b.ip("link add name shim link lan up type macvlan mode bridge", "address add 10.2.0.8/32 dev shim")
    row.start(on_b=interfaces("wire", "shim", lan=SCOPED))
    eventually(lambda: "by way of shim" in row.b.log)
    assert_stopped(row.ha, row.hb)
    assert_stopped(row.hb, row.ha)
    assert sorted(row.b.show("group", "239.255.1.1")["boundary"]) == ["lan", "shim"]


@pytest.mark.parametrize("rule", ["policy drop", "ip daddr 239.0.0.0/8 reject", "jump strict"])
def test_a_forward_chain_that_drops_is_pointed_out_and_the_manuals_rule_does_stop_a_group(row, rule):
    row.b.nft("table inet wall { chain strict { counter drop; }; }\n" + firewall("forward", rule))
    row.a.nft(firewall("forward", 'counter comment "never drop"; ct state invalid drop; tcp dport 23 reject'))
    row.start()
    assert "inet wall forward" in row.b.problem("firewall_bypassed")["text"]
    assert row.a.show("problems") == []
    row.b.nft("delete table inet wall\n" + recipe("table netdev"))
    assert row.b.show("problems") == []
    assert row.b.log.count("does not pass through") == 1
    assert_stopped(row.hb, row.ha)
    assert_stopped(row.ha, row.hb)


@pytest.mark.parametrize(
    ("hook", "at_a", "at_b"), [("input", "one_way_neighbor", "control_blocked"), ("output", None, "sends_refused")]
)
def test_a_firewall_that_drops_the_port_is_named(row, hook, at_a, at_b):
    row.b.nft(firewall(hook, "udp dport 7373 drop"))
    for router in (row.a, row.b):
        router.start_daemon(interfaces("wire", lan="hosts_only = true"))
    for router, kind in ((row.a, at_a), (row.b, at_b)):
        if kind:
            problem = router.problem(kind)
            assert problem["interface"] == "wire"
            assert "7373" in problem["text"]
            assert kind != "sends_refused" or "[[interface]]" in problem["text"]
            assert router.log.count(problem["text"]) == 1
    row.b.nft("delete table inet wall")
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))
    eventually(lambda: row.a.show("problems") == row.b.show("problems") == [])


@pytest.mark.both_planes
def test_a_firewall_that_keeps_packets_from_the_nodes_own_programs_is_named(row):
    row.b.nft(firewall("output", f"ip daddr {GROUP} udp dport 5001 drop"))
    row.start()
    send, other = talker(row.ha, GROUP), talker(row.ha, SSDP)
    listener(row.b, GROUP)
    assert_exactly_once(other, listener(row.b, SSDP))
    assert row.b.show("problems") == []
    eventually(lambda: other(b"0") and send(b"1") and send(b"2") and row.b.show("problems"))
    assert "output chain" in row.b.problem("output_blocked")["text"]


def test_an_interface_is_taken_up_once_another_program_lets_go_of_the_port(row):
    squatter = row.b.socket(socket.AF_INET, socket.SOCK_DGRAM)
    squatter.bind(("0.0.0.0", 7373))
    for router in (row.a, row.b):
        router.start_daemon()
    assert "UDP port 7373" in row.b.problem("interfaces_failed")["text"]
    squatter.close()
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))


@pytest.mark.parametrize(
    ("command", "off", "on", "kind"),
    [
        ("ip link set lo {}", "down", "up", "interfaces_failed"),
        ("echo {} >/proc/sys/net/ipv4/ip_forward", "0", "1", "unicast_off"),
    ],
)
def test_what_the_daemon_turned_on_is_missed_when_it_is_turned_off(row, command, off, on, kind):
    row.start()
    row.b.run("sh", "-c", command.format(off), check=True)
    problem = row.b.problem(kind)
    assert row.b.log.count(problem["text"]) == 1
    row.b.run("sh", "-c", command.format(on), check=True)
    eventually(lambda: row.b.show("problems") == [])
    assert_exactly_once(talker(row.hb, GROUP), listener(row.ha, GROUP))


def test_a_route_for_groups_by_the_loopback_needs_an_mtu_and_is_told_so(row):
    row.b.ip("link set lo up", "route add 239.0.0.0/8 dev lo src 10.2.0.1")
    row.start()
    send, receiver = talker(row.b, GROUP), listener(row.ha, GROUP)
    assert_exactly_once(send, receiver)
    send(bytes(4000))
    assert "`mtu 1500`" in row.b.problem("too_big_flows")["text"]
    row.b.ip("route change 239.0.0.0/8 dev lo src 10.2.0.1 mtu 1500")
    assert_exactly_once(send, receiver, size=4000)


def test_the_manuals_way_to_save_a_ruleset_loads_again_beside_the_daemon(row, tmp_path):
    row.b.nft(firewall("input", "tcp dport 22 counter"))
    row.start()
    row.b.run("sh", "-ec", recipe("nft list tables"), cwd=tmp_path, check=True)
    row.b.nft("delete table inet wall")
    row.b.run("nft", "-f", tmp_path / "saved.nft", check=True)
    assert "tcp dport 22" in row.b.run("nft", "list", "table", "inet", "wall").stdout
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))


@pytest.mark.parametrize("narrow", ["wire", "lan"])
def test_a_packet_that_is_too_big_for_a_link_is_fragmented_or_else_named(row, narrow):
    for end in (row.b, row.a if narrow == "wire" else row.hb):
        end.ip(f"link set {narrow} mtu 1400")
    row.start()
    router, receiver = row.a if narrow == "wire" else row.b, listener(row.hb, GROUP)
    for size in (1470, 1372, 1373, 4000):
        assert_exactly_once(talker(row.ha, GROUP, ttl=3, options=MAY_FRAGMENT), receiver, size=size)
    # This also runs in an emulated guest, which may stall.
    assert {problem["kind"] for problem in router.show("problems")} <= {"long_stalls", "overloaded"}
    whole = talker(row.ha, GROUP, options=MAY_NOT_FRAGMENT)
    whole(bytes(1470))
    assert arrivals_until_marker(whole, receiver) == []
    assert router.counted("data_too_big") == 1
    problem = router.problem("too_big_flows")
    assert problem["interface"] == narrow
    assert problem["group"] == GROUP
    assert "at most 1372 bytes" in problem["text"]


def test_ends_with_different_mtus_are_named_by_the_larger(row):
    row.b.ip("link set wire mtu 1400")
    row.start()
    assert "MTU of 1400" in row.a.problem("mtu_mismatch")["text"]
    row.a.ip("link set wire mtu 1400")
    eventually(lambda: row.a.show("problems") == row.b.show("problems") == [])


def tunnel(row, without=""):
    for router, here, there in ((row.a, 1, 2), (row.b, 2, 1)):
        router.ip("address flush dev wire", f"address add 192.0.2.{here}/24 dev wire")
        router.run("ethtool", "-K", "wire", "tx", "off", "rx", "off", check=True)
        commands = recipe("ip link add vx0").replace(without, "").replace("10.0.0.1", f"10.0.0.{here}")
        commands = commands.replace("192.0.2.1 remote 192.0.2.2", f"192.0.2.{here} remote 192.0.2.{there}")
        router.run("sh", "-ec", commands, check=True)
    return row.start(*[interfaces("vx0", "lan")] * 2)


def test_the_manuals_tunnel_carries_every_size_where_nothing_is_offloaded(row):
    tunnel(row)
    for size in (1, 200, 1470):
        assert_exactly_once(talker(row.ha, GROUP, options=MAY_FRAGMENT), listener(row.hb, GROUP), size=size)
    assert row.a.show("problems") == row.b.show("problems") == []


def test_a_tunnel_with_checksums_is_pointed_out(row):
    assert "noudpcsum" in tunnel(row, without="noudpcsum").b.problem("vxlan_checksums")["text"]


def test_sighup_while_it_waits_for_an_address_reads_the_file_again(world):
    router = world.namespace()
    config = router.log_path.with_suffix(".toml")
    config.write_text("")
    with inside(router.pid), router.log_path.open("w") as log:
        daemon = world.start([*CORETREE, "daemon", "--config", config], stderr=log)
    eventually(lambda: "waiting for an address" in router.log)
    config.write_text("cores = many")
    daemon.send_signal(signal.SIGHUP)
    eventually(lambda: "keeping the old configuration" in router.log)
    config.write_text('router_id = "9.9.9.9"')
    daemon.send_signal(signal.SIGHUP)
    assert eventually(lambda: router.show("status"))["id"] == "9.9.9.9"


def test_forwarding_is_left_as_it_was_found_on_every_interface(row):
    set_sysctls(row.a.pid, {"ipv4/ip_forward": 0, "ipv4/conf/lan/forwarding": 1, "ipv4/conf/all/accept_redirects": 0})

    def settings():
        return row.a.run("sh", "-c", "cd /proc/sys/net/ipv4; grep -r . ip_forward conf").stdout

    before = settings()
    daemon = row.a.start_daemon(command=CORETREE)
    eventually(lambda: settings() != before)
    daemon.terminate()
    assert daemon.wait(20) == 0
    assert settings() == before


@pytest.mark.parametrize(
    ("pretence", "said"),
    [
        ("os.uname = lambda: types.SimpleNamespace(release='5.18.19-generic')", "needs Linux 5.19"),
        ("Nftables.version = lambda self: '1.0.2'", "libnftables 1.0.2, and Coretree needs 1.0.6"),
        ("run = Nftables.run; Nftables.run = lambda nft, text: run(nft, text.replace('fwd', 'no'))", "a test rule"),
    ],
)
def test_an_nftables_that_is_too_old_or_lacks_a_feature_leaves_only_the_user_plane(row, pretence, said, tmp_path):
    imports = "import os, sys, types; from coretree.cli.main import main; from coretree.linux.nftables import Nftables"
    real = "assert Nftables().version().count('.') == 2"
    command = [sys.executable, "-c", f"{imports}; {real}; {pretence}; sys.exit(main())"]
    (config := tmp_path / "c.toml").write_text('data_plane = "nftables"')
    done = row.a.run(*command, "daemon", "--config", config)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert said in done.stderr
    row.a.start_daemon(command=command)
    assert row.a.show("status")["data_plane"] == "user"
    assert said in row.a.log
