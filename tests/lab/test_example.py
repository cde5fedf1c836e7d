"""The papers' network in Mininet, at default timers. These tests share one lab and leave it as they found it."""

import json
import re
import subprocess

import pytest
from scapy.layers.inet import IP
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from coretree.capture import LAYERS
from coretree.tools.scenario.reach import check_reach
from coretree.wire.addresses import Group
from mininet_topos import Lab
from support import CORETREE, ROOT, coretree, eventually, harm, ranking, without_old_trees
from support.paper import COSTS, RANKING, ROUTERS
from support.plain import LabNode, assert_exactly_once, listener, talker


@pytest.fixture(scope="module")
def lab():
    with Lab("example") as running:
        yield without_old_trees(running)


def data_in(path, group):
    return [
        packet for packet in rdpcap(str(path)) if IP in packet and packet[IP].dst == group and packet[IP].proto == 17
    ]


def test_every_router_has_the_papers_costs_and_ranking(lab):
    for router in ROUTERS:
        assert [row["cost"] for row in lab.show(router, "routes")] == COSTS[router]
        assert [(row["name"], row["pd"]) for row in lab.show(router, "cores")] == RANKING


def test_hosts_can_ping_each_other(lab):
    for host in ROUTERS[1:]:
        assert " 0% packet loss" in lab.run("hA", ["ping", "-c1", "-W5", lab.address(f"h{host}")])


@pytest.mark.parametrize(("group", "size"), [("239.2.0.1", 64), ("239.2.0.2", 5000)])
def test_every_host_reaches_every_other_exactly_once(lab, group, size):
    assert check_reach(lab.network, Group.parse(group), size).count("once") == 56


def test_iperf(lab):
    server = lab.spawn("hF", "exec iperf -s -u -B 239.3.0.1 -p 5002")
    eventually(lambda: lab.show("E", "group", "239.3.0.1")["trees"])
    eventually(lambda: lab.trace("hA", "hF", "239.3.0.1").arrives)
    lab.converge()
    lab.run("hA", "iperf -c 239.3.0.1 -p 5002 -u -T 32 -t 1 -b 2M")
    report = server.wait_for("%)")
    server.kill()
    lost, total = map(int, re.search(r"(\d+)/ *(\d+) ", report).groups())
    assert lost == 0
    assert total > 50


def test_a_host_gets_plain_multicast_with_its_ttl_decremented(lab, tmp_path):
    with lab.capture("F", "hF", tmp_path / "host.pcap") as path:
        assert lab.measure("hA", ["hF"], "239.200.3.2", seconds=0.1)["hF"].exactly_once
    packets = data_in(path, "239.200.3.2")
    assert {packet[Ether].dst for packet in packets} == {"01:00:5e:48:03:02"}
    assert {packet[IP].ttl for packet in packets} == {64 - len("ACEHF")}
    lab.expect("path hA hF A C E H F 239.200.3.2")
    with pytest.raises(AssertionError, match="crosses A C E H F"):
        lab.expect("path hA hF A C F 239.200.3.2", timeout=0)


def test_after_a_leave_no_data_crosses_the_pruned_links(lab, tmp_path):
    def links_with_data(name):
        links = ("CE", "EH", "HF", "EG", "EB", "CF")
        for one, other in links:
            segment = lab.network.topology.ports_between(one, other)[0].segment
            lab.network.capture(segment, tmp_path / f"{name}{one}{other}.pcap")
        lab.wait(0.6)
        lab.expect("receives hG 239.3.0.3")
        lab.network.captures.stop()
        return {link for link in links if data_in(tmp_path / f"{name}{link}.pcap", "239.3.0.3")}

    lab.do("join hF hG 239.3.0.3", "stream hA 239.3.0.3")
    lab.expect("receives hF hG 239.3.0.3")
    assert links_with_data("before") == {"CE", "EH", "HF", "EG"}
    lab.do("leave hF 239.3.0.3")
    eventually(lambda: len(lab.show("E", "group", "239.3.0.3")["trees"][0]["out"]) == 1)
    lab.converge()
    assert links_with_data("after") == {"CE", "EG"}
    lab.do("silence hA")


@pytest.mark.parametrize("interface", ["any", "to-hB"])
def test_programs_on_a_routers_own_node(lab, world, interface):
    group, address = ("239.3.1.1", "0.0.0.0") if interface == "any" else ("239.3.1.2", "10.1.2.1")
    router, near, far = (LabNode(lab, name, world) for name in ("B", "hB", "hH"))
    listeners = [listener(router, group, address), listener(near, group), listener(far, group)]
    for send in (
        talker(router, group, interface=address),
        talker(near, group),
        talker(LabNode(lab, "F", world), group),
    ):
        assert_exactly_once(send, *listeners)
    listeners[0].close()
    eventually(lambda: "lo" not in lab.show("B", "group", group)["members"])


def test_a_source_specific_join_gets_its_source_and_no_other(lab, world):
    receiver = listener(LabNode(lab, "hF", world), "232.1.1.1", interface=None)
    receiver.setsockopt(0, 39, bytes([232, 1, 1, 1, 0, 0, 0, 0, 10, 1, 1, 2]))  # IP_ADD_SOURCE_MEMBERSHIP
    wanted, other = (talker(LabNode(lab, host, world), "232.1.1.1") for host in ("hA", "hG"))
    assert_exactly_once(lambda payload: (other(b"other"), wanted(payload)), receiver)


@pytest.mark.parametrize(
    ("view", "line"),
    [
        ("routes", r"F +10.255.0.6 +90 +C +to-C"),
        ("neighbors", r"B +10.255.0.2 +to-B +10.128.1.2 +30 +up"),
        ("cores", r"1 +E +10.255.0.5 +60 +yes"),
        ("group 239.9.9.9", r"send_to +C"),
        ("members", r"group +interface"),
        ("trees", r"backbone/E#\d+ +in use +C"),
        ("counters", r"packets_sent +\d+"),
        ("interfaces", r"to-hA +10.1.1.1/24 +1 +yes"),
        ("status", r"cores +E C H"),
    ],
)
def test_show_as_a_table_and_as_json(lab, view, line):
    assert re.search(line, lab.run("A", [*CORETREE, "show", *view.split()]))
    socket_path = lab.network.router(lab.network.topology.router("A")).socket_path
    assert isinstance(
        json.loads(coretree("show", *view.split(), "--socket", socket_path, "--json").stdout), list | dict
    )


@pytest.mark.parametrize("link_type", ["LINUX_SLL", "LINUX_SLL2"])
def test_decode_reads_a_live_pipe_from_tcpdump_on_any(lab, link_type):
    group = f"239.3.2.{len(link_type)}"
    tcpdump = lab.spawn("F", ["tcpdump", "-i", "any", "-y", link_type, "-U", "--immediate-mode", "-w", "-"])
    assert any("listening" in line for line in tcpdump.stderr)
    filters = ["--type", "join", "--router", "F", "--group", group, "--topology", "example"]
    with subprocess.Popen([*CORETREE, "decode", "-", *filters], stdin=tcpdump.stdout, stdout=subprocess.PIPE) as decode:
        lab.do("join hF 239.3.2.1", f"join hF {group}")
        line = decode.stdout.readline().decode()
        tcpdump.terminate()
    assert re.search(rf" F +Join +tree=backbone/E#\d+ .*{group}", line)


def test_a_capture_in_scapy_decode_and_the_documented_filters(lab, tmp_path):
    with lab.capture("C", "E", tmp_path / "link.pcap") as path:
        lab.do("join hA 239.3.3.3", "stream hG 239.3.3.3 for=1")
        lab.expect("receives hA 239.3.3.3")
    assert ["239.3.3.3"] in [packet[LAYERS["Join"]].groups for packet in rdpcap(str(path)) if LAYERS["Join"] in packet]
    records = json.loads(coretree("decode", path, "--json", "--router", "c", "--type", "join,hello").stdout)
    assert {record["name"] for record in records} == {"C"}
    assert {record["type"] for record in records} == {"Join", "Hello"}

    def matches(expression):
        done = subprocess.run(
            ["tcpdump", "-nr", "-", expression], input=path.read_bytes(), capture_output=True, check=True
        )
        return done.stdout.count(b"\n")

    filters = dict(
        re.findall(
            r"(?m)^\| ([^|]+) \| `([^`]+)` \|$",
            (ROOT / "docs/learning/inspecting.md").read_text().partition("## tcpdump")[2].partition("\n## ")[0],
        )
    )
    counts = {meaning: matches(expression) for meaning, expression in filters.items()}
    assert counts["control packets"] == counts["hellos"] + counts["control packets other than hellos"]
    assert counts["multicast data"] == counts["data between routers"] >= 20
    assert (
        min(counts["hellos"], counts["control packets other than hellos"], counts["packets from router 10.255.0.5"]) > 0
    )
    assert counts["data as delivered to hosts"] == 0
    assert len(counts) == 8


def test_the_core_dies_silently(coretree_lab):
    lab = coretree_lab("example")
    lab.do("join hF hG", "stream hA")
    lab.expect("receives hF hG")
    lab.do("partition E")
    lab.expect("cores C H G")
    lab.expect("receives hF hG")
    assert {ranking(lab, router) for router in ROUTERS if router != "E"} == {"C H G D F B A"}
    assert harm(lab).duplicated == 0
