"""What a router reports to people: a log, counters, and the problems that it has now."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from coretree.protocol.common.timers import Clock
from coretree.wire.addresses import Address, Group, RouterId

# A problem that shows only now and then counts as over when it has not shown for this long.
LINGER = 10.0
MOST_OF_A_KIND = 32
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
    STANDBY = "standby"
    BYPASS = "bypass"
    SOURCE_TREE = "source_tree"
    FORWARDER = "forwarder"
    QUERIER = "querier"
    BORDER = "border"
    JOIN = "join"
    LEAVE = "leave"
    SELECTION = "selection"
    CAPABILITY = "capability"
    DAEMON = "daemon"
    WARNING = "warning"


class NamedRouter(NamedTuple):
    id: RouterId | None
    name: str | None


class LogEntry(NamedTuple):
    time: float
    topic: Topic
    text: str
    # What the text is about, for programs that read the log.
    interface: str | None = None
    neighbor: NamedRouter | None = None
    groups: Sequence[Group] = ()
    problem: "Problem | None" = None


def abridged(things: Iterable[object]) -> str:
    every = list(things)
    shown, more = list(map(str, every[:LISTED_AT_MOST])), len(every) - LISTED_AT_MOST
    separator = ", " if any(" " in name for name in shown) else " "
    return separator.join(shown) + (f" and {more} more" if more > 0 else "")


class Problem(NamedTuple):
    """Something that a user would want to mend. Its text says how."""

    kind: str
    text: str
    interface: str | None = None
    group: Group | None = None
    # The host or router that it is about.
    address: Address | None = None

    @property
    def key(self) -> tuple[object, ...]:
        return self.interface, self.group, self.address

    def as_json(self) -> dict[str, str | None]:
        return {name: None if value is None else str(value) for name, value in self._asdict().items()}


class _Open(NamedTuple):
    problem: Problem
    lasts: Callable[[], object]


class Journal:
    def __init__(self, clock: Clock, write: Callable[[LogEntry], None]) -> None:
        self._clock = clock
        self._write = write
        self.counters: Counter[str] = Counter()
        self._open: dict[str, dict[object, _Open]] = {}

    @property
    def problems(self) -> list[Problem]:
        return [each.problem for kind in sorted(self._open) for each in self._still_open(kind).values()]

    def log(
        self,
        topic: Topic,
        text: str,
        interface: str | None = None,
        neighbor: NamedRouter | None = None,
        groups: Sequence[Group] = (),
    ) -> None:
        self._write(LogEntry(self._clock.now, topic, text, interface, neighbor, groups[:LISTED_AT_MOST]))

    def warn(
        self, problem: Problem, lasts: float | Callable[[], object] = LINGER, neighbor: NamedRouter | None = None
    ) -> None:
        """Counts it under its kind, and logs it unless it is open already. It stays open so long, or while so."""
        self.counters[problem.kind] += 1
        if self.show(problem, lasts):
            text = f"{problem.text} ({problem.kind}: {self.counters[problem.kind]})"
            groups = () if problem.group is None else (problem.group,)
            self._write(LogEntry(self._clock.now, Topic.WARNING, text, problem.interface, neighbor, groups, problem))

    def show(self, problem: Problem, lasts: float | Callable[[], object]) -> bool:
        """Opens it without a word, for a problem that the log has another way to tell. Returns whether it is new."""
        known = self._still_open(problem.kind)
        is_new = problem.key not in known
        if is_new and len(known) >= MOST_OF_A_KIND:
            return False
        known[problem.key] = _Open(problem, lasts if callable(lasts) else self._until(self._clock.now + lasts))
        return is_new

    def review(self, kind: str, found: Iterable[Problem], unlogged: Container[Problem] = ()) -> None:
        """These are now all the problems of their kind."""
        before, current = self._open.get(kind, {}), {problem.key: problem for problem in found}
        self._open[kind] = {key: _Open(current[key], _always) for key in before if key in current}
        new = [problem for key, problem in current.items() if key not in before]
        for problem in new[: MOST_OF_A_KIND - len(self._open[kind])]:
            (self.show if problem in unlogged else self.warn)(problem, _always)

    def _until(self, time: float) -> Callable[[], bool]:
        return lambda: self._clock.now < time

    def _still_open(self, kind: str) -> dict[object, _Open]:
        self._open[kind] = {key: each for key, each in self._open.get(kind, {}).items() if each.lasts()}
        return self._open[kind]


def _always() -> bool:
    return True
