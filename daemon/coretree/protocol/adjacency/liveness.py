"""Whether a neighbour is alive. Silence only makes it a suspect; it is dead when it does not answer.

Probes are counted rather than timed, so a router that has been too busy to ask, or to read the answer, blames nobody.
They are spaced by the hello interval that the neighbour itself announces (RFC 8966, 3.4.1).
"""

from enum import Enum, auto

from coretree.protocol.adjacency.round_trip import RoundTrip
from coretree.protocol.common.timing import DEAD_AFTER

SUSPECT_AFTER = 2.25
PROBES = 10
SHORTEST_INTERVAL = 0.005


class Health(Enum):
    HEARD = auto()
    SUSPECT = auto()
    DEAD = auto()


class Liveness:
    __slots__ = ("_gap", "_probes_left", "due_at", "health", "interval", "last_heard", "round_trip")

    def __init__(self, round_trip: RoundTrip, now: float) -> None:
        self.round_trip = round_trip
        self.interval = 1.0
        self._gap, self._probes_left = 0.0, 0
        self.heard(now)

    def heard(self, now: float) -> None:
        self.last_heard = now
        self._enter(Health.HEARD, now + SUSPECT_AFTER * self.interval)

    def expect_every(self, interval: float) -> None:
        self.interval = max(interval, SHORTEST_INTERVAL)
        self.heard(self.last_heard)

    def suspect(self, now: float, probing_for: float) -> None:
        """Begins to probe, unless that would give it longer than it has."""
        if self.health is Health.HEARD or probing_for < self._probes_left * self._gap:
            self._gap, self._probes_left = probing_for / PROBES, PROBES
            self._enter(Health.SUSPECT, now)

    def has_fallen_silent(self, now: float) -> bool:
        """Whether it is a suspect by its own silence, and not just by hearsay."""
        return self.health is Health.SUSPECT and now >= self.last_heard + SUSPECT_AFTER * self.interval

    def advance(self, now: float) -> None:
        """Call it at `due_at`, and then send a probe unless the neighbour is dead."""
        if self.health is Health.HEARD:
            self.suspect(now, (DEAD_AFTER - SUSPECT_AFTER) * self.interval)
        if not self._probes_left:
            self._enter(Health.DEAD, now)
            return
        self._probes_left -= 1
        # Small delays do not add up, but probes that are overdue do not leave all at once.
        next_at = max(self.due_at + self._gap, now + self._gap / 2)
        if not self._probes_left:
            # The first half of the probes, at least, must have had time to be answered.
            next_at += max(self.round_trip.patience_with(self.interval) - PROBES / 2 * self._gap, 0)
        self._enter(Health.SUSPECT, next_at)

    def _enter(self, health: Health, due_at: float) -> None:
        self.health, self.due_at = health, due_at
