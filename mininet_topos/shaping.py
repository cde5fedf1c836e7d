"""Gives interfaces their delay and bandwidth."""

import contextlib
from collections.abc import Callable, Iterator

from coretree.errors import CoretreeError
from coretree.tools.scenario.link_queue import Priority, QueueShape, queue_shape
from coretree.tools.scenario.network import Delay
from mininet_topos.namespaces import run_batch
from mininet_topos.system_tools import require_tools
from mininet_topos.workspace import Workspace

# Frames are told apart by what they hold, since a packet's mark and priority end at the next veth or the delay line.
# The DSCPs are CS6, which IGMP has too, and EF. MLD has a hop-by-hop header, and discovery a hop limit of 255.
_CLASSIFIER = (
    (Priority.CONTROL, "ip", "match ip dsfield 0xc0 0xfc"),
    (Priority.RESERVED, "ip", "match ip dsfield 0xb8 0xfc"),
    (Priority.CONTROL, "ipv6", "match u16 0x0c00 0x0fc0 at 0"),
    (Priority.RESERVED, "ipv6", "match u16 0x0b80 0x0fc0 at 0"),
    (Priority.CONTROL, "ipv6", "match u8 0 0xff at 6 match u8 58 0xff at 40"),
    (Priority.CONTROL, "ipv6", "match u16 0x3aff 0xffff at 6"),
    (Priority.CONTROL, "arp", "match u8 0 0 at 0"),
)
# htb only chooses among the FIFOs, so its own limits are out of reach.
_UNLIMITED = "rate 8tbit burst 1g cburst 1g quantum 65536"


def _queue_setup(device: str, place: str, shape: QueueShape) -> Iterator[str]:
    """htb stands in for prio, which small kernels lack."""
    yield f"qdisc replace {device} {place} handle 2: tbf rate {shape.rate}bps burst {shape.burst} limit {shape.limit}"
    yield f"qdisc add {device} parent 2:1 handle 3: htb default {Priority.BEST_EFFORT + 1}"
    for priority in Priority:
        yield f"class add {device} parent 3: classid 3:{priority + 1} htb {_UNLIMITED} prio {priority:d}"
        yield f"qdisc add {device} parent 3:{priority + 1} bfifo limit {shape.limit}"
    for order, (priority, protocol, match) in enumerate(_CLASSIFIER, 1):
        yield f"filter add {device} parent 3: prio {order} protocol {protocol} u32 {match} flowid 3:{priority + 1}"


class Shaper:
    def __init__(self, workspace: Workspace, notify: Callable[[str], None]) -> None:
        self._workspace = workspace
        self._notify = notify
        self._lacks: set[str] = set()
        self._with_netem: set[tuple[int, str]] = set()
        self._shapes: dict[tuple[int, str], QueueShape] = {}

    def delay(self, pid: int, interface: str, delay: Delay) -> None:
        """Of what leaves by that interface. Raises CoretreeError if it can be delayed in no way.

        It may take away the interface's limit, so call `limit` next.
        """
        netem = f"root handle 1: netem delay {delay.ms:f}ms {delay.jitter_ms:f}ms limit 100000"
        if not self._run(pid, "netem", [f"qdisc replace dev {interface} {netem}"]):
            if refusal := self._workspace.delay_line.ask([pid, interface, *delay]):
                raise CoretreeError(f"cannot delay {interface}, without netem: {refusal}")
        elif (pid, interface) not in self._with_netem:
            self._with_netem.add((pid, interface))
            self._shapes.pop((pid, interface), None)

    def limit(self, pid: int, interface: str, mbps: float, mtu: int) -> None:
        """0 is no limit."""
        key, shape = (pid, interface), queue_shape(mbps, mtu)
        if shape == self._shapes.get(key) or "tbf" in self._lacks:
            return
        device, place = f"dev {interface}", "parent 1:" if key in self._with_netem else "root"
        removal = [f"qdisc delete {device} {place} handle 2:"]
        # The old queue is not kept, since a frame in it that is longer than the new burst would block it for ever.
        if self._shapes.pop(key, None):
            run_batch(pid, "tc", removal)
        if shape is None:
            return
        if self._run(pid, "tbf", list(_queue_setup(device, place, shape))):
            self._shapes[key] = shape
        else:
            with contextlib.suppress(CoretreeError):
                run_batch(pid, "tc", removal)
            self._notify("This kernel lacks tbf, htb or u32: links run without their bandwidth.")

    def _run(self, pid: int, kind: str, lines: list[str]) -> bool:
        """Returns whether the kernel has that kind of queue."""
        require_tools("tc")
        if kind not in self._lacks:
            try:
                run_batch(pid, "tc", lines)
            except CoretreeError:
                self._lacks.add(kind)
        return kind not in self._lacks
