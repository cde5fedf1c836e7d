"""What the queues of shaped links really did to control packets. Only that lengthens the times that are allowed."""

from coretree.tools.sim.queues import Hold
from coretree.tools.topology.model import NetworkSegment


class ControlQueues:
    def __init__(self) -> None:
        self._holds: dict[NetworkSegment, list[Hold]] = {}

    def note(self, segment: NetworkSegment, hold: Hold) -> None:
        self._holds.setdefault(segment, []).append(hold)

    def since(self, segment: NetworkSegment, time: float) -> list[Hold]:
        return [hold for hold in self._holds.get(segment, ()) if hold.until >= time]

    def longest_waits(self, now: float) -> dict[NetworkSegment, float]:
        """Across a LAN, a packet passes two queues."""
        return {
            segment: max(hold.wait(now) for hold in holds) * (2 if segment.kind == "lan" else 1)
            for segment, holds in self._holds.items()
        }
