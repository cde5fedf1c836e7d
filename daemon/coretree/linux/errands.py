"""Runs the router's errands in threads, so that a slow one holds up no packet."""

import asyncio
import sys
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Any

# The daemon waits this long for the interpreter after each system call, while an errand has it. Python's own is 5 ms.
SWITCH_INTERVAL = 0.0002


def run_errand(before_input: Callable[[], None], work: Callable[[], Any], done: Callable[[Any], None]) -> None:
    """An exception in the work is raised in the event loop."""

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    def finish(finished: asyncio.Future[Any]) -> None:
        before_input()
        done(finished.result())

    outcome: Future[Any] = Future()
    asyncio.wrap_future(outcome).add_done_callback(finish)
    sys.setswitchinterval(SWITCH_INTERVAL)
    # Not an executor's thread, for which the process would wait at its end.
    Thread(target=run, daemon=True).start()
