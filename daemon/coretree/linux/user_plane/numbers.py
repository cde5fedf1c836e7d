"""Numbers the packets of mode redundant, and tells the first copy of each from the second."""

from random import SystemRandom

from coretree.linux.links import LOOPBACK
from coretree.linux.plane_limits import (
    MOST_REMEMBERED,
    MOST_SAMPLES,
    SAMPLE_LASTS,
    SAMPLES_A_SECOND,
    SAMPLES_AT_ONCE,
    UNSAMPLED_BITS,
)
from coretree.linux.user_plane.counts import Counts
from coretree.linux.user_plane.memory import RateLimit, Recent
from coretree.protocol.hosts.drops import DropReason
from coretree.wire.addresses import Flow
from coretree.wire.packet import NUMBERED_PREFIX

_NUMBERS = 1 << 32


class Numbers:
    """Of one family."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        # Members may still remember the numbers of an earlier run, or of the LAN's last forwarder.
        self._last = SystemRandom().randrange(_NUMBERS)
        self._seen = Recent[bytes](MOST_REMEMBERED)
        self._sampled = Recent[bytes](MOST_SAMPLES)
        self._sampling = RateLimit(SAMPLES_A_SECOND, SAMPLES_AT_ONCE)

    def next(self) -> bytes:
        """As a destination MAC."""
        self._last = (self._last + 1) % _NUMBERS
        return NUMBERED_PREFIX + self._last.to_bytes(4)

    def is_first(self, identity: bytes, number: bytes, flow: Flow, window: float, now: float) -> bool:
        """`identity` tells apart the packets that have this number."""
        packet = identity + number
        if self._seen.has(packet, now):
            self._counts.reasons["second_copy"] += 1
            return False
        if not self._seen.add(packet, now, window):
            self._counts.reasons["unfiltered"] += 1
        elif not number[-1] & UNSAMPLED_BITS:
            if self._sampled.has(packet, now):
                self._counts.note(DropReason.DOUBLED, LOOPBACK, flow, now)
            elif self._sampling.allows(now):
                self._sampled.add(packet, now, SAMPLE_LASTS)
        return True
