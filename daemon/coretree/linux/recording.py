"""Writes a router's chronicle to a file, as lines of JSON."""

import contextlib
import json
import time
from collections.abc import Callable
from typing import Any, TextIO

from coretree.protocol.chronicle import LOOK_EVERY, Chronicle, Entry
from coretree.protocol.common.timers import Clock, Timer
from coretree.protocol.router import Router

# A repair goes first, and its changes are then written together.
WRITE_AFTER = 0.02
# The most of its time that a router spends on this.
GREATEST_SHARE = 0.03


class Recording:
    def __init__(self, router: Router, clock: Clock, file: TextIO, show: Callable[[str], Any]) -> None:
        """`show` answers for traffic and problems."""
        self._clock = clock
        self._file = file
        self._show = show
        self._entries: list[tuple[float, Entry]] = []
        self._chronicle = Chronicle(router, lambda entry: self._entries.append((clock.now, entry)))
        self._timer = Timer(clock, self.write)
        self._rests_until = 0.0

    def follow_router(self) -> None:
        if self._chronicle.is_behind:
            self._timer.by(max(self._clock.now + WRITE_AFTER, self._rests_until))

    def write(self) -> None:
        began = time.thread_time()
        self._chronicle.note_state(self._show("traffic"), self._show("problems"))
        entries, self._entries = self._entries, []
        # A full disk is no reason to stop routing.
        with contextlib.suppress(OSError):
            self._file.writelines(json.dumps({"monotonic": at, **entry}) + "\n" for at, entry in entries)
            self._file.flush()
        self._rests_until = self._clock.now + (time.thread_time() - began) / GREATEST_SHARE
        self._timer.by(max(self._clock.now + LOOK_EVERY, self._rests_until))
