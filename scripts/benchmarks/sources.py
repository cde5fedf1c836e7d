"""Mode source with 10,000 pairs: 100 sources, spread over five routers' hosts, each sending to 100 groups."""

import contextlib
import math
import socket
from argparse import Namespace
from collections.abc import Iterator

from benchmarks.common import (
    HOLD,
    SWEEP_PORT,
    daemon_pids,
    heal,
    in_mode,
    megabytes,
    outage,
    pid_of,
    quiet_lab,
    report,
    udp_socket,
)
from coretree.linux.joining import join_group
from coretree.linux.namespaces import inside
from coretree.wire.addresses import Group, Source
from mininet_topos import Lab

SENDERS, SOURCES_EACH, MEMBERS = "ABCDE", 20, ("hF", "hG")
GROUPS = [Group(Group.parse("232.1.0.1") + number) for number in range(100)]
# Linux's default for one socket and group.
SOURCES_PER_SOCKET = 10


def _sources(lab: Lab) -> dict[Source, str]:
    """Each host's own address, and more after it."""
    sources = {}
    for host in (f"h{router}" for router in SENDERS):
        addresses = [Source(Source.parse(lab.address(host)) + number) for number in range(SOURCES_EACH)]
        lab.run(host, "; ".join(f"ip address add {address}/24 dev eth0" for address in addresses[1:]))
        sources.update(dict.fromkeys(addresses, host))
    return sources


def _join_all(lab: Lab, host: str, sources: list[Source]) -> Iterator[socket.socket]:
    with inside(pid_of(lab.network, host)):
        ifindex = socket.if_nametoindex("eth0")
    for start in range(0, len(sources), SOURCES_PER_SOCKET):
        holder = udp_socket(lab.network, host)
        for group in GROUPS:
            for source in sources[start : start + SOURCES_PER_SOCKET]:
                join_group(holder, ifindex, group, source)
        yield holder


def _sweep(lab: Lab, sources: dict[Source, str]) -> int:
    """Sends one packet for each pair, and counts those that reach F's host."""
    heard = 0
    with udp_socket(lab.network, "hF") as sink:
        sink.bind(("", SWEEP_PORT))
        for source, host in sources.items():
            with udp_socket(lab.network, host) as out:
                out.bind((str(source), 0))
                for group in GROUPS:
                    out.sendto(b"", (str(group), SWEEP_PORT))
            with contextlib.suppress(BlockingIOError):
                while sink.recvfrom(1, socket.MSG_DONTWAIT):
                    heard += 1
    return heard


def _one_run(figures: dict[tuple[str, str], list[float]]) -> None:
    def note(title: str, unit: str, value: float) -> None:
        figures.setdefault((title, unit), []).append(value)

    with quiet_lab("example", HOLD | in_mode("source", "232.0.0.0/8")) as lab:
        network, sources = lab.network, _sources(lab)
        start = network.now
        holders = [holder for host in MEMBERS for holder in _join_all(lab, host, list(sources))]
        has_all = network.wait_for(lambda: _sweep(lab, sources) == len(sources) * len(GROUPS), 60)
        note("10,000 pairs: from the first join until all deliver", "s", network.now - start if has_all else math.inf)
        lab.do("stream hA 232.2.0.1 rate=1000 for=0.6")
        lab.wait(0.2)
        lab.do("join hF 232.2.0.1 source=hA")
        lab.wait(0.7)
        note("  one more join, to its first packet", "ms", lab.deliveries()[-1].join_ms or math.inf)
        network.traffic.streams.clear()
        lab.do(f"join hF hG {GROUPS[-1]} source=hA", f"stream hA {GROUPS[-1]} rate=500")
        lab.wait(15)
        note("  resident memory of the largest daemon", "MB", max(map(megabytes, daemon_pids(network))))
        for title, fault in (("the carrier of C-F drops", "down C F"), ("C dies silently", "partition C")):
            note(f"  outage when {title}", "ms", outage(lab, fault, 3, limit=10)[0])
            heal(lab)
            note("  pairs delivering afterwards", "", _sweep(lab, sources))
        for holder in holders:
            holder.close()


def run(options: Namespace) -> None:
    figures: dict[tuple[str, str], list[float]] = {}
    for _ in range(min(options.runs, 3)):
        _one_run(figures)
    for (title, unit), values in figures.items():
        report(title, values, unit, 1)
