"""Refuses a packet that has been seen before, by the sliding window of RFC 4303, 3.4.3."""

WINDOW = 1024
_MASK = (1 << WINDOW) - 1


class ReplayWindow:
    __slots__ = ("_seen", "newest")

    def __init__(self) -> None:
        self.newest = 0
        # Bit i stands for the counter i below the newest.
        self._seen = 0

    def admit(self, counter: int) -> bool:
        """True the first time that a recent counter is seen."""
        behind = self.newest - counter
        if behind < 0:
            kept = self._seen << -behind if -behind < WINDOW else 0
            self.newest, self._seen = counter, kept & _MASK | 1
            return True
        if behind >= WINDOW or self._seen >> behind & 1:
            return False
        self._seen |= 1 << behind
        return True
