"""The round trip of one link, from timestamps that ride on hellos, as in RFC 9616, 3."""

import math
from collections import deque

from coretree.protocol.common.timing import HOP_TIME, Timing
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import EchoRow

SAMPLES = 4
# The least sample stands for this long, as BBR's does, so that a busy period is not taken for distance.
SHORTEST_LASTS = 10.0
# No link is slower, so anything longer is the echo of a stamp that we never sent.
LONGEST_SAMPLE = 30.0
# Ordinary queues add less than this to a round trip.
SURGE = 0.08
# A hop's time that moves by less than this is as it was.
NOTABLE_US = HOP_TIME / 4 * 1e6


def microseconds(time: float) -> int:
    return round(time * 1e6) & MAX_U32


class RoundTrip:
    """All times are 0 until there is a sample, and with a 1.0.0 router, which sends none."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._samples: deque[float] = deque(maxlen=SAMPLES)
        # The link's own delay; and the most that it has lately taken, with queues and busy processors.
        self.shortest = self.longest = 0.0
        # What a message takes to cross the link and be passed on.
        self.hop_us = microseconds(HOP_TIME)
        # The same, but it follows a surge at once, be that distance or a queue.
        self.peak_hop_us = self.hop_us
        self._shortest_until = -math.inf
        self._their_stamp: tuple[int, float] | None = None

    @property
    def patience(self) -> float:
        """How long an answer may take."""
        return self.longest + self._timing.scheduling_delay

    def patience_with(self, their_interval: float) -> float:
        """The same, before a neighbour that announces that interval is given up."""
        return max(self.patience, self._timing.longest_turn(their_interval))

    def stamp_received(self, sent_us: int, now: float) -> None:
        self._their_stamp = sent_us, now

    def echo(self, session: int, now: float) -> EchoRow | None:
        if self._their_stamp is None:
            return None
        sent_us, received_at = self._their_stamp
        return EchoRow(session, sent_us, microseconds(now - received_at))

    def echo_received(self, echo: EchoRow, now: float) -> bool:
        """Whether the link's delay has changed by enough to matter."""
        since_sent = ((microseconds(now) - echo.sent_us) & MAX_U32) / 1e6
        sample = max(since_sent - echo.held_us / 1e6, 0)
        if now - since_sent < self._timing.awake_since or sample > LONGEST_SAMPLE:
            return False
        before = self.hop_us, self.peak_hop_us
        self._samples.append(sample)
        self.longest, least = max(self._samples), min(self._samples)
        # On a busy machine a sample can show that the link is quick, but not that it is slow.
        if sample <= self.shortest or (now >= self._shortest_until and least > self._timing.queueing):
            self.shortest, self._shortest_until = least, now + SHORTEST_LASTS
            self.hop_us = microseconds(least / 2 + HOP_TIME)
        has_surged = self.longest > self.shortest + SURGE + self._timing.queueing
        self.peak_hop_us = microseconds(self.longest / 2 + HOP_TIME) if has_surged else self.hop_us
        return max(abs(self.hop_us - before[0]), abs(self.peak_hop_us - before[1])) > NOTABLE_US
