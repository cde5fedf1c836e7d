"""Keeps Python's garbage collector from holding up the loop.

A full collection visits every object, and cannot be done in slices. So what survives a long one is left out of the
next. Such objects are still freed when nothing refers to them; only a cycle among them has to wait.
"""

import gc
import math
import time

from coretree.protocol.common.slices import SECONDS_PER_SLICE

LONG_COLLECTION = 2 * SECONDS_PER_SLICE
# Then one collection visits everything again.
LEFT_OUT_FOR = 3600.0
_FULL = 2


class ShortCollections:
    """A callback for `gc.callbacks`."""

    def __init__(self) -> None:
        self._began = 0.0
        self._thaws_at = math.inf

    def __call__(self, phase: str, details: dict[str, int]) -> None:
        if details["generation"] != _FULL:
            return
        if phase == "start":
            self._began = time.thread_time()
            if time.monotonic() >= self._thaws_at:
                self._thaws_at = math.inf
                gc.unfreeze()
        elif time.thread_time() - self._began > LONG_COLLECTION:
            self._thaws_at = min(self._thaws_at, time.monotonic() + LEFT_OUT_FOR)
            gc.freeze()
