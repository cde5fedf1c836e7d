"""Links that fill up. A payload of 1,208 bytes makes a frame of 1,250, which takes 10 ms at 1 Mbit/s."""

import pytest

from coretree.tools.scenario.link_queue import Priority, queue_shape
from coretree.tools.scenario.reach import check_reach
from coretree.tools.sim import network as simulator
from coretree.tools.sim.queues import Queue
from coretree.tools.sim.scheduler import Scheduler
from support import assert_sound, events, in_mode, simulate, write
from support.in_process import run_command

# Two branches leave B, and the one to C is slow.
FORK = """
link = [{ between = ["A", "B"] }, { between = ["B", "C"], bandwidth_mbps = 1 }, { between = ["B", "D"] }]
lan = [{ name = "office", routers = ["B", "E"] }]
host = [{ name = "desk", on = "office" }]
"""


@pytest.fixture
def fork(tmp_path):
    def start(*commands, **settings):
        sim = simulate(write(tmp_path, "fork.toml", FORK), **settings)
        sim.do(*commands)
        sim.wait(0.5)
        return sim

    return start


def streamed(sim, *streams, seconds=2):
    """The deliveries, by their receivers."""
    sim.do(*(f"stream {stream} for={seconds}" for stream in streams))
    sim.wait(seconds + 1.5)
    return {delivery.receiver: delivery for delivery in sim.deliveries()}


def audit(sim):
    return list(sim.network.checker.ledger.audit())


def test_a_full_link_passes_its_bandwidth_after_a_full_queue_and_harms_nobody_else(fork):
    sim = fork("join hC hD", "join hA 239.2.2.2")
    got = streamed(sim, "hA rate=300 size=1208", "hC 239.2.2.2 rate=90 size=1208")
    # Two seconds' worth, the bucket's 3,200 bytes, seven frames in the 9,450 bytes of the FIFO, and one before them.
    assert got["hC"].received == pytest.approx(200 + 2 + 8, abs=2)
    assert got["hC"].delay_ms == pytest.approx(80, abs=3)
    assert got["hD"].exactly_once and got["hA"].exactly_once
    assert max(got["hD"].delay_ms, got["hA"].delay_ms) < 1
    assert_sound(sim)


def test_a_link_takes_and_loses_a_limit_while_it_is_full(fork):
    sim = fork("join hD", "bandwidth B D 0.5")
    sim.do("stream hA rate=200 size=1208 for=3")
    for command in ("bandwidth B D 1", "bandwidth B D 0"):
        sim.wait(1)
        sim.do(command)
    sim.wait(2)
    # Each limit begins with a full bucket, and what waits at its end is dropped.
    assert sim.deliveries()[0].received == pytest.approx(52 + 102 + 200, abs=3)
    assert_sound(sim)


@pytest.mark.parametrize(("ip", "group", "frames"), [("4", "239.1.1.1", 3110), ("6", "ff05::1:1", 3194)])
def test_each_fragment_pays_for_its_headers(fork, ip, group, frames):
    """The 3,008 bytes of UDP make three fragments, each with headers of 14 + 20 bytes, or 14 + 48."""
    sim = fork(f"join hC {group}", ip=ip)
    (just_fits,) = streamed(sim, f"hA {group} size=3000 rate={0.99 * 125_000 / frames}", seconds=8).values()
    assert just_fits.exactly_once
    sim.network.traffic.streams.clear()
    (too_fast,) = streamed(sim, f"hA {group} size=3000 rate={1.03 * 125_000 / frames}", seconds=8).values()
    assert too_fast.lost > 0


@pytest.mark.parametrize(("mode", "is_flooded"), [("backbone", False), ("redundant", True)])
def test_a_lan_fills_a_hosts_cable_only_with_frames_that_its_bridge_floods(fork, mode, is_flooded):
    group = [{"range": "239.1.0.0/16", "mode": mode}]
    sim = fork("bandwidth desk office 1", "join hE", "join desk 239.2.2.2", group=group)
    sim.wait(2)
    got = streamed(sim, "hA rate=300 size=1208", "hA 239.2.2.2 rate=10", seconds=1)
    assert got["hE"].exactly_once
    assert (got["desk"].delay_ms > 50) == is_flooded


def test_frames_leave_by_priority_but_for_one_that_has_begun():
    scheduler, left = Scheduler(), {}
    queue = Queue(scheduler, queue_shape(1, 1500))

    def offer(name, length, priority=Priority.BEST_EFFORT):
        hold = queue.offer(priority, [length], lambda: left.update({name: round(scheduler.now, 6)}))
        if hold and hold.is_dropped:
            left[name] = "dropped"

    for name, length in (("burst", 3200), ("begun", 1250), ("waits", 2500), ("too much", 7000)):
        offer(name, length)
    offer("reserved", 1250, Priority.RESERVED)
    offer("hello", 125, Priority.CONTROL)
    scheduler.run_until(1)
    assert left == {
        "burst": 0,
        "too much": "dropped",
        "begun": 0.01,
        "hello": 0.011,
        "reserved": 0.021,
        "waits": 0.041,
    }


@pytest.mark.parametrize("has_priority", [True, False])
def test_only_their_priority_keeps_routers_neighbours_across_a_flood(fork, monkeypatch, has_priority):
    if not has_priority:
        urgent = simulator.Simulation._urgent
        monkeypatch.setattr(simulator.Simulation, "_urgent", lambda *given: urgent(*given)._replace(priority=2))
    sim = fork("join hC", "bandwidth B C 0.1")
    streamed(sim, "hB rate=500 size=16", seconds=3)
    assert bool(events(sim, "neighbor_down")) != has_priority


@pytest.mark.parametrize("member", ["hC", "hD"])
def test_a_drop_excuses_that_packet_beyond_that_queue_and_no_other(fork, member):
    sim = fork("join hC hD")
    streamed(sim, "hA rate=300 size=1208", seconds=1)
    assert audit(sim) == []
    (stream,) = sim.network.traffic.streams
    arrivals = {host.name: each for host, each in stream.arrivals.items()}
    passed = {number for number, _ in arrivals["hC"]}
    # hC misses one that its queue passed, and hD one that only hC's queue dropped.
    missed = next(each for each in arrivals[member][50:] if (each[0] in passed) == (member == "hC"))
    arrivals[member].remove(missed)
    assert [f"{member} lost 1 packets" in violation for violation in audit(sim)] == [True]


def test_a_failure_excuses_older_packets_only_if_they_waited_for_it(fork):
    sim = fork("join hC hD", "bandwidth B C 0.1", "stream hA rate=400 size=20")
    sim.wait(1)
    failed_at = sim.network.now
    sim.do("down C hC", "down D hD")
    sim.wait(1)
    assert audit(sim) == []
    (stream,) = sim.network.traffic.streams
    to_c, to_d = (stream.arrivals[sim.network.topology.host(name)] for name in ("hC", "hD"))
    last_through = to_c[-1][0]
    assert stream.sent_at[last_through] < failed_at - 0.15
    del to_d[last_through + 1]
    assert ["hD lost 1 packets" in violation for violation in audit(sim)] == [True]


def test_an_idle_queue_lengthens_no_time_that_is_allowed(fork):
    idle, plain = fork("join hC", "stream hA"), fork("bandwidth B C 0", "join hC", "stream hA")
    assert idle.network.checker.history.bounds == plain.network.checker.history.bounds
    assert idle.network.traffic.in_flight == plain.network.traffic.in_flight


def test_a_full_queue_is_no_excuse_for_losing_a_neighbour(fork, monkeypatch):
    sim = fork("join hC", "stream hA rate=150 size=1208")
    monkeypatch.setattr(sim.network.routers[sim.network.topology.find("C")], "receive_control", lambda *_: None)
    sim.wait(1)
    assert any("C lost a neighbour on a healthy link" in each for each in sim.network.checker.violations)


def test_the_second_tree_makes_up_for_a_full_link():
    sim = simulate("ring:4", group=in_mode("redundant"))
    sim.do("join hR3", "bandwidth R1 R2 0.5")
    sim.wait(3)
    assert streamed(sim, "hR1 rate=200 size=1208", seconds=1)["hR3"].exactly_once


@pytest.mark.parametrize("mode", ["backbone", "qos", "source"])
def test_packets_that_wait_in_a_queue_still_find_their_tree_after_a_planned_change(mode, tmp_path):
    """Control packets overtake them. The way from A by B is full, and then the one by D becomes the cheaper."""
    square = write(tmp_path, "square.txt", "A B 10\nB C 10\nA D 30\nD C 30\n")
    sim = simulate(square, group=in_mode(mode), pd_hold_s=0.5)
    sim.do("bandwidth A B 0.1", "join hC source=hA", "stream hA rate=40 size=1208")
    sim.wait(3)
    sim.do("cost A D 1", "cost D C 1", "join hD source=hA")
    sim.wait(6)
    assert sim.trace("hA", "hC").routers == ["A", "D", "C"]
    assert_sound(sim)


def test_the_tools_own_probes_fill_no_link(tmp_path):
    slow = write(tmp_path, "slow.csv", "from,to,bandwidth\nA,B,0.05\nB,C,0.05\nC,A,0.05\n")
    assert run_command("failures", slow, "--jobs", 1).returncode == 0
    assert check_reach(simulate(slow).network, size=1400).failures == []


def test_a_measurement_waits_for_what_is_still_in_a_queue(fork):
    """The 16 frames of 106 bytes that the bucket has no tokens for take 0.7 s."""
    assert fork("bandwidth B C 0.02").measure("hB", ["hC"], seconds=0.1, rate=460)["hC"].exactly_once
