"""The times that docs/running/guarantees.md states, from the network's diameter."""

from typing import NamedTuple


class Bounds(NamedTuple):
    """In seconds. Those that follow a failure count from its detection."""

    diameter: float

    @property
    def flight(self) -> float:
        """Of a packet along a tree, which may wind through several cores."""
        return 0.002 + 6 * self.diameter

    @property
    def join(self) -> float:
        return 0.05 + 8 * self.diameter

    @property
    def repair(self) -> float:
        return 0.02 + 8 * self.diameter

    @property
    def failover(self) -> float:
        return 0.1 + 24 * self.diameter

    @property
    def recovery(self) -> float:
        """For a host to be served again once it has a path, or a new forwarder."""
        return 4 + 32 * self.diameter

    @property
    def settling(self) -> float:
        return 10 + 64 * self.diameter
