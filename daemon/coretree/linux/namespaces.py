"""Moves the calling thread between network namespaces."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _set_namespace(descriptor: int) -> None:
    # os.setns needs Python 3.12.
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def enter(pid: int) -> None:
    with open(f"/proc/{pid}/ns/net", "rb") as there:
        _set_namespace(there.fileno())


@contextlib.contextmanager
def inside(pid: int) -> Iterator[None]:
    """Sockets and processes that this thread makes in the block belong to that process's namespace."""
    with open("/proc/thread-self/ns/net", "rb") as home:
        try:
            enter(pid)
            yield
        finally:
            _set_namespace(home.fileno())
