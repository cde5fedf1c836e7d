"""The daemon's own timers, on asyncio's clock."""

import asyncio

from coretree.protocol.common.timers import Timer


class LoopClock:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._handles: dict[Timer, asyncio.TimerHandle] = {}

    @property
    def now(self) -> float:
        return self._loop.time()

    def schedule(self, timer: Timer) -> None:
        if earlier := self._handles.get(timer):
            earlier.cancel()
        self._handles[timer] = self._loop.call_at(timer.at, self._fire, timer)

    def _fire(self, timer: Timer) -> None:
        del self._handles[timer]
        if timer.running:
            timer.fire()
