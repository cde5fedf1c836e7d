"""A simulated network that gains nodes and links, and the scenarios that make it do so."""

import json
from itertools import pairwise

import pytest

from coretree.errors import InputError
from coretree.tools.scenario.playback import play
from coretree.tools.scenario.script import parse_script
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.topology.load import load_topology
from support import Harm, assert_sound, harm, in_mode, simulate, write
from support.in_process import run_command

OFFICE = """
link = [{ between = ["A", "B"], cost = 9 }]
lan = [{ name = "office", routers = ["B"] }]
host = [{ name = "desk", on = "office" }]
"""


@pytest.fixture
def line(tmp_path):
    return lambda names: str(write(tmp_path, "line.txt", "".join(f"{a} {b} 1\n" for a, b in pairwise(names))))


def streaming(sim, members, options=""):
    sim.do(f"join {members}")
    sim.wait(0.5)
    sim.do(f"stream hA {options}")
    sim.wait(0.5)
    return sim


@pytest.mark.parametrize(("ip", "mode"), [("4", "backbone"), ("6", "backbone"), ("4", "redundant")])
def test_a_short_cut_is_taken_up_without_loss(line, ip, mode):
    sim = streaming(simulate(line("ABCD"), ip=ip, pd_hold_s=0.5, group=in_mode(mode)), "hD")
    sim.do("cost B C 50", "add router X", "connect A X", "connect X D", "add host laptop on=X")
    sim.expect("path hA hD A X D")
    sim.do("join hX laptop")
    sim.expect("receives hX laptop")
    assert harm(sim) == Harm(lost=0, duplicated=0)
    assert_sound(sim)


def test_a_second_router_on_a_lan_costs_nothing_and_takes_over(tmp_path):
    sim = streaming(simulate(write(tmp_path, "t.toml", OFFICE), igmp_query_s=2), "desk", "rate=1000")
    sim.do("add router X", "connect A X", "connect office X")
    sim.wait(3)
    assert harm(sim) == Harm(lost=0, duplicated=0)
    sim.do("stop B")
    sim.expect("path hA desk A X")
    assert_sound(sim)


def test_new_nodes_are_numbered_after_the_old_which_keep_their_addresses(line):
    network = simulate(line("AB")).network
    before = {(port.node.name, port.interface): str(port.address) for port in network.ports}
    play(network, parse_script("1 add router X\n2 connect X A\n2 connect X A cost=7\n2 end", network.topology))
    after = {(port.node.name, port.interface): str(port.address) for port in network.ports}
    assert after == before | {
        ("X", "to-hX"): "10.1.3.1/24",
        ("hX", "eth0"): "10.1.3.2/24",
        ("X", "to-A"): "10.128.2.1/24",
        ("A", "to-X"): "10.128.2.2/24",
        ("X", "to-A-2"): "10.128.3.1/24",
        ("A", "to-X-2"): "10.128.3.2/24",
    }
    router = network.topology.router("10.255.0.3")
    assert [port.cost for port in router.ports] == [1, 1, 7]
    assert network.added_at[router.ports[1]] - network.added_at[router] == pytest.approx(1)


def test_a_new_router_has_the_settings_that_all_others_have(line):
    sim = simulate(line("AB"))
    sim.do("set all hello_ms=50", "set A igmp_query_s=7", "drain all", "add router X")
    settings = sim.network.settings[sim.network.topology.router("X")]
    assert settings.hello_ms == 50
    assert settings.igmp_query_s == sim.network.topology.defaults.igmp_query_s != 7
    assert not settings.drain


def test_a_sender_on_a_new_link_is_served_as_soon_as_the_rules_are_installed(line):
    sim = simulate(line("ABC"))
    sim.do("join hC")
    sim.wait(1)
    sim.do("add host camera on=A", "stream camera rate=1000")
    sim.wait(1)
    assert 0 < harm(sim).lost <= 5
    assert_sound(sim)


def test_a_narrowed_link_drops_long_packets_until_it_is_healed(line):
    sim = streaming(simulate(line("ABC")), "hC", "size=1400")
    sim.do("mtu B C 1300")
    sim.expect("nothing hC")
    assert "1300" in sim.trace("hA", "hC").cause
    sim.do("heal B C")
    sim.expect("receives hC")
    assert_sound(sim)


def test_the_checker_excuses_no_loss_for_an_addition(line):
    sim = streaming(simulate(line("ABC")), "hC")
    sim.do("add router X", "connect X B")
    sim.wait(2)
    (stream,) = sim.network.traffic.streams
    stream.end()
    number = sum(time < sim.network.now - 1.99 for time in stream.sent_at)
    arrivals = stream.arrivals[sim.network.topology.host("hC")]
    arrivals[:] = [each for each in arrivals if each[0] != number]
    (violation,) = final_violations(sim.network, [])
    assert "hC lost 1 packets" in violation


def test_a_scenario_may_use_what_it_has_added_by_then_whatever_the_order_of_its_lines(line, tmp_path):
    script = """
        9 expect path hA laptop A X
        9 show X neighbors
        9 expect receives all
        2 flap A X times=2 down=0.1 up=0.1
        1 connect X A
        0 Add Router X
        0 join all
        1 add host laptop on=X
        1 set all hello_ms=100
        1 bandwidth A X 10 Mbit/s
        3 join laptop
        3 stream hA hB
    """
    done = run_command("sim", line("AB"), "--scenario", write(tmp_path, "s.txt", script), "--json")
    result = json.loads(done.stdout)
    assert done.returncode == 0 and [each["held"] for each in result["expectations"]] == [True, True]
    assert result["topology"]["routers"] == 3
    assert [(row["name"], row["hello_ms"]) for row in result["answers"][0]["answer"]["X"]] == [("A", 100)]
    assert sum(row["kind"] == "neighbor_down" and row["router"] == "X" for row in result["timeline"]) == 2


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("2 add router X\n1 kill X", "line 2: X does not exist yet: line 1 adds it later, at 2 s"),
        ("1 add host p on=X\n1 add router X", "line 1: X does not exist yet: line 2 adds it"),
        ("1 add router X\n2 add router x", "line 2: the name 'x' is in use"),
        ("1 add router X\n2 down A X\n3 connect A X", "line 2: no link joins A and X"),
        ("1 add router X\n2 set X placement=static", "line 2: .*cores"),
        ("1 add router X unmanaged\n2 kill X", "line 2: X is unmanaged"),
        ("1 add router all", "'all' cannot be a name"),
        ('1 add router "$(id)"', "cannot be a name"),
        ("1 add router New York", "put a name that has spaces in double quotes"),
        ("1 add host p", "on=NODE is missing"),
        ("1 add host p on=hA", "hA is a host"),
        ("1 connect A A", "A cannot be linked to itself"),
        ("1 connect A hB", "a new link joins two routers"),
        ("1 mtu A B 1279", "too small for IPv6"),
    ],
)
def test_a_mistake_is_found_before_the_run(line, script, complaint):
    topology = load_topology(line("AB"))
    topology.use_ip("dual")
    with pytest.raises(InputError, match=complaint):
        parse_script(script, topology)
    assert [node.name for node in topology.named] == ["A", "B", "hA", "hB"]


def test_an_unmanaged_router_carries_nothing_and_the_tools_leave_it_out(tmp_path):
    text = 'router = [{ name = "U", unmanaged = true }, { name = "A" }, { name = "B" }]\n'
    links = '{ between = ["A", "U"] }, { between = ["U", "B"] }, { between = ["A", "B"], cost = 9 }'
    path = write(tmp_path, "t.toml", f"{text}link = [{links}]")
    sim = streaming(simulate(path), "hB hU")
    sim.expect("path hA hB A B")
    assert sim.trace("hA", "hU").cause.startswith("U is unmanaged")
    with pytest.raises(ValueError, match="U is unmanaged"):
        sim.show("U", "status")
    sim.do("heal", "set all hello_ms=100")
    assert_sound(sim)
    assert json.loads(run_command("describe", path, "--json").stdout)["unmanaged"] == ["U"]
    for command in (["sim"], ["failures"], ["compare", "--modes", "single", "--groups", "1", "--seeds", "1"]):
        done = run_command(command[0], path, *command[1:])
        assert done.returncode == 0, done.stderr


def test_converge_waits_for_a_partition_beside_an_unmanaged_router():
    sim = simulate("ring:4")
    sim.do("add router U unmanaged", "connect U R4")
    sim.wait(2)
    sim.do("partition R1 R2")
    sim.converge()
    assert {row["name"] for row in sim.show("R1", "cores")} == {"R1", "R2"}
