"""A lab that gains nodes and links while it runs, and routers that are left to the user."""

import json
import sys
import textwrap

import pytest

from coretree.errors import CoretreeError
from mininet_topos.directory import find_lab
from support import eventually

pytestmark = pytest.mark.root

ROW = """
link = [{ between = ["A", "B"], cost = 9 }]
lan = [{ name = "office", routers = ["B"] }]
host = [{ name = "desk", on = "office" }]
"""
PAIR = 'link = [{ between = ["A", "B"] }]'
GAP = """
router = [{ name = "U", unmanaged = true }, { name = "A" }, { name = "B" }]
link = [{ between = ["A", "U"] }, { between = ["U", "B"] }]
"""


@pytest.fixture
def lab_of(coretree_lab, tmp_path):
    def start(text, **options):
        (tmp_path / "lab.toml").write_text(text)
        return coretree_lab(tmp_path / "lab.toml", **options)

    return start


def mtu_of(lab, node, interface):
    return json.loads(lab.run(node, f"ip -json link show dev {interface}"))[0]["mtu"]


def bytes_a_second(lab, node, interface):
    queues = json.loads(lab.run(node, f"tc -json qdisc show dev {interface}"))
    return [queue["options"]["rate"] for queue in queues if queue["kind"] == "tbf"]


def test_streams_of_both_families_lose_nothing_while_the_lab_grows_and_its_mtus_change(lab_of):
    lab, groups = lab_of(ROW, ip="dual", record=False), ("239.1.1.1", "ff05::1:1")
    lab.do(*(f"join hB desk {group}" for group in groups))
    lab.wait(0.5)
    lab.do(*(f"stream hA {group} rate=200 size=1000" for group in groups))
    lab.do("add router X", "connect A X", "connect X office", "add host laptop on=office", "add host phone on=A")
    lab.converge()
    lab.do("mtu A X 1300", "mtu A B 1300", "mtu desk office 1300", "mtu A hA 1300", "mtu B hB 9000")
    lab.do(*(f"join hX laptop phone {group}" for group in groups))
    for group in groups:
        lab.expect(f"receives hX laptop phone {group}")
    lab.converge()
    old = [each for each in lab.deliveries() if each.receiver in ("hB", "desk")]
    assert len(old) == 4
    assert [each for each in old if not each.exactly_once] == []
    assert mtu_of(lab, "X", "to-A") == mtu_of(lab, "office", "to-desk") == 1300
    assert lab.show("X", "problems") == lab.show("A", "problems") == []


def test_a_new_node_is_known_everywhere_and_a_link_takes_and_loses_a_limit(lab_of, tmp_path):
    lab = lab_of(ROW, record=False)
    lab.do("set all cores=1", 'add router "São Paulo"', 'connect B "São Paulo" cost=4')
    lab.converge()
    assert lab.run("hA", "getent hosts hSaoPaulo").split() == ["10.1.3.2", "hSaoPaulo"]
    assert lab.run("São Paulo", "hostname").strip() == "SaoPaulo"
    assert find_lab(lab.network.id).pid_of("são paulo") == lab.network.mininet["SaoPaulo"].pid
    assert len(lab.show("São Paulo", "status")["cores"]) == 1
    assert any(line.router == "São Paulo" for line in lab.network.log())

    lab.do("bandwidth B SaoPaulo 8", "bandwidth B SaoPaulo 2", "bandwidth B office 4")
    assert bytes_a_second(lab, "B", "to-SaoPaulo") == bytes_a_second(lab, "SaoPaulo", "to-B") == [250_000]
    assert bytes_a_second(lab, "office", "to-B") == [500_000]
    lab.do("heal")
    assert bytes_a_second(lab, "B", "to-SaoPaulo") == bytes_a_second(lab, "office", "to-B") == []
    with pytest.raises(CoretreeError, match="add router NAME"):
        lab.network.mininet.addHost("h9")


def test_an_addition_that_the_kernel_refuses_leaves_nothing_behind(lab_of):
    lab = lab_of(PAIR, record=False)
    lab.run("A", "ip link add name to-phone type bridge")
    with pytest.raises(CoretreeError, match="File exists"):
        lab.do("add host phone on=A")
    assert not lab.network.topology.has("phone")
    assert "phone" not in lab.network.mininet
    lab.run("A", "ip link delete dev to-phone")
    lab.do("add host phone on=A")
    assert lab.address("phone") == "10.1.3.2"


def test_an_unmanaged_router_carries_nothing_until_the_user_starts_a_daemon_there(lab_of, tmp_path):
    lab = lab_of(GAP)
    assert lab.show("A", "neighbors") == []
    assert lab.run("U", "cat /proc/sys/net/ipv4/ip_forward").strip() == "1"
    (tmp_path / "own.toml").write_text('router_id = "192.0.2.1"\ncontrol_socket = "/run/own.sock"\n')
    lab.spawn("U", [sys.executable, "-m", "coretree", "daemon", "--config", tmp_path / "own.toml"])
    eventually(lambda: lab.show("A", "status")["routers"] == 3)
    lab.converge()
    lab.do("join hB", "stream hA")
    lab.expect("receives hB")
    assert lab.trace("hA", "hB").cause.startswith("the trace ends at U, which is unmanaged")
    lab.report(tmp_path / "page.html")


def test_an_ordinary_user_grows_a_lab_at_the_prompt(user):
    typed = """
        add router X
        connect B X
        add host laptop on=X
        bandwidth B X 10
        mtu B X 1300
        converge
        join laptop
        join laptop ff05::1:1
        stream hA
        stream hA ff05::1:1
        expect receives laptop
        expect receives laptop ff05::1:1
        expect path hA laptop A B X
        X ip link show to-B
        cut B X
        expect nothing laptop
    """
    done = user.coretree("lab", user.write("lab.toml", PAIR), "--ip", "dual", input=textwrap.dedent(typed))
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("held") == 4
    assert "mtu 1300 qdisc tbf" in done.stdout
