"""Tells a machine that has too much to do from one stall. A router on one does less, and waits longer."""

import math
from collections import deque

from coretree.protocol.common.timers import Clock, RecentPeak

TICKS_COMPARED = 5
MOST_COUNTED = 1.0
LONGEST_LULL = 10.0
# A network that never settles must not keep an overload period going for ever.
LONGEST_WAIT_TO_SETTLE = 60.0


class Overload:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._late_by = deque([0.0] * TICKS_COMPARED, TICKS_COMPARED)
        self._peak = RecentPeak(clock, LONGEST_LULL)
        self._began = self._ends = clock.now
        # How late this router is for most of its hellos, if that is over the threshold; otherwise 0.
        self.own = 0.0
        # The most that that has lately been, here or at a neighbour; 0 after a lull.
        self.seconds = 0.0
        # The overload period goes on until the router has settled: the work that it has put off causes more stalls.
        self.in_period = False
        # The most that `seconds` has been in this period.
        self.worst = 0.0

    @property
    def has_eased(self) -> bool:
        return self.in_period and not self.seconds

    def end_period(self) -> None:
        self.in_period, self.worst = False, 0

    def note_tick(self, late_by: float, longest_stall: float, of_neighbors: float, threshold: float) -> None:
        """A neighbour's overload is taken for ours only if we have stalled too, as on one machine.

        Earlier in the period will do: however busy a machine is, it runs a router with little to do on time.
        """
        now = self._clock.now
        self._late_by.append(late_by)
        median = sorted(self._late_by)[TICKS_COMPARED // 2]
        # In coarse steps, since a hello that differs from the last is more work for all who hear it.
        self.own = min(2 ** math.ceil(math.log2(median)), MOST_COUNTED) if median > threshold else 0
        is_shared = longest_stall > threshold or self.in_period
        if (seconds := max(self.own, of_neighbors if is_shared else 0)) > threshold:
            self._began = self._began if self.seconds else now
            # Work comes in waves, and the longer it has gone on, the longer a lull may be.
            self._ends = now + min(now - self._began, LONGEST_LULL)
            self._peak.note(min(seconds, MOST_COUNTED))
        self.seconds = self._peak.value if now <= self._ends else 0
        self.in_period = bool(self.seconds) or (self.in_period and now < self._ends + LONGEST_WAIT_TO_SETTLE)
        self.worst = max(self.worst, self.seconds) if self.in_period else 0
