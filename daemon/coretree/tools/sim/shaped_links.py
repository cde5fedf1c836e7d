"""Takes frames through the queues of links that have a bandwidth, and then over the wires."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from coretree.tools.scenario.link_queue import FRAME_HEADER, Priority, queue_shape
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.queues import Hold, Queue
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.sim.wires import Wires
from coretree.tools.topology.model import NetworkSegment, Port


class Load(NamedTuple):
    """What a packet is to a queue."""

    priority: Priority
    # Of its fragments, or of the whole IP packet.
    lengths: Sequence[int]
    # Whether a LAN's bridge sends it out of every port, as it does unless it knows the destination.
    floods: bool
    # Called when a queue on the way to these receivers does not pass it at once.
    held_up: Callable[[Hold, Sequence[Port]], None]
    # Called when it is lost by chance, or for its size.
    damaged: Callable[[], None] = lambda: None


class ShapedLinks:
    """A port has a queue for what leaves it. On a LAN it has another, in the bridge, for what enters it."""

    def __init__(self, scheduler: Scheduler, ports: dict[Port, PortState], wires: Wires) -> None:
        self._scheduler = scheduler
        self._ports = ports
        self._wires = wires
        self._leaving: dict[Port, Queue] = {}
        self._entering: dict[Port, Queue] = {}
        # Those with a queue. Frames on any other go straight to the wires.
        self.segments: set[NetworkSegment] = set()
        self.follow_ports(ports)

    def follow_ports(self, changed: Iterable[Port]) -> None:
        """As in the lab, a queue is emptied when its shape changes or its carrier goes."""
        for port in changed:
            state = self._ports[port]
            shape = queue_shape(state.mbps, state.mtu) if state.carrier else None
            for queues in (self._leaving, self._entering) if port.segment.kind == "lan" else (self._leaving,):
                if port in queues and queues[port].shape != shape:
                    # What goes down with a link is lost to that failure, and not to the queue.
                    queues.pop(port).close(counts_as_dropping=state.carrier)
                if shape and port not in queues:
                    queues[port] = Queue(self._scheduler, shape)
        self.segments = {port.segment for port in self._leaving}

    def send(
        self,
        port: Port,
        receivers: Sequence[Port],
        control: bool,
        size: int,
        arrive: Callable[..., None],
        frame: tuple[Any, ...],
        load: Load,
    ) -> None:
        """As `Wires.send`."""

        def cross() -> None:
            if port.segment.kind != "lan":
                is_damaged = self._wires.send(port, receivers, control, size, arrive, frame)
            else:
                passed_to = port.peers if load.floods else receivers
                is_damaged = self._wires.send(port, passed_to, control, size, at_bridge, (), enters=False)
            if is_damaged:
                load.damaged()

        def at_bridge(to: Port) -> None:
            _pass(self._entering.get(to), load, [to] if to in receivers else [], partial(enter, to))

        def enter(to: Port) -> None:
            if to not in receivers:
                return
            if self._wires.lets_in(to, control):
                arrive(to, *frame)
            elif self._ports[to].passes:
                load.damaged()

        _pass(self._leaving.get(port), load, receivers, cross)


def _pass(queue: Queue | None, load: Load, receivers: Sequence[Port], go_on: Callable[[], None]) -> None:
    if queue is None:
        go_on()
        return
    hold = queue.offer(load.priority, [FRAME_HEADER + length for length in load.lengths], go_on)
    if hold and receivers:
        load.held_up(hold, receivers)
