"""Works inside a node's network namespace, with failures that are not hidden."""

import contextlib
import fcntl
import socket
import struct
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from coretree.errors import CoretreeError
from coretree.linux.namespaces import inside

_GET_FLAGS, _SET_FLAGS, _UP = 0x8913, 0x8914, 1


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
