"""Long calculations, done a slice at a time so that the router keeps sending hellos."""

from collections.abc import Callable, Generator
from typing import Generic, TypeVar

from coretree.protocol.common.context import Context

# About two milliseconds of arithmetic, then a pause for packets.
WORK_PER_SLICE = 50_000
PAUSE = 0.0005

_Result = TypeVar("_Result")
# Yields the rough number of arithmetic steps done since it last yielded.
Work = Generator[int, None, _Result]


class Slices(Generic[_Result]):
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
        done = 0
        try:
            while done < WORK_PER_SLICE:
                done += next(self._work)
        except StopIteration as finished:
            self._work = None
            self._finished(finished.value)
        else:
            self._timer.within(PAUSE)
