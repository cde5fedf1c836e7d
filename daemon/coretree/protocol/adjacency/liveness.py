"""When a silent neighbour is to be probed, and when given up.

Times are counted in the hello interval that the neighbour itself announces (RFC 8966, 3.4.1), so routers with
different timers work together.
"""

PROBE_AFTER = 2.25
DEAD_AFTER = 3.5
PROBES = 10
SHORTEST_INTERVAL = 0.005


class Liveness:
    __slots__ = ("dead_at", "interval", "last_heard", "suspect_at")

    def __init__(self, now: float) -> None:
        self.interval = 1.0
        self.heard(now)

    @property
    def probe_gap(self) -> float:
        return (self.dead_at - self.suspect_at) / PROBES

    def heard(self, now: float) -> None:
        self.last_heard = now
        self.suspect_at = now + PROBE_AFTER * self.interval
        self.dead_at = now + DEAD_AFTER * self.interval

    def expect_every(self, interval: float) -> None:
        self.interval = max(interval, SHORTEST_INTERVAL)
        self.heard(self.last_heard)

    def discount(self, stall: float, now: float) -> None:
        """Time in which this router was not running says nothing about its neighbour."""
        if stall > self.interval / 4:
            self.heard(min(self.last_heard + stall, now))

    def challenge(self, now: float, within: float) -> None:
        """Gives the neighbour only this long to speak."""
        if now + within < self.dead_at:
            self.suspect_at, self.dead_at = now, now + within
