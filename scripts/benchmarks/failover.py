"""How long a join and a leave take, and how long traffic stops, on `example`."""

import time
from argparse import Namespace
from typing import Any

from benchmarks.common import (
    HOLD,
    core_outage,
    first_noticed,
    heal,
    in_mode,
    metered_turns,
    outage,
    packets_received,
    quiet_lab,
    report,
    wait_for_old_trees,
)
from coretree.protocol.common.settings import SOURCE_MODE
from coretree.protocol.modes import MODES
from coretree.tools.campaign.single_failures import single_failures
from coretree.wire.addresses import Group
from mininet_topos import Lab


def streaming(settings: dict[str, Any], rate: int = 500) -> Lab:
    lab = quiet_lab("example", HOLD | settings)
    lab.do("join hF hG", f"stream hA rate={rate}")
    lab.wait(3)
    return lab


def join(options: Namespace) -> None:
    with quiet_lab("example") as lab:
        times = []
        for number in range(1, 3 * options.runs + 1):
            group = f"239.1.2.{number}"
            lab.do(f"stream hA {group} rate=1000 for=0.6")
            lab.wait(0.2)
            lab.do(f"join hF {group}")
            lab.wait(0.7)
            join_ms = lab.deliveries()[-1].join_ms
            times.append(float("inf") if join_ms is None else join_ms)
        report("join to first packet", times, "ms", 1)


def leave(options: Namespace) -> None:
    """To the last packet on the host's link, of a thousand a second."""
    with quiet_lab("example", {"last_member_ms": 100}) as lab:
        times = []
        for number in range(1, 3 * options.runs + 1):
            group = f"239.1.2.{number}"
            lab.do(f"join hF {group}", f"stream hA {group} rate=1000 for=1")
            lab.wait(0.3)
            left = last_packet = lab.network.now
            lab.do(f"leave hF {group}")
            while lab.network.now < left + 0.7:
                before = packets_received(lab.network, "hF")
                lab.wait(0.004)
                # A query comes alone.
                last_packet = lab.network.now if packets_received(lab.network, "hF") > before + 1 else last_packet
            times.append((last_packet - left) * 1000)
        report("leave to last packet, last_member_ms = 100", times, "ms")


def carrier(options: Namespace) -> None:
    for hello_ms in (200, 20):
        with streaming({"hello_ms": hello_ms}, rate=1000) as lab:
            outages = []
            for _ in range(2 * options.runs):
                outages.append(outage(lab, "down C E", 0.8)[0])
                heal(lab)
            report(f"outage when the carrier of C-E drops, hello_ms = {hello_ms}", outages, "ms")


def repair_work(options: Namespace) -> None:
    """What the daemons do between the first loss of a neighbour and the return of traffic."""
    with metered_turns(shortest=0) as noted, streaming({"bypass": False}, rate=1000) as lab:
        for title, fault, dead in (("C-E loses its carrier", "down C E", ""), ("the core dies", "partition E", "E")):
            outages, times, counts = [], [], []
            for _ in range(options.runs):
                wait_for_old_trees(lab)
                start, epoch = lab.network.now, time.monotonic() - lab.network.now
                _, ended = outage(lab, fault, 1.2)
                noticed = first_noticed(lab, start, dead)
                turns = (map(float, line.split()) for line in noted.read_text().splitlines())
                used = [cpu for at, wall, cpu in turns if noticed - wall <= at - epoch <= ended]
                outages.append((ended - noticed) * 1000)
                times.append(sum(used) * 1000)
                counts.append(len(used))
                heal(lab)
            report(f"{title}, with no bypass: from noticing until traffic is back", outages, "ms", 1)
            report("  processor time of all daemons meanwhile", times, "ms", 1)
            report("  turns of their loops", counts, "")


def _kill_core(title: str, lab: Lab, group: str, runs: int, listed_as: str = "cores") -> None:
    outages, repairs = [], []
    for _ in range(runs):
        core = lab.network.name_of(lab.show("A", "group", group)[listed_as][0])
        longest, repair = core_outage(lab, core, 1.6)
        outages.append(longest)
        repairs.append(repair)
        heal(lab)
    report(f"outage when the core dies silently, {title}", outages, "ms")
    if any(outages):
        report("  of which after the first neighbour notices", repairs, "ms")


def _kill_fitted_core(runs: int) -> None:
    """G, which has neither members nor senders. Each run has a new lab, as the group gains nothing by moving back."""
    outages = []
    for _ in range(runs):
        with quiet_lab("example", HOLD | in_mode("fitted")) as lab:
            lab.do("join hB hH", "stream hD rate=500")
            lab.expect("cores G 239.1.1.1", timeout=60)
            lab.converge()
            outages.append(core_outage(lab, "G", 1.6))
    report("outage when the core dies silently, mode fitted", [longest for longest, _ in outages], "ms")
    report("  of which after the first neighbour notices", [repair for _, repair in outages], "ms")


def core_death(options: Namespace) -> None:
    _kill_fitted_core(options.runs)
    for mode in (mode for mode in MODES if mode != SOURCE_MODE):
        group, members = "239.1.1.1", "hF hG"
        with quiet_lab("example", HOLD | in_mode(mode)) as lab:
            if mode in ("hash", "spread"):
                candidates = (f"239.1.1.{number}" for number in range(1, 255))
                group = next(each for each in candidates if lab.show("A", "group", each)["cores"] == [lab.address("E")])
            lab.do(f"join {'hD hG' if mode == 'qos' else members} {group}", f"stream hA {group} rate=500")
            lab.wait(3)
            if mode == "qos":
                # D is the core, and its own member cannot outlive it, so only G's is watched.
                del lab.network.traffic.memberships[lab.network.topology.host("hD"), Group.parse(group)]
            _kill_core(f"mode {mode}", lab, group, options.runs, "send_to" if mode == "locality" else "cores")
    with streaming({"hello_ms": 20}) as lab:
        _kill_core("hello_ms = 20", lab, "239.1.1.1", 2 * options.runs)


def every_failure(options: Namespace) -> None:
    """In mode redundant. Each lasts until the trees have been rebuilt, and so does its healing."""
    with quiet_lab("example", HOLD | in_mode("redundant")) as lab:
        topology, sent, lost, doubled = lab.network.topology, [], [], []
        for command in single_failures(topology, ["down", "cut", "kill"]):
            ends = [name for name in "ADHFG" if command != f"kill {name}"]
            sender, members = f"h{ends[0]}", f"h{ends[1]} h{ends[2]}"
            lab.do(f"join {members}")
            lab.wait(0.1)
            lab.do(f"stream {sender} rate=10000")
            for step in (command, "heal"):
                lab.wait(0.1)
                lab.do(step)
                lab.wait(0.9 if step == command else 0.1)
                lab.converge()
            lab.do(f"silence {sender}")
            lab.wait(0.1)
            deliveries = lab.deliveries()
            lab.do(f"leave {members}")
            lab.network.traffic.streams.clear()
            sent.append(deliveries[0].sent)
            lost.append(sum(each.lost for each in deliveries))
            doubled.append(sum(each.duplicated for each in deliveries))
        for title, counts in (("sent", sent), ("lost", lost), ("doubled", doubled)):
            report(f"mode redundant, each single failure and its healing: packets {title}", counts, "")
