"""Which of a stream's packets one host has had. A question costs no more as the stream grows."""

from bisect import bisect_left, insort
from collections.abc import Iterator
from heapq import heappop, heappush, heappushpop


class Reception:
    def __init__(self) -> None:
        self._taken = 0
        # By the packets' numbers: 1 for each that has come.
        self._heard = bytearray()
        # The number of every copy after the first, in order.
        self._doubled: list[int] = []
        # The times that first copies took, as two heaps: the shorter half, negated, and the longer.
        self._shorter: list[float] = []
        self._longer: list[float] = []
        self.arrived_at: dict[int, float] = {}

    def catch_up(self, arrivals: list[tuple[int, float]], sent_at: list[float]) -> None:
        """In a lab, another thread adds to both lists."""
        for number, at in arrivals[self._taken :]:
            if number >= len(sent_at):
                return
            self._taken += 1
            if number in self.arrived_at:
                insort(self._doubled, number)
                continue
            self._heard.extend(bytes(max(0, number + 1 - len(self._heard))))
            self._heard[number], self.arrived_at[number] = 1, at
            heappush(self._longer, -heappushpop(self._shorter, sent_at[number] - at))
            if len(self._longer) > len(self._shorter) + 1:
                heappush(self._shorter, -heappop(self._longer))

    def runs(self, first: int, end: int) -> Iterator[tuple[bool, range]]:
        """The numbers from `first` to before `end`, in stretches that were all heard or all missed."""
        while first < end:
            is_heard = first in self.arrived_at
            change = self._heard.find(not is_heard, first, end)
            stop = change if change >= 0 else min(end, len(self._heard)) if is_heard else end
            yield is_heard, range(first, stop)
            first = stop

    def duplicates(self, first: int, end: int) -> int:
        return bisect_left(self._doubled, end) - bisect_left(self._doubled, first)

    def median_delay(self) -> float | None:
        return self._longer[0] if self._longer else None
