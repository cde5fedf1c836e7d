"""A process that is not our child, held by a descriptor so that its id cannot pass to another."""

import contextlib
import os
import select
import signal


class Process:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._descriptor: int | None = None
        with contextlib.suppress(ProcessLookupError):
            self._descriptor = os.pidfd_open(pid)

    def send_signal(self, number: int) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(self._descriptor, number)

    def has_ended(self, within: float | None = 0) -> bool:
        if self._descriptor is not None:
            poller = select.poll()
            poller.register(self._descriptor, select.POLLIN)
            if poller.poll(None if within is None else within * 1000):
                os.close(self._descriptor)
                self._descriptor = None
        return self._descriptor is None
