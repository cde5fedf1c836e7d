"""Mode fitted beside the backbone, with a thousand groups that each have their own members and sender."""

import re
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import partial
from random import Random

from benchmarks.common import HOLD, daemon_pids, daemons_cpu_seconds, in_mode, megabytes, quiet_lab
from coretree.sim import Sim
from coretree.tools.scenario.driver import Driver

GROUPS, MEMBERS, RATE = 1000, 3, 0.5
# One whole period of the registrations' refresh.
STEADY_FOR = 10


def _messages(driver: Driver) -> int:
    """Over all links, but for hellos and the channels' own."""
    counts = driver.network.counters().items()
    ignored = {f"sent_{name}" for name in ("Hello", "Measure", "Heartbeat", "Ack", "Segment")}
    return sum(n for name, n in counts if re.match("sent_[A-Z]", name) and name not in ignored)


def _measure(title: str, driver: Driver, processor: Callable[[], float]) -> None:
    network, rng = driver.network, Random(1)
    hosts, routers = ([node.name for node in nodes] for nodes in (network.topology.hosts, network.topology.routers))
    groups = {f"239.64.{n // 250}.{n % 250 + 1}": rng.sample(hosts, 1 + MEMBERS) for n in range(GROUPS)}
    at_first = _messages(driver)
    for group, (_, *members) in groups.items():
        driver.do(f"join {' '.join(members)} {group}")
    driver.wait(2)
    for group, (sender, *_) in groups.items():
        driver.do(f"stream {sender} {group} rate={RATE}")
        driver.wait(0.001)
    began = network.now
    driver.wait(2)
    driver.converge(120)
    moves = [line.time - began for line in network.log() if line.kind == "selection"]
    driver.wait(4)
    settled, used, since = _messages(driver), processor(), network.now
    driver.wait(STEADY_FOR)
    share, steady = (processor() - used) / (network.now - since), (_messages(driver) - settled) / (network.now - since)
    trees = Counter(tree["tree"] for router in routers for tree in driver.show(router, "trees"))
    deliveries = driver.deliveries()
    print(
        f"{title}: {len(moves)} moves, the last after {max(moves, default=0):.1f} s; {len(trees)} trees; "
        f"{settled - at_first} messages, then {steady:.0f} a second and {share:.2f} processors; "
        f"of {sum(each.sent for each in deliveries)} packets, {sum(each.lost for each in deliveries)} lost "
        f"and {sum(each.duplicated for each in deliveries)} doubled",
        flush=True,
    )


def simulated(options: Namespace) -> None:
    for mode in ("backbone", "fitted"):
        with Sim("example", HOLD | in_mode(mode), record=False) as sim:
            _measure(f"{GROUPS} groups in mode {mode}, simulated", sim, time.process_time)


def in_a_lab(options: Namespace) -> None:
    for mode in ("backbone", "fitted"):
        with quiet_lab("example", HOLD | in_mode(mode)) as lab:
            _measure(f"{GROUPS} groups in mode {mode}", lab, partial(daemons_cpu_seconds, lab.network))
            print(f"  the largest daemon has {max(map(megabytes, daemon_pids(lab.network))):.0f} MB", flush=True)
