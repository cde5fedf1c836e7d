"""Mode redundant on real sockets."""

import json
import socket
import sys

from support import Harm, coretree, eventually, flowing, harm, in_mode
from support.plain import (
    MAY_FRAGMENT,
    arrivals_until_marker,
    assert_exactly_once,
    drain,
    interfaces,
    listener,
    switch,
    talker,
)

GROUP = "239.1.1.1"
REDUNDANT = 'group = [{ range = "239.0.0.0/8", mode = "redundant" }]\n'


def protected(row, on_a="", on_b=""):
    row.start(REDUNDANT + on_a, REDUNDANT + on_b)
    for router in (row.a, row.b):
        eventually(lambda router=router: router.show("group", GROUP)["protected"])
    return row


def test_a_core_dies_and_links_fail_and_not_a_packet_is_lost(coretree_lab):
    lab = flowing(coretree_lab("example", {"group": in_mode("redundant")}), "hA", "hF hG")
    lab.do("stream hA rate=2000")
    for fault in ("kill E", "down A C", "cut E G"):
        lost = sum(lab.show(router, "counters").get("neighbors_lost", 0) for router in "AG")
        lab.do(fault)
        eventually(lambda lost=lost: sum(lab.show(r, "counters").get("neighbors_lost", 0) for r in "AG") > lost)
        lab.converge()
        lab.do("heal")
        lab.converge()
    lab.do("silence hA")
    eventually(lambda: harm(lab) == Harm(lost=0, duplicated=0))
    assert lab.show("F", "counters")["data_second_copy"] > 1000


def test_hosts_and_programs_on_a_lan_between_the_routers_hear_each_packet_once(world, row):
    between = world.namespace()
    ports = (row.a, "both", "10.5.0.1/24"), (row.b, "both", "10.5.0.2/24"), (between, "eth0", "10.5.0.9/24")
    switch(world, *ports, options="mcast_snooping 1")
    protected(row)
    receivers = [listener(node, GROUP) for node in (row.hb, between)] + [listener(row.b, GROUP, "10.2.0.1")]
    for sender in (row.ha, between):
        # The last is fragmented by its sender.
        for size in (1, 1472, 4000):
            assert_exactly_once(talker(sender, GROUP, options=MAY_FRAGMENT), *receivers, size=size)
    assert row.b.counted("data_second_copy") > 0
    assert row.a.show("problems") == []
    assert row.b.show("problems") == []


def test_a_packet_that_one_link_would_fragment_arrives_once(world, row):
    world.link(row.a, row.b, "narrow", "10.5.0")
    for end in (row.a, row.b):
        end.ip("link set narrow mtu 1200")
    protected(row)
    send, receiver = talker(row.ha, GROUP, options=MAY_FRAGMENT), listener(row.hb, GROUP)
    arrivals_until_marker(send, receiver)
    # Markers come by the two trees. Large packets take the backbone, whose join may be installed later.
    eventually(lambda: row.b.show("status")["settled"] and row.a.show("status")["settled"])
    for size in (1172, 1173, 1472):
        assert_exactly_once(send, receiver, size=size)


def test_links_that_take_the_largest_packet_need_no_rule_for_larger_ones(row):
    for end in (row.a, row.b):
        end.ip("link set wire mtu 65535")
    row.start(REDUNDANT, REDUNDANT)
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))
    assert [router.counted("kernel_updates_failed") for router in (row.a, row.b)] == [0, 0]


def test_a_full_filter_is_a_problem_and_costs_duplicates_but_no_loop(world, row):
    world.link(row.a, row.b, "second", "10.5.0")
    small = "import sys, coretree.linux.plane_limits as n; n.MOST_REMEMBERED = 4; import coretree.cli.main as m"
    for router in (row.a, row.b):
        router.start_daemon(REDUNDANT, [sys.executable, "-c", f"{small}; sys.exit(m.main())"])
    eventually(lambda: row.a.show("group", GROUP).get("protected"))
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    arrivals_until_marker(send, receiver)
    for number in range(50):
        send(b"%d" % number)
    got = arrivals_until_marker(send, receiver)
    assert len(set(got)) == 50
    assert 50 < len(got) <= 100
    assert "delivered twice" in row.b.problem("duplicate_filter_full")["text"]


def test_numbers_go_on_when_the_rules_change_and_begin_elsewhere_after_a_restart(world, row):
    world.link(row.a, row.b, "second", "10.5.0")
    protected(row, interfaces("wire", "second", "lan", "later"))
    send, receiver = talker(row.ha, GROUP), listener(row.hb, GROUP)
    assert_exactly_once(send, receiver)
    tap = row.b.socket(socket.AF_PACKET, socket.SOCK_RAW)
    tap.bind(("wire", 3))  # ETH_P_ALL, which comes before the rules
    tap.setblocking(False)

    def next_number():
        drain(tap)
        send(b"numbered")
        return int.from_bytes(eventually(lambda: [f for f in drain(tap) if f.endswith(b"numbered")])[0][2:6])

    first, plan = next_number(), row.a.show("status")["plan"]
    row.b.ip("link set second down")
    eventually(lambda: row.a.show("status")["plan"] != plan and row.a.show("status")["settled"])
    assert next_number() == first + 1
    world.host(row.a, "later", "10.6.0")
    eventually(lambda: len(row.a.show("interfaces")) == 3)
    assert next_number() == first + 2
    for router in (row.a, row.b):
        router.daemon.terminate()
        router.daemon.wait()
    row.start(REDUNDANT, REDUNDANT)
    assert_exactly_once(send, receiver)
    assert abs(next_number() - first) > 1000


def test_decode_names_the_tree_and_the_number(tmp_path):
    script = tmp_path / "s.txt"
    script.write_text("0 join hR2\n0.3 stream hR1 rate=10 for=0.5\n1 end\n")
    settings = 'group=[{range="239.0.0.0/8",mode="redundant"}]'
    assert coretree("lab", "ring:3", "--set", settings, "--scenario", script, "--capture", tmp_path).returncode == 0
    numbers = {}
    for capture in tmp_path.glob("R?-R?.pcap"):
        records = json.loads(coretree("decode", capture, "--type", "Data", "--json").stdout)
        for record in records:
            numbers.setdefault(record["fields"]["tree"]["kind"], set()).add(record["fields"]["number"])
    assert numbers.keys() == {3, 4}
    assert numbers[3] == numbers[4]
    assert len(numbers[3]) > 3


def test_a_macvlan_between_routers_is_pointed_out(row):
    row.b.ip("address flush dev wire", "link add name mv link wire up type macvlan", "address add 10.0.0.2/24 dev mv")
    row.start(REDUNDANT, REDUNDANT)
    assert row.b.problem("numbers_filtered")["interface"] == "mv"
