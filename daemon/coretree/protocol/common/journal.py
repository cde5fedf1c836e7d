"""What a router reports to people: a log, and counters."""

from collections import Counter
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import NamedTuple

from coretree.protocol.common.timers import Clock

WARNING_GAP = 10.0
LISTED_AT_MOST = 8


class Topic(StrEnum):
    INTERFACE = "interface"
    NEIGHBOR_UP = "neighbor_up"
    NEIGHBOR_DOWN = "neighbor_down"
    ADVERT = "advert"
    RANKING = "ranking"
    CORE_DOWN = "core_down"
    SURVEY = "survey"
    PLAN_ISSUED = "plan_issued"
    PLAN_IN_FORCE = "plan_in_force"
    TREE = "tree"
    FORWARDER = "forwarder"
    QUERIER = "querier"
    JOIN = "join"
    LEAVE = "leave"
    SELECTION = "selection"
    CAPABILITY = "capability"
    DAEMON = "daemon"
    WARNING = "warning"


class LogEntry(NamedTuple):
    time: float
    topic: Topic
    text: str


def abridged(things: Iterable[object]) -> str:
    listed = list(things)
    more = len(listed) - LISTED_AT_MOST
    return " ".join(map(str, listed[:LISTED_AT_MOST])) + (f" and {more} more" if more > 0 else "")


class Journal:
    def __init__(self, clock: Clock, write: Callable[[LogEntry], None]) -> None:
        self._clock = clock
        self._write = write
        self.counters: Counter[str] = Counter()
        self._quiet_until: dict[str, float] = {}

    def log(self, topic: Topic, text: str) -> None:
        self._write(LogEntry(self._clock.now, topic, text))

    def warn(self, counter: str, text: str) -> None:
        """Always counts; logs at most one line per counter every few seconds."""
        now = self._clock.now
        self.counters[counter] += 1
        if now >= self._quiet_until.get(counter, now):
            self._quiet_until[counter] = now + WARNING_GAP
            self.log(Topic.WARNING, f"{text} ({counter}: {self.counters[counter]})")
