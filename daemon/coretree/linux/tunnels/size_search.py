"""Finds the largest datagram that reaches a peer from which probes it acknowledges, after RFC 8899.

It needs no ICMP. A size is taken as the limit only when one byte more has been lost many times, in rounds in which the
peer heard smaller ones. So neither random loss nor an outage moves the limit.
"""

FRUITLESS_ROUNDS = 5
COPIES = 8


class SizeSearch:
    def __init__(self) -> None:
        # None while nothing up to the ceiling is known to be too big.
        self.limit: int | None = None
        self._ceiling = 0
        # The largest that has been acknowledged in this search. One search follows another, since paths change.
        self._best = 0
        self._fruitless = 0
        self._is_heard = self._is_climbing = False
        self._due: list[int] = []

    def begin_round(self, ceiling: int) -> None:
        """Nothing above the ceiling is of use."""
        self._ceiling = ceiling
        self._fruitless += self._is_heard
        if self._fruitless > FRUITLESS_ROUNDS:
            self._conclude(self._best)
        self._is_climbing = self._is_heard and self._best not in (0, self.limit)
        self._is_heard = False
        self._due = self._probes()

    def acknowledge(self, size: int) -> None:
        """The largest that the peer has lately received, or 0."""
        self._is_heard |= size > 0
        if size >= self._ceiling > 0:
            self._conclude(None)
        elif size > self._best:
            self._best, self._fruitless = size, 0
            if self._is_climbing:
                self._due = self._probes()

    @property
    def has_probes(self) -> bool:
        return bool(self._due)

    def take_probes(self) -> list[int]:
        """The sizes to send now."""
        due, self._due = self._due, []
        return due

    def _conclude(self, limit: int | None) -> None:
        self.limit, self._best, self._fruitless, self._is_climbing = limit, 0, 0, False

    def _probes(self) -> list[int]:
        sizes = [self.limit, self.limit + 1] if self.limit else []
        if self._is_climbing:
            steps = (1 << power for power in range(1, self._ceiling.bit_length()))
            sizes += [self._best + step for step in (*[1] * COPIES, *steps)]
        return [*(size for size in sizes if size <= self._ceiling), self._ceiling]
