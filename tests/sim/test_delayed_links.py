"""Small networks on which links with delay, or an odd MTU, once broke a guarantee."""

import json
from collections import Counter
from pathlib import Path

import pytest

from coretree.cli.main import main
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.sim.wires import Wires
from coretree.tools.topology.load import load_blueprint
from support import events, harm, in_mode, simulate, write
from support.in_process import run_command

CASES = Path(__file__).parent / "cases"


def run_case(capsys, topology, scenario, *options):
    """These are cases of the ordinary repair, which a bypass would forestall."""
    network = topology if "/" in topology or topology == "example" else str(CASES / f"{topology}.toml")
    main(["sim", network, "--scenario", str(CASES / f"{scenario}.txt"), "--json", "--set", "bypass=false", *options])
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "case",
    [
        "bystander bystander",
        "qos-forgotten qos-forgotten",
        "example-qos qos-cheaper",
        "qos-line qos-pause",
        "qos-join-race qos-join-race",
        "example qos-newcomer --delay-from-cost --mode qos",
        "qos-live-core qos-live-core --mode qos",
        "qos-passing-routes qos-passing-routes --seed 93392",
        "topozoo/Abilene heartbeat --delay-from-cost --set heartbeat_ms=20",
        "replan-line replan-line",
        "stale-plans stale-plans --seed 103597 --ip 6",
        "early-drop early-drop --seed 105917",
        "qos-old-bootstrap qos-old-bootstrap --seed 107766 --ip 6",
        "starting-router starting-router --seed 108235 --ip dual",
        "restart-and-stop restart-and-stop --seed 203161",
        "live-alone live-alone --seed 99418 --ip dual",
        "late-window late-window --seed 96345 --ip dual",
        "reused-plan-id reused-plan-id --seed 94954 --ip dual",
        "frozen-lan frozen-lan",
        "second-stream second-stream --seed 76464",
        "stale-hellos stale-hellos --seed 70014",
        "slow-side-link slow-side-link --seed 51756",
        "late-witness late-witness --seed 50325",
        "forgotten-table forgotten-table",
        "flapping-forwarder flapping-forwarder",
        "lone-border lone-border",
        "border-echo border-echo --seed 410041 --ip 6",
        "border-echo-queued border-echo-queued",
        "qos-rolled-out qos-rolled-out --seed 215038",
    ],
)
def test_the_case_meets_its_expectation_and_every_guarantee(case, capsys):
    outcome = run_case(capsys, *case.split())
    assert {each["found"] for each in outcome["expectations"]} == {None}
    assert outcome["violations"] == []


def test_a_repair_doubles_only_packets_that_are_on_their_way(capsys):
    outcome = run_case(capsys, "abilene-fibre", "abilene-dup")
    # A packet a millisecond, and the way round from Atlanta to Washington takes 3.45 + 1.3 + 5.75 + 1.65 ms, by way
    # of the core at Kansas City 7.3 more.
    assert max(stream["duplicated"] for stream in outcome["streams"]) <= 20
    assert outcome["violations"] == []


def delayed(name, delay_ms):
    blueprint = load_blueprint(name)
    for link in blueprint.links:
        link.quality.delay_ms = delay_ms
    return blueprint


@pytest.mark.parametrize(
    ("delay_ms", "hello_ms", "heartbeat_ms"),
    [(0, 20, 20), (0, 1000, 20), (300, 20, 20), (300, 1000, 50), (40, 200, 20)],
)
def test_the_corners_of_delay_and_timers(delay_ms, hello_ms, heartbeat_ms):
    sim = simulate(delayed("ring:5", delay_ms), hello_ms=hello_ms, heartbeat_ms=heartbeat_ms)
    assert sim.show("R1", "neighbors")[0]["round_trip_ms"] == pytest.approx(2 * delay_ms, abs=1)
    sim.do("join all", "stream R1 R3 rate=20")
    for fault in ("cut R4 R5", "heal", "kill R5"):
        sim.wait(2 + delay_ms / 20)
        sim.do(fault)
    assert final_violations(sim.network, []) == []
    sim.do("silence all")
    sim.wait(2)
    assert all(delivery.recovered for delivery in sim.deliveries() if delivery.receiver != "hR5")


def test_the_networks_round_trip_is_that_of_the_farthest_router():
    sim = simulate(delayed("line:4", 50))
    sim.wait(2)
    shown = [sim.show(f"R{number}", "status")["round_trip_ms"] for number in (1, 2)]
    assert shown == pytest.approx([2 * 3 * 51, 2 * 2 * 51], abs=2)


def join_400_groups_and_one_more(sim):
    sim.do(*(f"join hR1 hR3 239.2.{number // 200}.{number % 200}" for number in range(400)))
    sim.wait(2)
    return sim.measure("hR1", ["hR3"], "239.3.0.1")["hR3"]


def test_a_link_that_silently_drops_large_control_packets_is_used_at_a_smaller_size(monkeypatch):
    send, sizes = Wires.send, Counter()

    def narrow(wires, port, receivers, control, size, *frame):
        sizes[control and size > 1000] += 1
        return False if control and size > 1000 else send(wires, port, receivers, control, size, *frame)

    monkeypatch.setattr(Wires, "send", narrow)
    sim = simulate("line:3")
    assert join_400_groups_and_one_more(sim).exactly_once
    assert sizes[True] > 0
    assert sim.network.unconverged() is None
    assert events(sim, "warning") == []
    assert events(sim, "neighbor_down") == []


def test_ends_with_different_mtus_resend_nothing():
    blueprint = load_blueprint("line:3")
    blueprint.links[0].mtu, blueprint.links[0].mtu_back = 1500, 576
    sim = simulate(blueprint)
    assert join_400_groups_and_one_more(sim).exactly_once
    assert [sim.show(router, "counters").get("segments_resent") for router in ("R1", "R2")] == [None, None]


def test_a_forwarder_that_stops_takes_its_rules_out_before_it_says_goodbye():
    sim = simulate(CASES / "frozen-lan.toml")
    sim.do("join bob")
    sim.wait(0.3)
    sim.do("stream alice rate=1000")
    sim.wait(0.3)
    sim.do("stop A")
    sim.wait(1)
    assert harm(sim).lost <= 5
    assert harm(sim).duplicated == 0
    assert sim.network.checker.violations == []


def test_spread_finds_a_wide_top_class_around_a_router_of_high_degree():
    sim = simulate("topozoo/Geant2012", group=in_mode("spread"))
    assert len(sim.show(sim.network.topology.routers[0].name, "group", "239.1.1.1")["classes"][0]) == 8


def test_packets_that_are_still_on_a_slow_link_are_not_lost():
    sim = simulate(delayed("line:3", 300))
    sim.do("join R3")
    sim.wait(8)
    sim.do("stream R1 rate=1000")
    sim.wait(2)
    sim.do("leave R3")
    sim.wait(2)
    # Those of the last 0.6 s before the leave arrived after it.
    (delivery,) = sim.deliveries()
    assert delivery.lost == 0
    assert delivery.delay_ms == pytest.approx(600, abs=1)


def test_a_join_that_the_hosts_link_lost_is_served_from_the_next_query():
    sim = simulate("line:2")
    sim.wait(2)
    sim.do("cut R2 hR2", "join R2", "stream R1 rate=10")
    sim.wait(1.5)
    sim.do("heal")
    sim.wait(13)
    (delivery,) = sim.deliveries()
    assert delivery.recovered is True
    assert delivery.longest_outage_ms > 6000
    assert final_violations(sim.network, []) == []


def test_old_trees_linger_for_longer_where_hellos_are_slow():
    sim = simulate("example", hello_ms=10_000)
    sim.do("join all", "stream A rate=5", "kill E")
    assert final_violations(sim.network, []) == []


def test_a_delay_that_a_command_sets_is_measured_checked_and_healed(tmp_path):
    script = (
        "0 join hF\n0 delay A C 40 jitter=5\n0 delay hF F 10ms\n2 stream hA for=1\n4 heal\n5 stream hA for=1\n7 end"
    )
    done = run_command("sim", "example", "--scenario", write(tmp_path, "s.txt", script), "--json")
    delays = [round(each["delay_ms"] / 5) * 5 for each in json.loads(done.stdout)["streams"]]
    assert done.returncode == 0
    assert delays == [50, 0]


def test_a_start_that_loses_control_packets_is_given_longer(capsys):
    path = CASES / "lossy-start.toml"
    assert main(["sim", str(path), "--seed", "92060", "--loss", "20", "--jitter", "10", "--ip", "6", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ok"]
