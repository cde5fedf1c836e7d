"""Coretree, FRR and pimd in a guest, each with the same network and the same stream."""

import contextlib
import subprocess
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import foreign_routers
from benchmarks.common import HOLD, daemon_pids, in_mode, join_and_leave, megabytes, outage, packets_received, report
from benchmarks.footprint import first_delivery
from benchmarks.forwarding import GROUP, TURN, TURNS, packet_rate
from benchmarks.guest import run_in_guest
from benchmarks.packages import unpacked
from coretree.errors import CoretreeError
from coretree.inputs.toml import Section
from coretree.tools.scenario.driver import Driver
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.wire.addresses import Group
from mininet_topos.network import LabNetwork

LIMIT = 200
FAULTS = {"carrier": ("the carrier of C-E drops", "down C E"), "death": ("E dies silently", "partition E")}


class Contender(NamedTuple):
    launch: foreign_routers.Launcher | None
    # Seconds to let it rest after a start or a healing. Those that are compared with BFD rest as long as it does.
    settle: float
    hello_ms: int = 200
    mode: str = "backbone"


CONTENDERS = {
    "coretree": Contender(None, 5),
    # 3.5 hellos of 86 ms are BFD's 3 x 100 ms.
    "coretree-fast": Contender(None, 10, 86),
    "coretree-redundant": Contender(None, 10, 86, "redundant"),
    "frr": Contender(partial(foreign_routers.frr, fast=False), 35),
    "frr-bfd": Contender(partial(foreign_routers.frr, fast=True), 10),
    "pimd": Contender(foreign_routers.pimd, 60),
}


def _network(contender: Contender) -> LabNetwork:
    blueprint = load_blueprint("example")
    # At its own cost of 20, the path from A to G through E ties with one that avoids E.
    next(link for link in blueprint.links if link.one + link.other == "DG").cost = 21
    settings = HOLD | in_mode(contender.mode) | {"hello_ms": contender.hello_ms}
    topology = lay_out(blueprint, [(Section(settings, "peers"), Path())])
    return foreign_routers.network_of(topology, contender.launch)


def _stream_through_e(driver: Driver, network: LabNetwork) -> None:
    """A tree that has moved off E may never move back, and a fault would then miss it. A new group starts afresh."""
    path = (("E", "to-C"), ("G", "to-E"))
    for attempt in range(5):
        stream = network.traffic.streams[-1]
        driver.expect(f"receives hF hG {stream.group}", LIMIT)
        before = [packets_received(network, *end) for end in path]
        driver.wait(5)
        if all(packets_received(network, *end) - n > 4 * stream.rate for end, n in zip(path, before, strict=True)):
            return
        network.traffic.streams.pop().end()
        group = str(Group(stream.group + 1 + attempt))
        driver.do(f"join hF hG {group}", f"stream hA {group} rate={stream.rate}")
    raise CoretreeError("the stream does not go from C to G by way of E")


def _measure(name: str, runs: int, faults: list[str]) -> None:
    contender = CONTENDERS[name]
    with contextlib.closing(_network(contender)) as network:
        driver = Driver(network)
        network.build()
        report(f"{name}: cold start", [first_delivery(network, "hA", "hF hG", 300)], "s", 1)
        driver.wait(contender.settle)
        by_router = network.processes.values() if isinstance(network, foreign_routers.ForeignNetwork) else None
        pids = [[p.pid for p in each] for each in by_router] if by_router else [[pid] for pid in daemon_pids(network)]
        report(f"{name}: resident memory of a router's daemons", [sum(map(megabytes, each)) for each in pids], "MB", 1)
        groups = [f"239.1.2.{n + 1}" for n in range(3 if name == "pimd" else 3 * runs)]
        joins, leaves = zip(*(join_and_leave(network, "hA", "hH", group) for group in groups), strict=True)
        report(f"{name}: join", joins, "ms")
        report(f"{name}: leave", leaves, "ms")
        for kind in faults:
            (title, fault), outages = FAULTS[kind], []
            for _ in range(runs):
                # In mode redundant one copy or the other passes every router, whichever way the trees were built.
                if contender.mode != "redundant":
                    _stream_through_e(driver, network)
                outages.append(outage(driver, fault, 4, LIMIT)[0])
                driver.do("heal")
                driver.wait(contender.settle - 5 if kind != faults[-1] or len(outages) < runs else 0)
            report(f"{name}: outage when {title}", outages, "ms")


def _compare_forwarding(runs: int) -> None:
    with contextlib.ExitStack() as stack:
        networks = {}
        for name in ("frr", "coretree", "coretree-redundant"):
            # Short hellos would only take processor time from all three.
            network = networks[name] = _network(CONTENDERS[name]._replace(hello_ms=200))
            stack.callback(network.close)
            network.build()
            # A's path to C's host is the same whichever way the tree is built.
            first_delivery(network, "hA", "hC", LIMIT)
            Driver(network).expect(f"receives hC {GROUP}", 1)
            network.wait(CONTENDERS[name].settle)
        for network in networks.values():
            network.traffic.streams.pop().end()
        turns = [
            {name: packet_rate(network, "hA", "hC", [GROUP], TURN) for name, network in networks.items()}
            for _ in range(TURNS * runs)
        ]
    for name in networks:
        report(f"{name}: forwarding over two routers", [turn[name] / 1000 for turn in turns], "kpps", 1)
        if name != "frr":
            report("  as a share of FRR's", [turn[name] / turn["frr"] for turn in turns], "", 2)


def forwarding(options: Namespace) -> None:
    """The networks share a guest and take turns, since one guest's speed differs from the next one's."""
    if options.in_guest:
        foreign_routers.allow_frr_without_its_user()
        _compare_forwarding(options.runs)
        return
    unpacked("frr")
    run_in_guest("peers-forwarding", "--runs", str(options.runs))


def run(options: Namespace) -> None:
    """Each contender has a fresh guest."""
    if options.in_guest:
        foreign_routers.allow_frr_without_its_user()
        _measure(options.only[0], options.runs, options.faults)
        return
    for package in ("frr", "pimd", "bird2"):
        unpacked(package)
    with contextlib.ExitStack() as stack:
        for _ in range(options.busy):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
        for name in options.only or CONTENDERS:
            run_in_guest("peers", "--only", name, "--runs", str(options.runs), "--faults", *options.faults)
