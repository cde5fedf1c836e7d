"""The virtual clock."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any


class Scheduler:
    def __init__(self) -> None:
        self.now = 0.0
        self._heap: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, callback: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._heap, (time, next(self._order), callback, arguments))

    def add(self, time: float, callback: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        """As `at`. Python calls this twice as fast, which tells for frames."""
        heapq.heappush(self._heap, (time, next(self._order), callback, arguments))

    def run_until(self, time: float) -> None:
        heap = self._heap
        while heap and heap[0][0] <= time:
            self.now, _, callback, arguments = heapq.heappop(heap)
            callback(*arguments)
        self.now = max(self.now, time)
