"""The rule for long work: whatever grows with the network or its groups is done a slice at a time.

Packets are read and hellos are sent between slices. The router reads no clock, so it counts its work, in steps of
arithmetic. The daemon times its own, in `linux/slices.py`.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Generic, TypeVar

from coretree.protocol.common.context import Context

# About two milliseconds of arithmetic, then a pause for packets.
WORK_PER_SLICE = 50_000
SECONDS_PER_SLICE = 0.002
PAUSE = 0.0005
# Of one group, or one flow, in one layer.
WORK_PER_GROUP = 100
GROUPS_PER_SLICE = WORK_PER_SLICE // WORK_PER_GROUP
# Of whatever may send a message: a timer, a tree, or a group whose mode keeps state.
WORK_PER_MESSAGE = 500

_Result = TypeVar("_Result")
_Item = TypeVar("_Item")
# Yields the rough number of arithmetic steps done since it last yielded.
Work = Generator[int, None, _Result]


class Slice:
    """What one layer may do in one step."""

    __slots__ = ("_left",)

    def __init__(self) -> None:
        self._left = WORK_PER_SLICE

    @property
    def is_spent(self) -> bool:
        return self._left <= 0

    def spend(self, work: int) -> None:
        self._left -= work

    def take(self, groups: set[_Item], work_each: int = WORK_PER_GROUP) -> set[_Item]:
        """Moves as many out of the set as there is time for."""
        room = max(-(-self._left // work_each), 0)
        if len(groups) <= room:
            taken = groups.copy()
            groups.clear()
        else:
            taken = {groups.pop() for _ in range(room)}
        self.spend(len(taken) * work_each)
        return taken


class Slices(Generic[_Result]):
    """One calculation, of which only the result matters."""

    def __init__(self, context: Context, finished: Callable[[_Result], None]) -> None:
        self._finished = finished
        self._work: Work[_Result] | None = None
        self._timer = context.timer(self._work_a_slice)

    @property
    def running(self) -> bool:
        return self._work is not None

    def start(self, work: Work[_Result]) -> None:
        """In place of any that is running."""
        self._work = work
        self._timer.within(PAUSE)

    def cancel(self) -> None:
        self._work = None

    def _work_a_slice(self) -> None:
        if self._work is None:
            return
        allowed = Slice()
        try:
            while not allowed.is_spent:
                allowed.spend(next(self._work))
        except StopIteration as finished:
            self._work = None
            self._finished(finished.value)
        else:
            self._timer.within(PAUSE)


class Backlog:
    """Jobs on many groups, done in the order given. A job that fits one slice, and has none ahead, is done at once."""

    def __init__(self, context: Context) -> None:
        self._jobs: deque[Work[None]] = deque()
        self._timer = context.timer(self._work_a_slice)

    @property
    def running(self) -> bool:
        return bool(self._jobs)

    def add(self, job: Work[None]) -> None:
        self._jobs.append(job)
        if len(self._jobs) == 1:
            self._work_a_slice()

    def for_each_slice(
        self, groups: Iterable[_Item], act: Callable[[list[_Item]], object], work_each: int = WORK_PER_GROUP
    ) -> None:
        """Of the groups as they are now. Any may have gone by the time that its turn comes."""

        def job(listed: list[_Item]) -> Work[None]:
            size = WORK_PER_SLICE // work_each
            for start in range(0, len(listed), size):
                act(some := listed[start : start + size])
                yield len(some) * work_each

        self.add(job(list(groups)))

    def _work_a_slice(self) -> None:
        allowed = Slice()
        while self._jobs and not allowed.is_spent:
            if (work := next(self._jobs[0], None)) is None:
                self._jobs.popleft()
            else:
                allowed.spend(work)
        if self._jobs:
            self._timer.within(PAUSE)
