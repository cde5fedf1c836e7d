"""Notes each long turn of a process's event loop, which is all that it does between two waits.

Python imports this at its start, if this directory is in PYTHONPATH.
"""

import os
import selectors
import time
from typing import Any

SHORTEST_NOTED = float(os.environ["CORETREE_SHORTEST_TURN"])


class TimedSelector(selectors.EpollSelector):
    _began: tuple[float, float] | None = None

    def select(self, timeout: float | None = None) -> Any:
        if self._began and (wall := time.monotonic() - self._began[0]) > SHORTEST_NOTED:
            with open(os.environ["CORETREE_TURNS"], "a") as turns:
                print(self._began[0], wall, time.thread_time() - self._began[1], file=turns)
        ready = super().select(timeout)
        self._began = time.monotonic(), time.thread_time()
        return ready


selectors.DefaultSelector = TimedSelector  # type: ignore[misc, assignment]
