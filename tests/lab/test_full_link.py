"""A full link in a lab. `scripts/benchmark.py overload` sets its figures beside the simulator's."""

import json
import socket
import sys

import pytest

from support import events, eventually, write

pytestmark = pytest.mark.root

PAIR = 'link = [{ between = ["A", "B"], bandwidth_mbps = 0.1, delay_ms = 1 }]'
SEND = """
import socket, sys
family, level, option, address = sys.argv[1:]
udp = socket.socket(int(family), socket.SOCK_DGRAM)
udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"to-B")
udp.setsockopt(int(level), int(option), 0xB8)
udp.sendto(b"", (address, 9))
"""


def fifos(lab):
    """Those from A to B, the most urgent first."""
    queues = json.loads(lab.run("A", "tc -statistics -json qdisc show dev to-B"))
    return sorted((queue for queue in queues if queue["kind"] == "bfifo"), key=lambda queue: queue["parent"])


def test_a_flood_loses_its_own_packets_and_no_others(coretree_lab, tmp_path):
    lab = coretree_lab(write(tmp_path, "pair.toml", PAIR), ip="dual", record=False)
    lab.do("join hB", "stream hA rate=500 size=16")
    eventually(lambda: fifos(lab)[2]["drops"] > 0)
    before, since = fifos(lab)[0]["packets"], lab.network.now
    for family, level, option, address in (
        (socket.AF_INET, socket.IPPROTO_IP, socket.IP_TOS, "224.0.0.200"),
        (socket.AF_INET6, socket.IPPROTO_IPV6, socket.IPV6_TCLASS, "ff02::200"),
    ):
        lab.run("A", [sys.executable, "-c", SEND, f"{family:d}", str(level), str(option), address])
    eventually(lambda: fifos(lab)[0]["packets"] > before + 10)
    control, reserved, best_effort = fifos(lab)
    assert (control["drops"], reserved["drops"]) == (0, 0)
    assert reserved["packets"] == 2
    assert best_effort["options"]["limit"] == 3200 + 625
    assert events(lab, "neighbor_down", since) == []
