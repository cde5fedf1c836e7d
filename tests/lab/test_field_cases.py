"""Faults that users of other multicast routers have met, each on real sockets."""

import socket

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from coretree.tools.scenario.reach import check_reach
from mininet_topos.namespaces import set_sysctls
from support import Harm, events, eventually, flowing, harm, without_old_trees, write
from support.plain import PORT, LabNode, arrivals_until_marker, assert_exactly_once, drain, listener, talker

GROUP = "239.1.1.1"
DIAMOND = "S,U,1\nU,H,1\nS,V,2\nV,H,2"
LAN = """
routers = ["R1", "R2", "R3", "Far"]
link = [{between = ["R1", "Far"]}, {between = ["R2", "Far"]}, {between = ["R3", "Far"]}]
lan = [{name = "lan", routers = ["R1", "R2", "R3"], cost = 5}]
host = [{name = "H1", on = "lan"}, {name = "H2", on = "lan"}]
[daemon]
cores = 1
"""


def on_lan(lab, key):
    running = [router.name for router, state in lab.network.daemons.items() if state == "running"]
    rows = {name: row for name in running for row in lab.show(name, "interfaces") if row["interface"] == "to-lan"}
    return {name: row[key] for name, row in rows.items()}


def forwards_to(lab, router):
    return sorted(out["interface"] for tree in lab.show(router, "group", GROUP)["trees"] for out in tree["out"])


def test_the_backup_knows_its_role(coretree_lab):
    lab = flowing(coretree_lab("ring:3", {"cores": 1}), "R1", "R2")
    lab.expect("core R3")
    lab.do("kill R3")
    lab.expect("core R2")
    lab.expect("receives R2")


def test_twenty_flaps(coretree_lab):
    lab = flowing(coretree_lab("line:2", {"hello_ms": 100}), "R1", "R2")
    for fault, seconds in [(fault, seconds) for fault in ("down", "cut") for seconds in (0.1, 0.5)] * 5:
        lab.do(f"{fault} R1 R2")
        lab.wait(seconds)
        lab.do("heal R1 R2")
        lab.wait(0.3)
        lab.expect("receives R2")
    assert len(events(lab, "daemon")) == 2


def test_the_path_changes_while_the_sender_is_idle(coretree_lab, tmp_path):
    lab = without_old_trees(coretree_lab(write(tmp_path, "diamond.csv", DIAMOND), {"cores": 1, "bypass": False}))
    assert lab.measure("S", ["H"], seconds=0.1)["H"].exactly_once
    assert forwards_to(lab, "U") == ["to-H", "to-S"]
    assert forwards_to(lab, "V") == ["to-S"]
    # Both links are on the tree, and one or both on its standby.
    assert lab.run("U", "nft list table netdev coretree").count("goto label_") in (3, 4)
    lab.do("cut U H")
    eventually(lambda: forwards_to(lab, "U") == ["to-S"] and "to-H" in forwards_to(lab, "V"))
    lab.converge()
    assert lab.measure("S", ["H"], seconds=0.1)["H"].exactly_once
    eventually(lambda: lab.run("U", "nft list table netdev coretree").count("goto label_") == 2)


@pytest.mark.parametrize(("ending", "reason"), [("stop", "goodbye"), ("kill", "silent")])
def test_state_does_not_outlive_a_router(coretree_lab, ending, reason):
    lab = flowing(coretree_lab("line:2", {"placement": "static", "cores": ["R1"]}), "R1", "R2")
    lab.do(f"{ending} R2")
    eventually(lambda: forwards_to(lab, "R1") == [])
    assert reason in eventually(lambda: events(lab, "neighbor_down"))[0].text
    lab.do("leave R2", "heal R2")
    lab.converge()
    assert forwards_to(lab, "R1") == []


@pytest.mark.parametrize("core", ["R1", "R2", "R3"])
def test_the_core_is_at_the_edge(coretree_lab, core):
    lab = coretree_lab("line:3", {"placement": "static", "cores": [core]})
    lab.expect(f"cores {core}")
    assert check_reach(lab.network).count("once") == 6


@pytest.mark.parametrize("ending", ["kill", "freeze"])
def test_several_routers_on_one_lan(coretree_lab, tmp_path, ending):
    lab = flowing(coretree_lab(write(tmp_path, "lan.toml", LAN)), "H1 hFar", "H1 H2 hFar")
    (forwarder,) = (name for name, forwards in on_lan(lab, "forwarder").items() if forwards)
    assert harm(lab) == Harm(lost=0, duplicated=0)
    lab.do(f"{ending} {forwarder}")
    eventually(lambda: sum(on_lan(lab, "forwarder").values()) == 1)
    lab.converge()
    lab.wait(0.5)
    lab.expect("receives H1 H2 hFar")
    lab.do(f"heal {forwarder}")
    lab.converge()
    lab.expect("receives H1 H2 hFar")
    assert harm(lab).duplicated == 0
    assert all(stream.sender not in stream.arrivals for stream in lab.network.traffic.streams)


def test_the_querier_dies_and_returns(coretree_lab, tmp_path):
    lab = coretree_lab(write(tmp_path, "lan.toml", LAN), {"igmp_query_s": 1})
    lab.do("join H1")
    for command, querier in (("heal", "10.64.1.1"), ("kill R1", "10.64.1.2"), ("heal", "10.64.1.1")):
        lab.do(command)
        lab.converge()
        eventually(lambda querier=querier: set(on_lan(lab, "querier").values()) == {querier})
        with lab.capture("H1", "lan", tmp_path / "lan.pcap") as path:
            lab.wait(2.5)
        packets = [packet[IP] for packet in rdpcap(str(path)) if IP in packet]
        assert {packet.src for packet in packets if packet.proto == 2 and packet.dst == "224.0.0.1"} == {querier}
    assert [row["group"] for row in lab.show("R3", "members")] == [GROUP]
    assert events(lab, "leave") == []


@pytest.mark.parametrize("version", [2, 3])
def test_a_neighbour_leaves(coretree_lab, tmp_path, version):
    lab = coretree_lab(write(tmp_path, "lan.toml", LAN), {"igmp_query_s": 125})
    for host in ("H1", "H2"):
        set_sysctls(
            lab.network.node(lab.network.topology.host(host)).pid, {"ipv4/conf/eth0/force_igmp_version": version}
        )
    # Version 2 hosts that report at the same instant each leave the goodbye to the other.
    lab.do("join H2")
    eventually(lambda: forwards_to(lab, "Far"))
    flowing(lab, "hFar", "H2 H1")
    lab.do("leave H1")
    lab.wait(3)
    assert harm(lab) == Harm(lost=0, duplicated=0)
    assert events(lab, "leave") == []
    # A version 2 host says that it is leaving only if it was the last to report, as H2 now is.
    lab.do("leave H2")
    eventually(lambda: forwards_to(lab, "Far") == [], timeout=10)


def test_a_join_waits_for_no_periodic_timer(coretree_lab):
    lab = coretree_lab("line:3", {"hello_ms": 600_000, "igmp_query_s": 125})
    lab.do("stream R1")
    lab.wait(2.5)  # past the two queries that a router sends as it starts
    lab.do("join R3")
    lab.expect("receives R3")
    assert harm(lab).duplicated == 0


def test_the_wrong_way_in(coretree_lab, world):
    lab = without_old_trees(coretree_lab("ring:3", {"cores": 1}))
    assert lab.show("R2", "trees")[0]["parent"] == "10.255.0.3"
    receiver = listener(LabNode(lab, "hR2", world), GROUP)
    eventually(lambda: lab.show("R2", "members"))
    port = lab.network.topology.ports_between("R2", "R1")[0]
    stray = Ether(dst=port.mac.hex(":"), src="c6:00:00:00:00:01") / IP(src="10.1.1.2", dst=GROUP) / UDP(dport=PORT)
    LabNode(lab, "R1", world).socket(socket.AF_PACKET, socket.SOCK_RAW).sendto(bytes(stray / b"stray"), ("to-R2", 0))
    assert arrivals_until_marker(talker(LabNode(lab, "hR1", world), GROUP), receiver) == []
    assert lab.show("R2", "counters")["data_wrong_way"] == 1


def test_an_interface_comes_and_goes(coretree_lab, tmp_path):
    lab = coretree_lab(write(tmp_path, "star.csv", "Hub,S\nHub,H\nHub,X"), {"cores": 1})
    flowing(lab, "S", "H")
    ends = [lab.network.topology.ports_between(*pair)[0] for pair in (("Hub", "X"), ("X", "Hub"))]
    lab.run("Hub", "ip link del to-X")
    eventually(lambda: lab.show("Hub", "status")["routers"] == 3)
    far = lab.network.node(ends[1].node).pid
    lab.run("Hub", f"ip link add to-X type veth peer name to-Hub netns {far}")
    for port in ends:
        lab.run(
            port.node.name, f"ip address add {port.address} dev {port.interface} && ip link set {port.interface} up"
        )
    lab.converge()
    assert lab.measure("S", ["X"], "239.2.2.2", seconds=0.1)["X"].exactly_once
    assert harm(lab) == Harm(lost=0, duplicated=0)


def test_ttl_too_small_and_link_local_groups(coretree_lab, world):
    lab = coretree_lab("line:3")
    sender, far = LabNode(lab, "hR1", world), LabNode(lab, "hR3", world)
    receiver, link_local = listener(far, GROUP), listener(far, "224.0.0.251")
    enough = talker(sender, GROUP, ttl=4)
    assert_exactly_once(enough, receiver)
    for send in (talker(sender, GROUP, ttl=1), talker(sender, GROUP, ttl=3), talker(sender, "224.0.0.251", ttl=255)):
        send(b"must not arrive")
    assert arrivals_until_marker(enough, receiver) == []
    assert drain(link_local) == []
    eventually(
        lambda: {line.router for line in events(lab, "warning") if "run out of TTL" in line.text} == {"R1", "R3"}
    )
    assert lab.show("R3", "counters")["data_ttl_expired"] == 1

    def cause_after(send):
        send(b"one more")
        return lab.trace("hR1", "hR3").cause or ""

    # It goes by the latest packet, which the kernel knows only to within a tick.
    too_short = talker(sender, GROUP, ttl=3)
    eventually(lambda: cause_after(too_short).startswith("TTL too small"))
    eventually(lambda: not cause_after(enough))


def test_a_hosts_link_is_healed(coretree_lab):
    lab = flowing(coretree_lab("line:2"), "R1", "R2")
    lab.do("down hR2 R2")
    lab.expect("nothing R2")
    lab.do("heal hR2 R2")
    lab.expect("receives R2")
    lab.converge()
    assert " 0% packet loss" in lab.run("hR2", ["ping", "-c1", "-w10", lab.address("hR1")])
