"""Simulated runs for the tests of the page. Each is recorded once in a process."""

from functools import cache

import networkx

from coretree.tools.report.recorder import Recorder
from support import CONFIGS, in_mode, simulate

MODES = ("backbone", "single", "hash", "locality", "spread", "qos", "redundant", "source")
GROUP_IN = {mode: f"239.{number}.0.1" for number, mode in enumerate(MODES, 1)}
GROUP = "239.1.1.1"


def record(sim, *script):
    """The script has commands, and numbers of seconds to wait."""
    sim.network.mark_start()
    recorder = Recorder(sim.network)
    for line in script:
        sim.do(line) if isinstance(line, str) else sim.wait(line)
    return recorder.document()


@cache
def core_dies():
    script = "join hF hG", 0.5, "stream hA rate=50", 1.5, "kill E", 3, "restart E", 1, "partition A B D", 2
    return record(simulate(), *script)


@cache
def geant():
    return record(simulate("topozoo/Geant2012"), "join PT GR FI IE TR", 0.5, "stream ES rate=10", 1.5, "kill DE", 2.2)


@cache
def every_mode():
    ranges = [{"range": f"{group}/32", "mode": mode} for mode, group in GROUP_IN.items()]
    joins = [f"join hD hF hG {group}" + " source=hA" * (mode == "source") for mode, group in GROUP_IN.items()]
    streams = [f"stream hA {group} rate=5" for group in GROUP_IN.values()]
    sim = simulate(CONFIGS / "topologies/six-modes.toml", group=ranges)
    return record(sim, *joins, 0.5, *streams, 1.5, "down E G", 0.3, "kill E", 1.2)


@cache
def fitted_moves():
    return record(simulate(group=in_mode("fitted")), "join hD", 0.5, "stream hA rate=5", 6, "down A B", 1.5)


@cache
def growing():
    script = (
        *("join hR3", "stream hR1 rate=10", 0.5, "add router X", 0.5, "connect X R1 cost=7", "add host p on=X", 1),
        *("join p", 0.5, "mtu R1 R2 1400", "bandwidth R1 X 5", "cost R2 R3 9", "add router U unmanaged"),
        *("connect U R2", 0.5),
    )
    return record(simulate("line:3"), *script)


@cache
def two_trees():
    script = "join hR3 hR7", "stream hR1 rate=2", 0.5, "partition R3 R6 R9", 10, "heal"
    return record(simulate("grid:3", group=in_mode("redundant")), *script, 0.1)


@cache
def ring_trouble():
    """It lasts until the joins have been refreshed."""
    script = "join hR3", "cost R1 R2 3", 2, "freeze R4", 2, "heal", 3, "partition R1", 60
    return record(simulate("ring:4"), *script)


def frame_at(run, seconds):
    return [frame for frame in run["frames"] if frame["time"] <= run["start"] + seconds][-1]


def links(run, edges):
    return sorted("-".join(sorted(run["nodes"][end]["name"] for end in run["edges"][edge]["ends"])) for edge in edges)


def loops(run):
    for frame in run["frames"]:
        trees = [tree["edges"] for group in frame["groups"].values() for tree in group["trees"]]
        for edges in (frame["backbone"], *trees):
            if edges and not networkx.is_forest(networkx.MultiGraph([run["edges"][edge]["ends"] for edge in edges])):
                yield frame["time"] - run["start"], links(run, edges)
