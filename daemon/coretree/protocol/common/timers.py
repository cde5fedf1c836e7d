"""Timers, and the clock that the router's caller moves for it."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from itertools import count
from typing import Protocol

MOST_TRANSITS = 8


class Clock(Protocol):
    @property
    def now(self) -> float: ...

    def schedule(self, timer: "Timer") -> None:
        """Fires the timer at `timer.at`, unless that has changed by then."""


class ManualClock:
    def __init__(self, now: float) -> None:
        self.now = now
        self._heap: list[tuple[float, int, Timer]] = []
        self._order = count()

    def move_to(self, now: float) -> float:
        """Returns for how long a timer has been due while the router was not run."""
        stall = now - max(self.deadline, self.now)
        self.now = now
        return stall

    def schedule(self, timer: "Timer") -> None:
        heapq.heappush(self._heap, (timer.at, next(self._order), timer))

    @property
    def deadline(self) -> float:
        heap = self._heap
        # A restarted or cancelled timer leaves its old entry behind.
        while heap and heap[0][0] != heap[0][2].at:
            heapq.heappop(heap)
        return heap[0][0] if heap else math.inf

    def fire_next(self) -> bool:
        """Returns whether any timer was due."""
        if self.deadline > self.now:
            return False
        heapq.heappop(self._heap)[2].fire()
        return True


class Timer:
    __slots__ = ("_callback", "_clock", "at")

    def __init__(self, clock: Clock, callback: Callable[[], None]) -> None:
        self._clock = clock
        self._callback = callback
        self.at = math.inf

    @property
    def running(self) -> bool:
        return self.at != math.inf

    def by(self, at: float) -> None:
        """Fire at this time, unless already due sooner."""
        if at < self.at:
            self.at = at
            self._clock.schedule(self)

    def within(self, delay: float) -> None:
        self.by(self._clock.now + delay)

    def restart(self, delay: float) -> None:
        self.cancel()
        self.within(delay)

    def cancel(self) -> None:
        self.at = math.inf

    def fire(self) -> None:
        self.at = math.inf
        self._callback()


class Debounce:
    """Calls back once pokes have paused for `quiet`, or `longest` after the first of them.

    `transit` gives the time that the next poke might spend on its way here, and lengthens both.
    """

    def __init__(
        self,
        clock: Clock,
        quiet: float,
        longest: float,
        callback: Callable[[], None],
        transit: Callable[[], float] = float,
    ) -> None:
        self._clock = clock
        self._transit = transit
        self._quiet = quiet
        self._longest = longest
        self._callback = callback
        self._timer = Timer(clock, self._check)
        self.poked_at = self._began = 0.0

    @property
    def running(self) -> bool:
        return self._timer.running

    def poke(self) -> None:
        self.poked_at = self._clock.now
        if not self._timer.running:
            self._began = self.poked_at
        self._wait(self._due)

    def cancel(self) -> None:
        self._timer.cancel()

    @property
    def _due(self) -> float:
        transit = self._transit()
        return min(self.poked_at + self._quiet + transit, self._began + self._longest + MOST_TRANSITS * transit)

    def _wait(self, due: float) -> None:
        # The transit may shrink meanwhile.
        self._timer.by(min(due, self._clock.now + self._longest))

    def _check(self) -> None:
        if self._clock.now < (due := self._due):
            self._wait(due)
        else:
            self._callback()


class Pacer:
    """Calls back at once, unless it did so less than `gap` ago. Then one call serves all who ask meanwhile."""

    def __init__(self, clock: Clock, gap: Callable[[], float], callback: Callable[[], None]) -> None:
        self._clock = clock
        self._gap = gap
        self._callback = callback
        self._timer = Timer(clock, self._call)
        self._allowed_at = clock.now

    def poke(self) -> None:
        if self._clock.now < self._allowed_at:
            self.poke_after_inputs()
        else:
            self._timer.cancel()
            self._call()

    def poke_after_inputs(self) -> None:
        self._timer.by(self._allowed_at)

    def _call(self) -> None:
        self._allowed_at = self._clock.now + self._gap()
        self._callback()


class RecentPeak:
    """The greatest value of the last while."""

    def __init__(self, clock: Clock, lasts: float) -> None:
        self._clock = clock
        self._lasts = lasts
        # Falling values, and when each ends. One that a later and greater value outlasts is not kept.
        self._peaks: deque[tuple[float, float]] = deque()

    @property
    def value(self) -> float:
        while self._peaks and self._peaks[0][1] <= self._clock.now:
            self._peaks.popleft()
        return self._peaks[0][0] if self._peaks else 0

    def after(self, time: float) -> float:
        """The greatest of those noted later than that."""
        ended_by = max(time + self._lasts, self._clock.now)
        return next((value for value, ends_at in self._peaks if ends_at > ended_by), 0)

    def note(self, value: float) -> None:
        while self._peaks and self._peaks[-1][0] <= value:
            self._peaks.pop()
        if value > 0:
            self._peaks.append((value, self._clock.now + self._lasts))


class TokenBucket:
    """Allows a steady rate, and a burst of one second's worth."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tokens = math.inf
        self._filled = clock.now

    def take(self, rate: float) -> bool:
        now = self._clock.now
        self._tokens = min(rate, self._tokens + (now - self._filled) * rate)
        self._filled = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
