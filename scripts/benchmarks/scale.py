"""Many groups, many routers in Mininet, and more still in the simulator."""

import contextlib
import json
import socket
import subprocess
import sys
import time
from argparse import Namespace
from typing import NamedTuple

from benchmarks.common import (
    FIRST_BULK_GROUP,
    HOLD,
    SWEEP_PORT,
    core_outage,
    daemon_pids,
    daemons_cpu_seconds,
    heal,
    join_in_bulk,
    megabytes,
    megabytes_in,
    quiet_lab,
    report,
    udp_socket,
    wait_for_old_trees,
)
from benchmarks.footprint import first_delivery
from coretree.tools.scenario.driver import Driver
from coretree.tools.topology.load import load_topology
from coretree.wire.addresses import Group
from mininet_topos import Lab
from mininet_topos.network import LabNetwork

# The peak that `wait4` reports is never less than the parent's, which earlier benchmarks have raised.
_WITH_STATUS = """
import sys
from coretree.cli.main import main
main()
print(open("/proc/self/status").read(), file=sys.stderr)
"""

PROBED_GROUPS = 5


class _Death(NamedTuple):
    router: str
    role: str
    sender: str


# Without H, F attaches to C, and all its joins must go on from there to E before B's packets reach it.
_DEATHS = _Death("E", "the core", "hA"), _Death("H", "a router amid the tree", "hB")


def _probed(count: int) -> set[Group]:
    """Joins move in the order of their groups, so those that are timed are spread from the first to the last."""
    return {Group(FIRST_BULK_GROUP + probe * (count - 1) // (PROBED_GROUPS - 1)) for probe in range(PROBED_GROUPS)}


def _sweep(lab: Lab, sender: str, count: int) -> int:
    """Sends one packet to each group, and counts the groups that reach F's host."""
    heard = set()
    with udp_socket(lab.network, sender) as out, udp_socket(lab.network, "hF") as sink:
        sink.bind(("", SWEEP_PORT))
        for number in range(count):
            out.sendto(number.to_bytes(4), (str(Group(FIRST_BULK_GROUP + number)), SWEEP_PORT))
            with contextlib.suppress(BlockingIOError):
                while True:
                    heard.add(sink.recv(4, socket.MSG_DONTWAIT))
    return len(heard)


def _die_with_groups(lab: Lab, count: int, death: _Death, runs: int) -> None:
    probed = _probed(count)
    lab.do(*(f"stream {death.sender} {group} rate=200" for group in probed))
    outages, repairs, costs, restored, began = [], [], [], [], lab.network.now
    for _ in range(runs):
        wait_for_old_trees(lab)
        before = daemons_cpu_seconds(lab.network)
        longest, repair = core_outage(lab, death.router, 2, limit=10)
        costs.append((daemons_cpu_seconds(lab.network) - before) * 1000)
        outages.append(longest)
        repairs.append(repair)
        restored.append(_sweep(lab, death.sender, count))
        heal(lab)
    lab.do(*(f"silence {death.sender} {group}" for group in probed))
    report(f"{count} groups: outage when {death.role} dies", outages, "ms")
    report("  of which after the first neighbour notices", repairs, "ms")
    report("  processor time of all daemons", costs, "ms")
    report("  groups delivering afterwards", restored, "")
    report("  false neighbour losses", [_falsely_lost(lab.network, began, death.router)], "")


def many_groups(options: Namespace) -> None:
    for count in (1, options.groups):
        with quiet_lab("example", HOLD) as lab:
            holders = join_in_bulk(lab, ["hF", "hG"], count)
            lab.do(*(f"join hF hG {group}" for group in _probed(count)))
            for death in _DEATHS:
                _die_with_groups(lab, count, death, options.runs)
            holders.clear()


def _falsely_lost(network: LabNetwork, since: float, dead: str = "") -> int:
    losses = (line for line in network.log() if line.kind == "neighbor_down" and line.time >= since)
    return sum(line.router != dead and not line.text.startswith(f"neighbour {dead} ") for line in losses)


def _watch(driver: Driver, network: LabNetwork, seconds: float) -> None:
    start, before = network.now, daemons_cpu_seconds(network)
    network.wait(seconds)
    used = (daemons_cpu_seconds(network) - before) / seconds
    lost = sum(each.lost for delivery in driver.deliveries() for each in delivery.outages if each.start_s > start)
    report(f"  false neighbour losses in the next {seconds:g} s", [_falsely_lost(network, start)], "")
    report("  packets lost in that time", [lost], "")
    report("  cores used by all daemons", [used], "", 2)
    report("  resident memory of each", [megabytes(pid) for pid in daemon_pids(network)], "MB", 1)


def _kill_primary(driver: Driver, network: LabNetwork, runs: int) -> None:
    outages, repairs, false = [], [], 0
    for _ in range(runs):
        core = network.name_of(network.ask(network.topology.routers[0], "status")["primary"])
        # Its own host cannot outlive it.
        network.traffic.memberships.pop((network.topology.host(f"h{core}"), network.traffic.streams[0].group), None)
        start = network.now
        longest, repair = core_outage(driver, core, 3, limit=30)
        outages.append(longest)
        repairs.append(repair)
        driver.converge(300)
        heal(driver, 300)
        false += _falsely_lost(network, start, core)
    report("  outage when the primary dies silently", outages, "ms")
    report("  of which after the first neighbour notices", repairs, "ms")
    report("  false neighbour losses in its deaths and returns", [false], "")


def large_lab(options: Namespace) -> None:
    for size in options.routers or [100]:
        with contextlib.closing(LabNetwork(load_topology(f"waxman:{size}"), print)) as network:
            network.build()
            built, driver = network.now, Driver(network)
            receivers = " ".join(f"hR{number}" for number in range(size, 1, -max(size // 10, 1)))
            report(f"{size} routers: building the network", [built], "s", 1)
            report(
                "  launching the daemons to first delivery", [first_delivery(network, "hR1", receivers, 300)], "s", 1
            )
            driver.converge(300)
            report("  launching the daemons to converged", [network.now - built], "s", 1)
            report("  false neighbour losses while starting", [_falsely_lost(network, 0)], "")
            _watch(driver, network, options.watch)
            _kill_primary(driver, network, options.runs)


def simulator(options: Namespace) -> None:
    for size in options.routers or [30, 300, 1000]:
        times, memory, messages = [], [], []
        for seed in range(1, 1 + (1 if size > 500 else min(options.runs, 3))):
            command = [sys.executable, "-c", _WITH_STATUS, "sim", f"waxman:{size}", "--json", "--seed", str(seed)]
            start = time.perf_counter()
            done = subprocess.run(command, capture_output=True, text=True)
            outcome = json.loads(done.stdout)
            memory.append(megabytes_in(done.stderr, "VmHWM"))
            times.append(time.perf_counter() - start if outcome["ok"] else float("inf"))
            messages.append(outcome["control_messages"] / 1000)
        report(f"coretree sim waxman:{size}", times, "s", 1)
        report("  peak memory", memory, "MB")
        report("  control messages", messages, "k")
