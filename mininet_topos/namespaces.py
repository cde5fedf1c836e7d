"""Works inside a node's network namespace, with failures that are not hidden."""

import contextlib
import ctypes
import fcntl
import os
import socket
import struct
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from coretree.errors import CoretreeError

_CLONE_NEWNET = 0x40000000
_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1
_libc = ctypes.CDLL(None, use_errno=True)


def _enter(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def inside(pid: int) -> Iterator[None]:
    """Sockets and processes that this thread makes in the block belong to that process's namespace."""
    with open("/proc/thread-self/ns/net", "rb") as home, open(f"/proc/{pid}/ns/net", "rb") as there:
        try:
            _enter(there.fileno())
            yield
        finally:
            _enter(home.fileno())


def run_batch(pid: int, tool: str, lines: Sequence[str]) -> None:
    """Feeds commands to `ip` or `tc`."""
    with inside(pid):
        done = subprocess.run([tool, "-batch", "-"], input="\n".join(lines) + "\n", text=True, capture_output=True)
    if done.returncode:
        raise CoretreeError(f"{tool} failed: {' '.join(done.stderr.split())}")


def set_sysctls(pid: int, values: Mapping[str, int]) -> None:
    """Keys are under /proc/sys/net. Those that the kernel lacks, such as IPv6's, are passed over."""
    with inside(pid):
        for key, value in values.items():
            with contextlib.suppress(FileNotFoundError):
                Path("/proc/sys/net", key).write_text(str(value))


def set_link(pid: int, interface: str, up: bool) -> None:
    """An ioctl, because starting `ip` would take longer than the repair that follows."""
    with inside(pid), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        name = interface.encode()
        flags = struct.unpack_from("16sH", fcntl.ioctl(handle, _GET_FLAGS, struct.pack("16s24x", name)))[1]
        fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sH22x", name, flags | _UP if up else flags & ~_UP))
