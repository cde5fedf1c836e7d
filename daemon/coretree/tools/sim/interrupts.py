"""Ctrl-C in the middle of a router's step would leave that router broken, and the user may want to go on."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from coretree.tools.sim.scheduler import Scheduler


@contextlib.contextmanager
def interrupted_between_events(scheduler: Scheduler) -> Iterator[None]:
    """Puts off the handler of SIGINT until the present event is over, or else the block."""
    handler, pending = signal.getsignal(signal.SIGINT), list[FrameType | None]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle() -> None:
        if pending:
            frame, pending[:] = pending[0], []
            handler(signal.SIGINT, frame)

    def put_off(number: int, frame: FrameType | None) -> None:
        pending.append(frame)
        scheduler.at(scheduler.now, handle)

    signal.signal(signal.SIGINT, put_off)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        handle()
