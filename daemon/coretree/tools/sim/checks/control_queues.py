"""What the queues of shaped links really did to control packets. Only that lengthens the times that are allowed."""

from coretree.tools.sim.queues import Hold
from coretree.tools.topology.model import NetworkSegment


class ControlQueues:
    def __init__(self) -> None:
        self._holds: dict[NetworkSegment, list[Hold]] = {}
        self._longest: dict[NetworkSegment, float] = {}
        # Those that `_longest` has yet to count in full.
        self._uncounted: list[tuple[NetworkSegment, Hold]] = []

    def note(self, segment: NetworkSegment, hold: Hold) -> None:
        self._holds.setdefault(segment, []).append(hold)
        self._uncounted.append((segment, hold))

    def has_choked(self, segment: NetworkSegment, since: float, now: float, longer_than: float) -> bool:
        """Whether it has dropped one since then, or held one for that long."""
        holds = (hold for hold in self._holds.get(segment, ()) if hold.until >= since)
        return any(hold.is_dropped or hold.wait(now) * segment.ports_crossed > longer_than for hold in holds)

    def longest_waits(self, now: float) -> dict[NetworkSegment, float]:
        for segment, hold in self._uncounted:
            self._longest[segment] = max(self._longest.get(segment, 0), hold.wait(now) * segment.ports_crossed)
        self._uncounted = [(segment, hold) for segment, hold in self._uncounted if hold.until > now]
        return dict(self._longest)
