"""How long a router remembers a numbered packet: longer than its second copy can lag behind the first."""

from coretree.protocol.common.context import Context
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire.messages import Plan

# A second copy goes up one tree and down another, each of which a repair may make three times as deep.
DEPTHS = 6
# A queue fills far sooner than any sample can tell of it, so it is always allowed for. A copy may meet it on each tree.
QUEUE_MS, HANDLING_MS = 500, 80
# Few and far apart, so that the one in use seldom changes. Only a 1.1.0 primary names the first four.
WINDOWS_MS = [125 << doublings for doublings in range(12)]


def window_for(depth_ms: float) -> int:
    """`depth_ms` is the delay from a tree's root to its farthest router."""
    lag_ms = 2 * QUEUE_MS + HANDLING_MS + DEPTHS * depth_ms
    return next((each for each in WINDOWS_MS if each >= lag_ms), WINDOWS_MS[-1])


class CopyWindow:
    """The primary knows how deep it has made the trees, but not of routers that have come since."""

    def __init__(self, context: Context, mfib: Mfib) -> None:
        self._context = context
        self._mfib = mfib
        self._round_trip = 0.0
        self._least_ms = window_for(0)

    def under(self, plan: Plan) -> int:
        return max(plan.window_ms, self._least_ms)

    def review(self) -> None:
        if (round_trip := self._context.timing.longest_round_trip) != self._round_trip:
            before, self._round_trip, self._least_ms = self._least_ms, round_trip, window_for(500 * round_trip)
            if self._least_ms != before:
                self._mfib.invalidate(Urgency.NOW)
