"""The queue that `link_queue` defines, on the virtual clock."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from coretree.tools.scenario.link_queue import Priority, QueueShape
from coretree.tools.sim.scheduler import Scheduler


@dataclass(slots=True)
class Hold:
    """What a queue did with a packet that it could not pass at once."""

    since: float
    until: float = math.inf
    is_dropped: bool = False

    def end(self, now: float, is_dropped: bool = False) -> None:
        self.until = min(self.until, now)
        self.is_dropped |= is_dropped

    def wait(self, now: float) -> float:
        return min(self.until, now) - self.since


@dataclass(slots=True)
class _QueuedPacket:
    """It goes on with its last fragment, unless one was dropped."""

    fragments_left: int
    hold: Hold
    go_on: Callable[[], None]


class Queue:
    def __init__(self, scheduler: Scheduler, shape: QueueShape) -> None:
        self._scheduler = scheduler
        self.shape = shape
        self._tokens, self._counted_at = float(shape.burst), scheduler.now
        self._fifos = [deque[tuple[int, _QueuedPacket]]() for _ in Priority]
        self._backlogs = [0 for _ in Priority]
        # Whose frame is waiting for its tokens.
        self._next: _QueuedPacket | None = None

    def offer(self, priority: Priority, frame_lengths: Sequence[int], go_on: Callable[[], None]) -> Hold | None:
        """The frames of one packet. Returns None if they have all left at once."""
        packet = _QueuedPacket(len(frame_lengths), Hold(self._scheduler.now), go_on)
        for length in frame_lengths:
            if self._backlogs[priority] + length > self.shape.limit:
                packet.hold.end(self._scheduler.now, is_dropped=True)
            else:
                self._fifos[priority].append((length, packet))
                self._backlogs[priority] += length
                self._serve()
        return packet.hold if packet.fragments_left else None

    def close(self, counts_as_dropping: bool) -> None:
        """What is still waiting never leaves."""
        waiting = [packet for fifo in self._fifos for _, packet in fifo] + ([self._next] if self._next else [])
        for packet in waiting:
            packet.hold.end(self._scheduler.now, counts_as_dropping)
        self._fifos, self._next = [], None

    def _serve(self) -> None:
        now, (rate, burst, _) = self._scheduler.now, self.shape
        for priority, fifo in enumerate(self._fifos):
            while fifo and not self._next:
                length, packet = fifo.popleft()
                self._backlogs[priority] -= length
                self._tokens = min(self._tokens + (now - self._counted_at) * rate, burst) - length
                self._counted_at = now
                if self._tokens >= 0:
                    self._send_frame(packet)
                else:
                    self._next = packet
                    self._scheduler.at(now - self._tokens / rate, self._release)

    def _release(self) -> None:
        if packet := self._next:
            self._next = None
            self._send_frame(packet)
            self._serve()

    def _send_frame(self, packet: _QueuedPacket) -> None:
        packet.fragments_left -= 1
        if not packet.fragments_left:
            packet.hold.end(self._scheduler.now)
            packet.go_on()
