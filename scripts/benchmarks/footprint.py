"""What a router costs to start, to keep and to ask."""

import contextlib
import sys
from argparse import Namespace
from pathlib import Path

from benchmarks.common import cpu_seconds, daemon_pids, join_in_bulk, megabytes, quiet_lab, report, seconds_to_run
from coretree.tools.scenario.driver import Driver
from coretree.tools.topology.load import load_topology
from mininet_topos import Lab
from mininet_topos.network import LabNetwork

# One full round of the periodic refreshes.
WINDOW = 60


def first_delivery(network: LabNetwork, sender: str, receivers: str, limit: float) -> float:
    """Starts the daemons under a running stream, and gives the seconds until every receiver has a packet."""
    Driver(network).do(f"join {receivers}", f"stream {sender} rate=50")
    start, stream = network.now, network.traffic.streams[-1]
    network.start_daemons()
    while len(stream.arrivals) < len(receivers.split()):
        if network.now > start + limit:
            return float("inf")
        network.wait(0.2)
    return max(arrivals[0][1] for arrivals in list(stream.arrivals.values())) - start


def cold_start(options: Namespace) -> None:
    times, totals = [], []
    for _ in range(options.runs):
        with contextlib.closing(LabNetwork(load_topology("example"), print)) as network:
            network.build()
            totals.append(network.now)
            times.append(first_delivery(network, "hA", "hF hG", 60))
            totals[-1] += times[-1]
    report("cold start of example, from launching the daemons", times, "s", 2)
    report("  with building the network", totals, "s", 2)


def _watch_idle(lab: Lab, title: str) -> None:
    def sample() -> list[tuple[float, int]]:
        sent = (lab.show(router.name, "counters") for router in lab.network.topology.routers)
        # With their Ethernet, IP and UDP headers.
        on_wire = [counters["bytes_sent"] + 42 * counters["packets_sent"] for counters in sent]
        return list(zip(map(cpu_seconds, daemon_pids(lab.network)), on_wire, strict=True))

    before = sample()
    lab.wait(WINDOW)
    pairs = list(zip(before, sample(), strict=True))
    report(f"{title}: resident memory", [megabytes(pid) for pid in daemon_pids(lab.network)], "MB", 1)
    report(f"{title}: share of a core", [100 * (new[0] - old[0]) / WINDOW for old, new in pairs], "%", 2)
    report(f"{title}: control bytes sent", [(new[1] - old[1]) / WINDOW for old, new in pairs], "B/s")


def idle(options: Namespace) -> None:
    with quiet_lab("example") as lab:
        socket_path = lab.network.router(lab.network.topology.router("E")).socket_path
        command = [str(Path(sys.executable).with_name("coretree")), "show", "routes", "--socket", socket_path]
        report("coretree show routes", [1000 * seconds_to_run(*command) for _ in range(3 * options.runs)], "ms")
        _watch_idle(lab, "idle router")
        holders = join_in_bulk(lab, ["hF", "hG"], 10_000)
        _watch_idle(lab, "with 10,000 groups")
        holders.clear()
