"""The queue that `link_queue` defines, on the virtual clock."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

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


class Waiter(Protocol):
    """Is told what becomes of a frame."""

    def left(self) -> None: ...
    def dropped(self) -> None: ...


W = TypeVar("W", bound=Waiter)


class Queue(Generic[W]):
    def __init__(self, scheduler: Scheduler, shape: QueueShape) -> None:
        self._scheduler = scheduler
        self.shape = shape
        self._tokens, self._counted_at = float(shape.burst), scheduler.now
        self._fifos = [deque[tuple[int, W]]() for _ in Priority]
        self._backlogs = [0 for _ in Priority]
        # Whose frame is waiting for its tokens.
        self._next: W | None = None

    def offer(self, priority: Priority, length: int, waiter: W) -> None:
        if self._backlogs[priority] + length > self.shape.limit:
            waiter.dropped()
        else:
            self._fifos[priority].append((length, waiter))
            self._backlogs[priority] += length
            self._serve()

    def close(self) -> list[W]:
        """Returns those whose frames were still waiting."""
        waiting = [waiter for fifo in self._fifos for _, waiter in fifo] + ([self._next] if self._next else [])
        self._fifos, self._next = [], None
        return waiting

    def _serve(self) -> None:
        now, (rate, burst, _) = self._scheduler.now, self.shape
        for priority, fifo in enumerate(self._fifos):
            while fifo and not self._next:
                length, waiter = fifo.popleft()
                self._backlogs[priority] -= length
                self._tokens = min(self._tokens + (now - self._counted_at) * rate, burst) - length
                self._counted_at = now
                if self._tokens >= 0:
                    waiter.left()
                else:
                    self._next = waiter
                    self._scheduler.at(now - self._tokens / rate, self._release)

    def _release(self) -> None:
        if waiter := self._next:
            self._next = None
            waiter.left()
            self._serve()
