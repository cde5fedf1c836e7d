"""Long work that cannot be cut into slices, because a user wrote it.

An errand reads nothing that the router changes. So the daemon runs it in a thread, and goes on with its hellos. In the
simulator it takes no time.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from coretree.protocol.common.timers import Clock, Timer

_Result = TypeVar("_Result")
# Given the work, and what to call with its result between two steps.
Runner = Callable[[Callable[[], Any], Callable[[Any], None]], None]


class Errands:
    def __init__(self, clock: Clock) -> None:
        self._runner: Runner = lambda work, done: Timer(clock, lambda: done(work())).within(0)

    def leave_to(self, runner: Runner) -> None:
        self._runner = runner

    def run(self, work: Callable[[], _Result], done: Callable[[_Result], None]) -> None:
        self._runner(work, done)
