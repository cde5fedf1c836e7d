"""The queue of a link that has a bandwidth. The lab builds it with `tc`, and the simulator follows the same numbers.

One token bucket serves a FIFO for each priority, always the most urgent first. A frame that is already waiting for its
tokens is not overtaken.
"""

from enum import IntEnum
from typing import NamedTuple

# Ethernet's, which counts against the bandwidth. A veth has no preamble, padding or checksum.
FRAME_HEADER = 14
# tc refuses a rate that rounds to nothing.
LEAST_MBPS = 0.001
# The bucket holds this many seconds of the bandwidth, and each FIFO so many more.
BURST_TIME, QUEUE_TIME = 0.01, 0.05
LEAST_BURST = 3200


class Priority(IntEnum):
    """The most urgent first."""

    CONTROL = 0
    RESERVED = 1
    BEST_EFFORT = 2


class QueueShape(NamedTuple):
    """In bytes, and bytes a second."""

    rate: int
    burst: int
    # Of each priority's FIFO.
    limit: int

    @property
    def longest_wait(self) -> float:
        """Of a frame that nothing overtakes. The one that waits for tokens has left its FIFO."""
        return (self.limit + self.burst / 2) / self.rate


def queue_shape(mbps: float, mtu: int) -> QueueShape | None:
    """None for a link with no limit."""
    if not mbps:
        return None
    rate = round(max(mbps, LEAST_MBPS) * 1e6 / 8)
    # A frame that is longer than the bucket could never leave.
    burst = max(round(rate * BURST_TIME), LEAST_BURST, 2 * mtu)
    return QueueShape(rate, burst, burst + round(rate * QUEUE_TIME))
