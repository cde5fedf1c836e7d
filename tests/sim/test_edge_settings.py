"""The settings at the edge as a topology gives them, with `trace` and the checker."""

import pytest

from coretree.errors import InputError
from coretree.protocol.mfib.entries import LinkRules
from coretree.tools.display.outcome import trace_text
from coretree.tools.sim.checks.verdict import final_violations
from support import simulate, write
from support.in_process import run_command

LINE = 'link = [{between = ["A", "B"]}, {between = ["B", "C"]}]\n[[host]]\nname = "box"\non = "A"\n'


@pytest.fixture
def line(tmp_path):
    return lambda keys: simulate(write(tmp_path, "line.toml", LINE + keys))


def test_a_raised_ttl_gets_a_packet_across(line):
    sim = line('raise_ttl = ["239.1.0.0/16"]')
    sim.do("join hC", "join hC 239.2.2.2")
    sim.wait(0.1)
    sim.do("stream box ttl=1", "stream box 239.2.2.2 ttl=1")
    sim.wait(1)
    assert {each.group: each.exactly_once for each in sim.deliveries()} == {"239.1.1.1": True, "239.2.2.2": False}
    assert sim.trace("box", "hC", ttl=1).routers == ["A", "B", "C"]
    assert trace_text(sim.network, sim.trace("box", "hC")).endswith("arrives, and A raises its TTL")
    assert sim.trace("box", "hC", "239.2.2.2").cause.startswith("TTL too small: it runs out at A")


def test_a_refused_sender_is_shown_and_traced(line):
    sim = line('allow_send = ["239.2.0.0/16"]')
    assert sim.measure("box", ["hC"])["hC"].received == 0
    assert [row["kind"] for row in sim.show("A", "problems")] == ["not_allowed_flows"]
    assert sim.trace("box", "hC").cause == "allow_send on to-box of A does not list the group"
    assert sim.measure("box", ["hC"], "239.2.2.2")["hC"].exactly_once


def test_a_refused_join_is_traced(line):
    sim = line("allow_join = []")
    assert sim.measure("hC", ["box"])["box"].received == 0
    assert sim.trace("hC", "box").cause == "allow_join on to-box of A does not list the group"
    assert final_violations(sim.network, []) == []


def test_a_static_group_is_shown_and_traced_with_no_join(line):
    sim = line('static_groups = [{ group = "239.1.1.1", source = "10.1.2.2" }]')
    [row] = sim.show("A", "members")
    assert row["static"] and row["sources"] == ["10.1.2.2"]
    assert sim.trace("hC", "box").routers == ["C", "B", "A"]
    assert sim.trace("hB", "box").cause == "no member on to-box of A wants hB as a source"
    assert final_violations(sim.network, []) == []


@pytest.mark.parametrize(
    ("keys", "method", "broken", "found"),
    [
        ("allow_send = []", "allows", lambda *_: True, "which it may not"),
        ('raise_ttl = ["239.0.0.0/8"]', "entering_ttl", lambda *given: given[-1], "with no excuse"),
    ],
)
def test_the_checker_finds_a_setting_that_is_not_kept(line, monkeypatch, keys, method, broken, found):
    monkeypatch.setattr(LinkRules, method, broken)
    sim = line(keys)
    sim.do("join hC", f"stream box for=1 ttl={1 if 'ttl' in keys else 9}")
    sim.wait(1.5)
    assert found in final_violations(sim.network, [])[0]


def test_hosts_on_a_lan_share_its_settings(tmp_path):
    text = 'lan = [{name = "L", routers = ["A"]}]\nhost = [{name = "h", on = "L", upstream = true}]'
    with pytest.raises(InputError, match=r"upstream: .*set it on the \[\[lan\]\]"):
        simulate(write(tmp_path, "lan.toml", text))


def test_kept_results_are_not_reused_once_the_edge_is_set(tmp_path):
    def failures(keys):
        topology = write(tmp_path, "line.toml", LINE + keys)
        return run_command("failures", topology, "--faults", "down", "--jobs", "1", "--keep", tmp_path / "kept.jsonl")

    failures("")
    assert "Resuming" in failures("").stderr
    assert "Resuming" not in failures("allow_send = []").stderr
