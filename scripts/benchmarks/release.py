"""This checkout and a release in turn, on `example`, so that a change in the machine's speed falls on both alike.

Each build runs its own lab, and this process sends and receives the packets of both. A packet crosses every veth link
within its sender's system call, so the time at which it is sent is also the time at which it arrives.
"""

import compileall
import contextlib
import json
import os
import random
import runpy
import socket
import subprocess
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from itertools import count, pairwise
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.common import FIRST_BULK_GROUP, GROUPS_PER_SOCKET, report
from coretree.errors import CoretreeError
from coretree.linux.buffers import enlarge_receive_buffer
from coretree.linux.namespaces import inside
from coretree.wire.addresses import Group

PARTS = ("start", "carrier", "join", "groups")
ROOT = Path(__file__).resolve().parents[2]
SENDER, MEMBERS, PORT = "hA", ("hF", "hG"), 5011
# Seconds between packets. A start is long, and has no processor time to spare.
FINE, COARSE = 0.0005, 0.005
PATIENCE = 30
OURS = "this checkout"

_groups = map(Group, count(Group.parse("239.1.2.1")))


class _Lab:
    """A build's lab, in a process of its own."""

    def __init__(self, build: Any) -> None:
        began, program = time.monotonic(), Path(__file__).with_name("release_lab.py")
        command = build.python_command(program.read_text())
        self._name = build.name
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._sockets = contextlib.ExitStack()
        self._pids: dict[str, int] = self.answer()
        self.built_in = time.monotonic() - began

    def close(self) -> None:
        self._sockets.close()
        self._process.communicate()

    def order(self, command: str) -> None:
        print(command, file=self._process.stdin, flush=True)

    def answer(self) -> Any:
        assert self._process.stdout
        if not (line := self._process.stdout.readline()):
            raise CoretreeError(f"the lab of {self._name} has ended")
        return json.loads(line)

    def do(self, *commands: str) -> None:
        for command in commands:
            self.order(command)
            self.answer()

    def open_socket(self, host: str) -> socket.socket:
        with inside(self._pids[host]):
            return self._sockets.enter_context(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))


def _join(member: socket.socket, group: int) -> None:
    member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.to_bytes(4) + bytes(4))


class _Probe:
    """Numbered packets to a new group, and which of them each member got."""

    def __init__(self, lab: _Lab, members: Sequence[str], interval: float) -> None:
        self._group, self._interval = next(_groups), interval
        self._out = lab.open_socket(SENDER)
        self._out.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        self._out.connect((str(self._group), PORT))
        self._sent_at: list[float] = []
        self._got: dict[socket.socket, set[int]] = {lab.open_socket(member): set() for member in members}
        for member in self._got:
            enlarge_receive_buffer(member, 1 << 24)
            member.bind((str(self._group), PORT))

    def join(self) -> None:
        for member in self._got:
            _join(member, self._group)

    def send(self, seconds: float) -> None:
        """Then goes on until every member gets them."""
        began = time.monotonic()
        # A sender that waited for a processor would miss the outage.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
        try:
            while time.monotonic() < began + seconds or not self._all_got_the_last():
                if time.monotonic() > began + PATIENCE:
                    raise CoretreeError(f"a member got no packets for {PATIENCE} s")
                self._sent_at.append(time.monotonic())
                self._out.send((len(self._sent_at) - 1).to_bytes(4))
                time.sleep(max(self._sent_at[-1] + self._interval - time.monotonic(), 0))
        finally:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))

    def _all_got_the_last(self) -> bool:
        for member, got in self._got.items():
            with contextlib.suppress(BlockingIOError):
                while True:
                    got.add(int.from_bytes(member.recv(4)))
        return all(len(self._sent_at) - 1 in got for got in self._got.values())

    @property
    def first_delivery(self) -> float:
        """When the last member to get a packet did."""
        return max(self._sent_at[min(got)] for got in self._got.values())

    @property
    def outage(self) -> float:
        """The most time that any member lost packets for."""
        gaps = (pairwise(sorted(got)) for got in self._got.values())
        return max(sum(self._sent_at[after] - self._sent_at[before + 1] for before, after in each) for each in gaps)


def _cold_start(build: Any) -> tuple[float, float, float]:
    with contextlib.closing(_Lab(build)) as lab:
        probe = _Probe(lab, MEMBERS, COARSE)
        probe.join()
        began = time.monotonic()
        lab.order("start")
        probe.send(0)
        ending = time.monotonic()
    return 1000 * (probe.first_delivery - began), 1000 * lab.built_in, 1000 * (time.monotonic() - ending)


def _lost_carrier(lab: _Lab) -> tuple[float]:
    probe = _Probe(lab, MEMBERS, FINE)
    probe.join()
    probe.send(0)
    # At a random point between two hellos.
    probe.send(random.uniform(0.1, 0.3))
    lab.order("down C E")
    # Long enough for the move to better trees, whose losses count too.
    probe.send(1.5)
    lab.answer()
    lab.do("heal", "converge")
    return (1000 * probe.outage,)


def _first_packet(lab: _Lab) -> tuple[float]:
    probe = _Probe(lab, ["hF"], FINE)
    time.sleep(random.uniform(0.4, 0.6))
    joined = time.monotonic()
    probe.join()
    probe.send(0)
    return (1000 * (probe.first_delivery - joined),)


def _compare(
    titles: Sequence[str], measure: Callable[[Any], Sequence[float]], sides: dict[str, Any], turns: int
) -> None:
    """Each title is for one of the figures that `measure` returns."""
    figures: dict[str, list[Sequence[float]]] = {name: [] for name in sides}
    for turn in range(turns):
        for name in reversed(sides) if turn % 2 else sides:
            figures[name].append(measure(sides[name]))
    for index, title in enumerate(titles):
        ours, theirs = ([each[index] for each in figures[name]] for name in sides)
        for name, values in zip(sides, (ours, theirs), strict=True):
            report(f"{title}: {name}", values, "ms", 1)
        if median(theirs):
            print(f"{'  ratio of the medians':<66} {median(ours) / median(theirs):>8.2f}", flush=True)


@contextlib.contextmanager
def _running(build: Any, groups: int = 0) -> Iterator[_Lab]:
    with contextlib.closing(_Lab(build)) as lab:
        lab.do("start", "converge")
        for host in MEMBERS:
            for first in range(0, groups, GROUPS_PER_SOCKET):
                holder = lab.open_socket(host)
                for number in range(first, min(first + GROUPS_PER_SOCKET, groups)):
                    _join(holder, FIRST_BULK_GROUP + number)
        time.sleep(groups / 3000)
        lab.do("converge")
        yield lab


def _builds(release: str, scratch: str) -> dict[str, Any]:
    known = runpy.run_path(str(ROOT / "tests/support/release/builds.py"))
    if release in known["COMMITS"]:
        other = known["unpack"](release, scratch)
    elif (Path(release) / "daemon/coretree").is_dir():
        other = known["Build"](release, Path(release).resolve())
    else:
        raise CoretreeError(f"{release} is neither a release ({', '.join(known['COMMITS'])}) nor a checkout")
    for root in (ROOT, other.root):
        for package in ("daemon", "mininet_topos"):
            compileall.compile_dir(root / package, quiet=1)
    return {OURS: known["TODAY"], release: other}


def run(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        builds = _builds(options.release, scratch)
        if "start" in options.parts:
            titles = "cold start to first delivery", "importing and building the lab", "removing the lab"
            _compare(titles, _cold_start, builds, options.runs)
        if set(options.parts) == {"start"}:
            return
        labs = {name: stack.enter_context(_running(build)) for name, build in builds.items()}
        if "carrier" in options.parts:
            _compare(["outage when the carrier of C-E drops"], _lost_carrier, labs, options.runs)
        if "join" in options.parts:
            _compare(["join to first packet"], _first_packet, labs, 3 * options.runs)
        if "groups" in options.parts:
            crowded = stack.enter_context(_running(builds[OURS], options.groups))
            sides = {f"{options.groups} groups": crowded, "one group": labs[OURS]}
            _compare(["outage when the carrier of C-E drops"], _lost_carrier, sides, options.runs)
