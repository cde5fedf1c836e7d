"""Packets a second across four routers, multicast against unicast on the same path.

Across veth links a packet is forwarded all the way within its sender's system call, so the rate at which
one thread can send is the cost of the whole path. Arrivals are counted at the last host's interface.
"""

import ctypes
import struct
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from benchmarks.common import FIRST_BULK_GROUP, in_mode, join_in_bulk, packets_received, quiet_lab, report, udp_socket
from coretree.errors import CoretreeError
from coretree.linux.joining import socket_address
from coretree.protocol.common.settings import TUNNEL_PREFIX, PeerSettings
from coretree.wire.addresses import Address, Group
from mininet_topos import Lab
from mininet_topos.network import LabNetwork

PORT, PAYLOAD, BATCH = 5009, 64, 500
GROUP = "239.1.1.1"
# Many short turns, so that a change in the machine's speed falls on both kinds alike.
TURN, TURNS = 0.03, 15


def packet_rate(
    network: LabNetwork,
    sender: str,
    receiver: str,
    destinations: list[str],
    seconds: float,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """Sends with sendmmsg, so that Python's own cost is spread over a batch."""
    payload = ctypes.create_string_buffer(PAYLOAD)
    vector = ctypes.create_string_buffer(struct.pack("PN", ctypes.addressof(payload), PAYLOAD))
    family = Address.parse(destinations[0]).family
    names = [ctypes.create_string_buffer(socket_address(Address.parse(each), PORT)) for each in destinations]
    header = struct.Struct("PIPNPNi0PI0P")
    batches = [
        b"".join(
            header.pack(ctypes.addressof(names[(start + i) % len(names)]), 28, ctypes.addressof(vector), 1, 0, 0, 0, 0)
            for i in range(BATCH)
        )
        for start in range(0, len(names), BATCH)
    ]
    buffers, sendmmsg = list(map(ctypes.create_string_buffer, batches)), ctypes.CDLL(None).sendmmsg
    with udp_socket(network, sender, family) as out, udp_socket(network, receiver, family) as sink:
        # Bound but never read: both kinds of packet end at a full socket.
        sink.bind(("", PORT))
        before, start = packets_received(network, receiver), clock()
        while clock() < start + seconds:
            for buffer in buffers:
                sendmmsg(out.fileno(), buffer, BATCH, 0)
        return (packets_received(network, receiver) - before) / (clock() - start)


def _paired(lab: Lab, title: str, groups: list[str], runs: int, ends: tuple[str, str] = ("hR1", "hR4")) -> None:
    unicast, multicast = [], []
    for _ in range(TURNS * runs):
        unicast.append(packet_rate(lab.network, *ends, [lab.address(ends[1])], TURN))
        multicast.append(packet_rate(lab.network, *ends, groups, TURN))
    report(f"forwarding, {title}", [rate / 1000 for rate in multicast], "kpps")
    report("  as a share of unicast", [m / u for m, u in zip(multicast, unicast, strict=True)], "", 2)


def run(options: Namespace) -> None:
    with quiet_lab("line:4") as lab:
        lab.measure("hR1", ["hR4"], GROUP, seconds=0.1)
        lab.run("hR1", ["ping", "-c1", lab.address("hR4")])
        _paired(lab, "one group", [GROUP], options.runs)
        holders = join_in_bulk(lab, ["hR4"], 10_000)
        _paired(lab, "10,000 groups installed", [GROUP], options.runs)
        every_group = [str(Group(FIRST_BULK_GROUP + n)) for n in range(10_000)]
        _paired(lab, "sending to all 10,000 in turn", every_group, options.runs)
        holders.clear()


def ipv6(options: Namespace) -> None:
    with quiet_lab("line:4", ip="6") as lab:
        lab.measure("hR1", ["hR4"], "ff05::1:1", seconds=0.1)
        lab.run("hR1", ["ping", "-c1", lab.address("hR4")])
        _paired(lab, "IPv6", ["ff05::1:1"], options.runs)


def tunnel(options: Namespace) -> None:
    """Two routers give up their link, and name each other across it. Unicast then takes the tunnel too."""
    with quiet_lab("line:2") as lab:
        network = lab.network
        for router in network.topology.routers:
            (link,) = (port for port in router.ports if port.segment.kind == "link")
            others = tuple(how for how in router.settings.interfaces if how.name != link.interface)
            peer = PeerSettings(link.peers[0].address.address)
            network.router(router).reconfigure(replace(router.settings, interfaces=others, peers=(peer,)))
        asking = ["ip", "route", "show", "match", lab.address("hR2")]
        if not network.wait_for(lambda: TUNNEL_PREFIX in lab.run("R1", asking), 20):
            raise CoretreeError("unicast does not take the tunnel")
        lab.wait(3)
        lab.measure("hR1", ["hR2"], GROUP, seconds=0.1)
        lab.run("hR1", ["ping", "-c1", lab.address("hR2")])
        _paired(lab, "through a peer's tunnel", [GROUP], options.runs, ("hR1", "hR2"))


def fragments(options: Namespace) -> None:
    """Where the kernel leaves fragmenting to the daemon, it has a rate of its own."""
    with quiet_lab("line:2") as lab:
        lab.do("mtu R1 R2 1400", "join hR2")
        lab.wait(2)
        for _ in range(options.runs):
            lab.do("stream hR1 rate=10000 size=1470 df=no for=3")
            lab.wait(4)
        lost = [delivery.lost for delivery in lab.deliveries()]
        report("10,000 packets a second that must be fragmented, for 3 s: lost", lost, "")


def redundant(options: Namespace) -> None:
    """One thread does the work of both trees, and of every router on them."""
    with quiet_lab("example", in_mode("redundant")) as lab:
        lab.measure("hA", ["hF"], GROUP, seconds=0.1)
        lab.run("hA", ["ping", "-c1", lab.address("hF")])
        _paired(lab, "mode redundant, from A's host to F's", [GROUP], options.runs, ("hA", "hF"))
