import json

import pytest

from coretree.cli.main import main
from coretree.config.modes import BUILT_IN, ModeChoice
from coretree.protocol.routing.capabilities import IPV6_GROUPS
from coretree.tools.scenario.driver import Driver
from coretree.tools.sim.network import Simulation
from coretree.tools.topology.load import load_topology
from support import write

SCRIPT = """
0 join hF hG {group} {source}
0.5 stream hA {group}
2 kill E
5 expect receives hF hG {group}
5 expect outage 0.8s
"""


def run(tmp_path, capsys, script, *options):
    status = main(["sim", "example", "--scenario", str(write(tmp_path, "s.txt", script)), "--json", *options])
    printed = capsys.readouterr()
    return status, json.loads(printed.out) if printed.out else printed.err


@pytest.mark.parametrize("mode", BUILT_IN)
def test_every_mode_carries_ipv6_through_a_cores_death(mode, tmp_path, capsys):
    script = SCRIPT.format(group="FF3E::8000:1", source="source=hA" * (mode == "source"))
    status, outcome = run(tmp_path, capsys, script, "--ip", "6", "--mode", mode)
    assert status == 0
    assert outcome["violations"] == []
    assert {each["group"] for each in outcome["streams"]} == {"ff3e::8000:1"}


def test_both_families_take_the_same_trees(tmp_path, capsys):
    script = "".join(SCRIPT.format(group=group, source="") for group in ("239.1.1.1", "ff05::1"))
    _, outcome = run(tmp_path, capsys, script, "--ip", "dual", "--delay-from-cost", "--set", "hello_ms=50")
    delays = {(each["receiver"], each["delay_ms"]) for each in outcome["streams"]}
    assert outcome["violations"] == []
    assert len(outcome["streams"]) == 4
    assert len(delays) == 2


@pytest.mark.parametrize(
    ("ip", "command", "message"),
    [
        ("4", "join hF ff05::1", "no IPv6: use --ip dual or --ip 6"),
        ("6", "join hF 239.1.1.1", "no IPv4: use --ip dual or --ip 4"),
        ("6", "join hF ff02::1", "not a routable group"),
        ("6", "join hF ff05:::1", "not an IPv6 address"),
        ("dual", "join hF ff05::1 source=10.1.1.2", "cannot send to ff05::1"),
    ],
)
def test_a_group_that_cannot_work_is_refused_with_the_reason(ip, command, message, tmp_path, capsys):
    status, text = run(tmp_path, capsys, f"0 {command}", "--ip", ip)
    assert status == 2
    assert "line 1" in text
    assert message in text


def test_a_leave_while_ipv6_is_off_is_not_forgotten():
    topology = load_topology("line:3")
    topology.use_ip("dual")
    topology.use_mode(ModeChoice("source"))
    sim = Driver(Simulation(topology))
    sim.converge()
    first = sim.network.routers[topology.routers[0]]
    every = first.router._layers.capabilities._codes

    def then(command, codes):
        first.router._layers.adverts.offer(codes)
        first.advertise_again()
        sim.wait(2)
        sim.do(command)
        sim.wait(4)
        return sim.show("R3", "group", "ff05::1")

    assert list(then("join hR3 ff05::1 source=hR1", every)["sources"]) == ["fd00:1:1::2"]
    assert then("leave hR3 ff05::1", [code for code in every if code != IPV6_GROUPS.code])["mode"] == "off"
    assert then("heal", every)["sources"] == {}
