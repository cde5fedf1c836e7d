"""A process that is not our child, held by a descriptor so that its id cannot pass to another."""

import contextlib
import ctypes
import os
import select

# By their numbers: a Python built against old headers, as conda-forge's and uv's are, has no functions for them.
_PIDFD_SEND_SIGNAL, _PIDFD_OPEN = 424, 434
_libc = ctypes.CDLL(None, use_errno=True)


def _system_call(*arguments: int) -> int:
    result: int = _libc.syscall(*map(ctypes.c_long, arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class Process:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._descriptor: int | None = None
        with contextlib.suppress(ProcessLookupError):
            self._descriptor = _system_call(_PIDFD_OPEN, pid, 0)

    def send_signal(self, number: int) -> None:
        if self._descriptor is not None:
            with contextlib.suppress(ProcessLookupError):
                _system_call(_PIDFD_SEND_SIGNAL, self._descriptor, number, 0, 0)

    def has_ended(self, within: float | None = 0) -> bool:
        if self._descriptor is not None:
            poller = select.poll()
            poller.register(self._descriptor, select.POLLIN)
            if poller.poll(None if within is None else within * 1000):
                os.close(self._descriptor)
                self._descriptor = None
        return self._descriptor is None
