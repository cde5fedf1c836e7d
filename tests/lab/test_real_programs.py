"""The lab as it is to a user's own programs. Most of these tests share one."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from mininet_topos import Lab
from support import CORETREE, coretree, eventually, write
from support.plain import REFITTING_OR_REPLACING, LabNode, assert_exactly_once, listener, talker

TOPOLOGY = """
link = [{ between = ["A", "B"] }, { between = ["B", "São Paulo"] }]
lan = [{ name = "office", routers = ["A"], mtu = 9000 }]
host = [{ name = "both", on = ["office", "São Paulo"], mtu = 1400 }]
"""


class Way(NamedTuple):
    direction: str
    interface: str
    ttl: int | None


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(write(tmp_path_factory.mktemp("real"), "real.toml", TOPOLOGY)) as running:
        yield running


def receiving(lab, host, group, interface="eth0"):
    program = lab.spawn(host, f"socat -u UDP4-RECV:5000,reuseaddr,ip-add-membership={group}:{interface} - | cat")
    eventually(lambda: group in lab.run(host, "ip maddress"))
    return program


def sending(lab, host, group, ttl):
    return lab.spawn(
        host, f"while sleep 0.05; do echo hi; done | socat -u - UDP4-DATAGRAM:{group}:5000,ip-multicast-ttl={ttl}"
    )


def drawn(lab, group, directory):
    """The hosts in each role, as the page now shows them."""
    page = json.loads(re.search(r'json">(.*)</script>', lab.report(directory / "r.html").read_text())[1])
    roles = page["frames"][-1]["groups"].get(group, {})
    return {key: [page["hosts"][n]["name"] for n in roles.get(key, ())] for key in ("sending", "listening", "fed")}


def test_a_real_program_is_counted_traced_expected_and_drawn(lab, tmp_path):
    receiver, sender = receiving(lab, "hB", "239.4.0.1"), sending(lab, "hA", "239.4.0.1", ttl=1)
    with pytest.raises(AssertionError, match=r"from hA to 239.4.0.1, nothing arrives: TTL too small: .* at least 3"):
        receiver.wait_for("hi", timeout=1)
    lab.expect("nothing hB 239.4.0.1")
    sender.kill()
    sender = sending(lab, "hA", "239.4.0.1", ttl=3)
    assert receiver.wait_for(re.compile("^h.$")) == "hi"
    assert lab.trace("hA", "hB", "239.4.0.1").routers == ["A", "B"]
    assert lab.trace("hA", "hB", "239.4.0.1").cause is None
    lab.expect("receives hB 239.4.0.1")
    eventually(lambda: drawn(lab, "239.4.0.1", tmp_path) == {"sending": ["hA"], "listening": ["hB"], "fed": ["hB"]})
    sender.terminate()
    with pytest.raises(AssertionError, match="no other host is sending"):
        eventually(lambda: lab.expect("receives hB 239.4.0.1", timeout=0.5))
    receiver.kill()


def test_expectations_hold_between_a_real_program_and_a_built_in_stream(lab):
    receiver = receiving(lab, "hB", "239.4.0.8")
    lab.do("stream hA 239.4.0.8")
    lab.expect("receives hB 239.4.0.8")
    with pytest.raises(AssertionError, match="hB gets what hA sends"):
        lab.expect("nothing hB 239.4.0.8", timeout=0)
    lab.do("silence hA")
    receiver.kill()


def test_packets_too_big_for_a_link_are_not_said_to_arrive(lab, tmp_path):
    receiver = receiving(lab, "both", "239.4.0.9", "eth1")
    send = "socat -u - UDP4-DATAGRAM:239.4.0.9:5000,ip-multicast-ttl=9"
    sender = lab.spawn("hA", f"while sleep 0.05; do printf %1450s hi | {send}; done")
    eventually(lambda: "too big for to-both" in (lab.trace("hA", "both", "239.4.0.9").cause or ""))
    with pytest.raises(AssertionError, match=r"nothing arrives: at São Paulo, .* too big"):
        receiver.wait_for("hi", timeout=0.1)
    eventually(lambda: drawn(lab, "239.4.0.9", tmp_path) == {"sending": ["hA"], "listening": ["both"], "fed": []})
    sender.kill()
    receiver.kill()


@pytest.mark.parametrize("way", REFITTING_OR_REPLACING)
def test_counts_are_exact_and_outlast_a_new_interface(row, way):
    row.start(command=REFITTING_OR_REPLACING[way])
    send, receivers = talker(row.ha, "239.4.0.2", ttl=9), [listener(node, "239.4.0.2") for node in (row.hb, row.b)]
    assert_exactly_once(send, *receivers)

    def counts():
        rows = (*row.a.show("traffic"), *row.b.show("traffic"))
        assert {each["source"] for each in rows} == {"10.1.0.2"}
        assert {each["group"] for each in rows} == {"239.4.0.2"}
        return {Way(e["direction"], e["interface"], e["ttl"]): (e["packets"], e["bytes"]) for e in rows}

    before = counts()
    for router in (row.a, row.b):
        router.ip(
            "link add spare up type veth peer name other", "link set other up", "address add 10.9.0.1/24 dev spare"
        )
        eventually(lambda router=router: len(router.show("interfaces")) == 3)
    for _ in range(7):
        send(bytes(72))
    assert before.keys() == {Way("in", "lan", ttl=9), Way("out", "lan", ttl=None), Way("out", "lo", ttl=None)}
    eventually(lambda: counts() == {key: (packets + 7, size + 700) for key, (packets, size) in before.items()})


def test_nodes_have_names_and_members_answer_a_ping(lab):
    machines_name, machines_hosts = socket.gethostname(), Path("/etc/hosts").read_text()
    ask = (
        "import socket as s; print(s.gethostname(), *map(s.gethostbyname, (s.gethostname(), 'SaoPaulo', 'localhost')))"
    )
    assert lab.run("hB", [sys.executable, "-c", ask]).split() == ["hB", lab.address("hB"), "10.255.0.3", "127.0.0.1"]
    member = receiving(lab, "hB", "239.4.0.3")
    assert f"from {lab.address('hB')}" in lab.run("hA", "ping -n -c1 -i 0.1 -w 15 -t 9 239.4.0.3")
    member.kill()
    assert machines_name != "hB"
    assert lab.address("hB") not in machines_hosts


def test_exec_runs_a_command_or_a_shell_on_a_node(lab):
    on = ("exec", "--lab", lab.network.id)
    done = coretree(*on, "são paulo", "sh", "-c", "hostname; coretree show status --json | grep -c 10.255.0.3; exit 7")
    assert done.returncode == 7
    hostname, lines_with_its_id = done.stdout.split()
    assert hostname == "SaoPaulo"
    assert int(lines_with_its_id) > 0
    assert coretree(*on, "hA", input="pwd; hostname\n").stdout.split() == [os.getcwd(), "hA"]
    tcpdump = ["tcpdump", "-i", "to-A", "--immediate-mode", "-c1", "-w", "-", "udp port 7373 and udp[32] = 1"]
    with subprocess.Popen([*CORETREE, *on, "B", *tcpdump], stdout=subprocess.PIPE) as dump:
        assert "Hello" in coretree("decode", "-", stdin=dump.stdout).stdout
    assert "Did you mean 'both'" in coretree(*on, "bth").stderr
    assert lab.network.id in coretree("exec", "--lab", "absent", "hA").stderr


def test_ending_a_program_ends_all_of_it_and_its_output_never_blocks_it(lab):
    program = lab.spawn("hA", "timeout 99 sh -c 'echo $$; exec sleep 99' | cat; echo never")
    pid = int(program.wait_for(""))
    program.terminate()
    eventually(lambda: not Path(f"/proc/{pid}/ns/net").exists())
    with pytest.raises(AssertionError, match="before it ended"):
        program.wait_for("never")
    noisy = lab.spawn("hA", "seq 200000; seq 200000 >&2")
    assert noisy.wait(20) == 0
    assert noisy.stdout.read().split()[-1] == "200000"
    assert noisy.wait_for("199999") == "199999"


def test_a_host_on_two_links_has_their_mtus_and_joins_on_either(lab, world):
    links = json.loads(lab.run("both", "ip -json link"))
    assert {each["ifname"]: each["mtu"] for each in links if each["ifname"] != "lo"} == {"eth0": 9000, "eth1": 1400}
    receiver = listener(LabNode(lab, "both", world), "239.4.0.4", "10.1.3.2")
    assert_exactly_once(talker(LabNode(lab, "hB", world), "239.4.0.4"), receiver)
    assert lab.trace("hB", "both", "239.4.0.4").routers == ["B", "São Paulo"]


def test_links_have_their_delay_and_jitter_from_the_file_and_from_the_command(coretree_lab, tmp_path):
    text = 'link = [{ between = ["A", "B"], delay_ms = 30 }, { between = ["B", "C"], delay_ms = 20, mtu = 1400 }]'
    delayed = coretree_lab(write(tmp_path, "slow.toml", text))

    def delays_ms():
        delayed.network.traffic.streams.clear()
        delayed.do("join hC", "stream hA rate=200 for=0.3")
        delayed.wait(0.3)
        (stream,) = delayed.network.traffic.streams
        eventually(lambda: any(number == 59 for each in stream.arrivals.values() for number, _ in each))
        return [(at - stream.sent_at[number]) * 1000 for each in stream.arrivals.values() for number, at in each]

    assert delayed.measure("hA", ["hC"], seconds=0.1)["hC"].exactly_once
    assert 50 <= min(delays_ms()) < 55
    delayed.do("delay A B 10 jitter=10", "delay B C 0", "delay hA A 5")
    assert 5 <= min(delays_ms()) < 14
    delayed.do("heal")
    assert 50 <= min(delays_ms()) < 55


def test_a_test_that_fails_leaves_the_logs_and_the_page(tmp_path):
    test = "def test_it(coretree_lab):\n    with coretree_lab('line:2') as lab:\n        assert lab.do('kill R2')\n"
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", write(tmp_path, "test_mine.py", test)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    kept = Path(re.search(r"the page are in (.*)", done.stdout)[1])
    assert "neighbour R2 on to-R2 is up" in (kept / "R1.log").read_text()
    assert '"dead":"killed"' in (kept / "report.html").read_text()
