"""Moves the calling thread between namespaces."""

import contextlib
import ctypes
import os
from collections.abc import Iterator

_CLONE_FS = 0x200
_libc = ctypes.CDLL(None, use_errno=True)


def checked(status: int, path: str | None = None) -> None:
    """Raises OSError if a call to the C library has failed."""
    if status:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), path)


def _join(pid: int, kind: str) -> None:
    with open(f"/proc/{pid}/ns/{kind}", "rb") as there:
        # os.setns needs Python 3.12.
        checked(_libc.setns(there.fileno(), 0))


def user_namespace_of(pid: int) -> int:
    return os.stat(f"/proc/{pid}/ns/user").st_ino


def is_in_our_user_namespace(pid: int) -> bool:
    # A kernel may be built without them.
    return not os.path.exists("/proc/self/ns/user") or user_namespace_of(pid) == user_namespace_of(os.getpid())


def enter(pid: int) -> None:
    """Moves a process that has one thread into that process's network, and its user namespace, for good."""
    if not is_in_our_user_namespace(pid):
        _join(pid, "user")
    _join(pid, "net")


def enter_files(pid: int) -> None:
    """Gives this thread that process's mounts and host name, for good."""
    checked(_libc.unshare(_CLONE_FS))
    _join(pid, "uts")
    _join(pid, "mnt")


@contextlib.contextmanager
def inside(pid: int) -> Iterator[None]:
    """Sockets and processes that this thread makes in the block belong to that process's network namespace."""
    with open("/proc/thread-self/ns/net", "rb") as home:
        try:
            _join(pid, "net")
            yield
        finally:
            checked(_libc.setns(home.fileno(), 0))
