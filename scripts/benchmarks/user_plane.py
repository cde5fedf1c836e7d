"""The data plane `user` on `example`: what it carries, what a flood costs, and a core's death beside nftables."""

import socket
import time
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import (
    HOLD,
    core_outage,
    cpu_seconds,
    daemon_pids,
    heal,
    megabytes_in,
    quiet_lab,
    report,
    udp_socket,
)
from benchmarks.forwarding import GROUP, PORT, packet_rate
from coretree.linux.buffers import enlarge_receive_buffer
from coretree.protocol.common.settings import NFTABLES_PLANE, USER_PLANE
from mininet_topos import Lab

# Seven packets of an MPEG transport stream, as IPTV sends them.
PAYLOAD = 1316
SECONDS = 5
MEMBERS = ("hF", "hG")


class Carried(NamedTuple):
    # As a share of the rate that was asked for.
    pace: float
    # At the member that fared worse.
    lost: int
    doubled: int


def _lab(plane: str) -> Lab:
    lab = quiet_lab("example", HOLD | {"data_plane": plane})
    lab.do(f"join {' '.join(MEMBERS)}")
    lab.wait(3)
    return lab


def _engines(lab: Lab) -> list[int]:
    return [int(Path(f"/proc/{pid}/task/{pid}/children").read_text()) for pid in daemon_pids(lab.network)]


def _carry(lab: Lab, rate: int) -> Carried:
    """Each packet has a number. The members read only afterwards, so that their programs cost no processor time."""
    count, network = rate * SECONDS, lab.network
    sinks = [udp_socket(network, member) for member in MEMBERS]
    for sink in sinks:
        enlarge_receive_buffer(sink, 2 * PAYLOAD * count)
        sink.bind((GROUP, PORT))
    with udp_socket(network, "hA") as out:
        start = time.monotonic()
        for number in range(count):
            if (early := start + number / rate - time.monotonic()) > 0.001:
                time.sleep(early)
            out.sendto(number.to_bytes(4).ljust(PAYLOAD), (GROUP, PORT))
        pace = SECONDS / (time.monotonic() - start)
    lab.wait(1)
    arrivals = list(map(_numbers_at, sinks))
    lost = max(count - len(set(numbers)) for numbers in arrivals)
    return Carried(pace, lost, max(len(numbers) - len(set(numbers)) for numbers in arrivals))


def _numbers_at(sink: socket.socket) -> list[bytes]:
    numbers = []
    with sink:
        try:
            while True:
                numbers.append(sink.recv(4, socket.MSG_DONTWAIT))
        except BlockingIOError:
            return numbers


def rate(options: Namespace) -> None:
    with _lab(USER_PLANE) as lab:
        engines = _engines(lab)
        for each_second in options.rates:
            before = sum(map(cpu_seconds, engines))
            runs = [_carry(lab, each_second) for _ in range(options.runs)]
            used = (sum(map(cpu_seconds, engines)) - before) / (SECONDS * options.runs)
            report(f"plane user, {each_second} packets a second for {SECONDS} s: lost", [run.lost for run in runs], "")
            report("  doubled", [run.doubled for run in runs], "")
            report("  the sender's pace, as a share of that rate", [run.pace for run in runs], "", 3)
            report("  processors that all engines use", [used], "", 2)
        # Of the pages that it shares with its daemon, it is charged a part.
        shares = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in engines)
        report("an engine's memory (PSS), without its rings", [megabytes_in(each, "Pss") for each in shares], "MB", 1)


def flood(options: Namespace) -> None:
    with _lab(USER_PLANE) as lab:
        rates = [packet_rate(lab.network, "hA", "hF", [GROUP], SECONDS) for _ in range(options.runs)]
        report("plane user, flooded with 64-byte payloads: delivered", [each / 1000 for each in rates], "kpps")
        lab.wait(1)
        report("  packets that found a ring full", [lab.network.counters()["data_overrun"]], "")
        report("  neighbours lost", [lab.network.counters()["neighbors_lost"]], "")


def core_death(options: Namespace) -> None:
    """The two labs take turns, so that the machine's load falls on both alike."""
    with _lab(NFTABLES_PLANE) as kernels, _lab(USER_PLANE) as users:
        outages: dict[str, list[tuple[float, float]]] = {NFTABLES_PLANE: [], USER_PLANE: []}
        for lab in (kernels, users):
            lab.do("stream hA rate=500")
        for _ in range(2 * options.runs):
            for plane, lab in ((NFTABLES_PLANE, kernels), (USER_PLANE, users)):
                outages[plane].append(core_outage(lab, lab.network.name_of(lab.show("A", "status")["primary"]), 1.6))
                heal(lab)
    for plane, pairs in outages.items():
        report(f"outage when the core dies silently, plane {plane}", [whole for whole, _ in pairs], "ms")
        report("  of which after the first neighbour notices", [repair for _, repair in pairs], "ms")
