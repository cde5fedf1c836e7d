"""The longest turn of any daemon's loop under load, and what a stream beside that load loses."""

import contextlib
import socket
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.common import (
    FIRST_BULK_GROUP,
    HOLD,
    SWEEP_PORT,
    daemon_pids,
    daemons_cpu_seconds,
    heal,
    in_mode,
    megabytes,
    metered_turns,
    packets_received,
    pid_of,
    quiet_lab,
    udp_socket,
)
from coretree.linux.namespaces import inside
from coretree.wire.addresses import Address, Group, Source
from coretree.wire.group_codecs import encode_reports
from coretree.wire.group_management import GroupRecord, RecordType
from mininet_topos import Lab

BULK = "239.64.0.0/10"
# The sender's host and the members' are on opposite sides of the ring.
SENDER, MEMBER = "hR1", "hR3"
REPORT_EVERY = 10
# In each mode: the groups that have a member, and how many of them are being sent to.
CAPACITY = {
    **dict.fromkeys(("backbone", "single", "hash", "spread", "locality"), (60_000, 30_000)),
    **dict.fromkeys(("redundant", "source"), (60_000, 3000)),
    "qos": (4000, 4000),
}


def _groups(count: int) -> list[Group]:
    return [Group(FIRST_BULK_GROUP + number) for number in range(count)]


class Bench:
    def __init__(self, lab: Lab, turns: Path) -> None:
        self.lab = lab
        self._turns = turns
        lab.do(f"join {MEMBER} 239.1.1.1", f"stream {SENDER} 239.1.1.1 rate=100")
        lab.wait(2)

    @contextlib.contextmanager
    def phase(self, what: str) -> Iterator[None]:
        network = self.lab.network
        began, start, used = time.monotonic(), network.now, daemons_cpu_seconds(network)
        yield
        turns = [tuple(map(float, line.split())) for line in self._turns.read_text().splitlines()]
        wall, cpu = (1000 * max((turn[column] for turn in turns if turn[0] > began), default=0) for column in (1, 2))
        lost = sum(gap.lost for each in self.lab.deliveries() for gap in each.outages if gap.start_s > start)
        share = (daemons_cpu_seconds(network) - used) / (time.monotonic() - began)
        memory = max(map(megabytes, daemon_pids(network)))
        print(
            f"  {what:<38} longest turn {cpu:4.0f} ms of processor, {wall:4.0f} ms in all; {lost} packets lost; "
            f"{memory:.0f} MB; {share:.2f} processors",
            flush=True,
        )

    def report(self, groups: Sequence[Group], kind: RecordType, sources: frozenset[Source] = frozenset()) -> None:
        """As the members' host. Linux itself would take minutes to join so many."""
        records = [GroupRecord(kind, group, sources) for group in groups]
        with inside(pid_of(self.lab.network, MEMBER)):
            raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
        with raw:
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"eth0")
            for packet in encode_reports(Address.parse(self.lab.address(MEMBER)), records, 1500):
                raw.sendto(packet, ("224.0.0.22", 0))
                time.sleep(0.0005)

    def joined(self, count: int, by_source: bool = False) -> contextlib.AbstractContextManager[None]:
        sources = frozenset([Source.parse(self.lab.address(SENDER))] if by_source else [])
        kind = RecordType.IS_IN if by_source else RecordType.IS_EX
        return _repeated(lambda: self.report(_groups(count), kind, sources), REPORT_EVERY)

    def send(self, groups: Sequence[Group], seconds: float) -> None:
        """One packet to each."""
        with udp_socket(self.lab.network, SENDER) as out:
            for number, group in enumerate(groups):
                out.sendto(b"", (str(group), SWEEP_PORT))
                if number % 50 == 0:
                    time.sleep(50 * seconds / len(groups))

    def delivering(self, groups: Sequence[Group]) -> int:
        """It ends the stream, since it counts all that reaches the members' host."""
        for stream in self.lab.network.traffic.streams:
            stream.end()
        before = packets_received(self.lab.network, MEMBER)
        self.send(groups, 0.5)
        return min(packets_received(self.lab.network, MEMBER) - before, len(groups))


@contextlib.contextmanager
def _repeated(act: Callable[[], None], every: float) -> Iterator[None]:
    ended = threading.Event()

    def repeat() -> None:
        due = time.monotonic()
        while not ended.wait(due - time.monotonic()):
            due += every
            act()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextlib.contextmanager
def _bench(title: str, settings: dict[str, Any]) -> Iterator[Bench]:
    print(title, flush=True)
    with metered_turns(shortest=0.002) as turns, quiet_lab("ring:4", HOLD | settings) as lab:
        yield Bench(lab, turns)


def _lose_and_regain_a_router(bench: Bench) -> None:
    """The primary, unless the sender's or the members' host is on it."""
    lab = bench.lab
    primary = lab.network.name_of(lab.show("R1", "status")["primary"])
    with bench.phase("a router dies, and returns"):
        lab.do(f"partition {primary if primary in ('R2', 'R4') else 'R2'}")
        lab.wait(5)
        heal(lab)


def turns(options: Namespace) -> None:
    count = 60_000
    with _bench(f"{count} groups", {}) as bench:
        lab = bench.lab
        with bench.joined(count):
            with bench.phase("they are joined"):
                lab.network.wait_for(lambda: any(tree["groups"] > count for tree in lab.show("R3", "trees")), 60)
                lab.wait(2)
            with bench.phase("show members"):
                assert len(lab.show("R3", "members")) > count
            with bench.phase("the other views"):
                for view in ("status", "trees", "problems", "traffic", "counters"):
                    lab.show("R3", view)
            with bench.phase("1,000 addresses on an unused interface"):
                added = "".join(f"address add 172.20.{n // 250}.{n % 250 + 1}/32 dev spare\n" for n in range(1000))
                lab.run("R2", f"ip link add spare up type veth peer name mate; ip -batch - <<END\n{added}END\n")
                lab.wait(1)
            _lose_and_regain_a_router(bench)
        with bench.phase("they are left"):
            bench.report(_groups(count), RecordType.TO_IN)
            lab.network.wait_for(lambda: len(lab.show("R3", "members")) == 1, 60)


def flood(options: Namespace) -> None:
    with _bench("ten times limits.groups joins", {}) as bench, bench.phase("on one link"):
        bench.report(_groups(655_360), RecordType.TO_EX)
        bench.lab.wait(5)


def capacity(options: Namespace) -> None:
    for mode in options.modes:
        count, active = CAPACITY[mode]
        with _bench(f"mode {mode}: {count} groups, {active} with a packet every 2 s", in_mode(mode, BULK)) as bench:
            sent = _groups(count)[:: count // active]
            with bench.joined(count, by_source=mode == "source"):
                with _repeated(partial(bench.send, sent, 1.8), 2):
                    with bench.phase("they are joined, and settle"):
                        bench.lab.wait(8)
                        bench.lab.converge(60)
                    _lose_and_regain_a_router(bench)
                print(f"  {bench.delivering(sent)} of the {active} deliver", flush=True)
