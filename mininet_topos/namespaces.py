"""Works inside a node's network namespace, with failures that are not hidden."""

import contextlib
import fcntl
import socket
import struct
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from coretree.errors import CoretreeError
from mininet_topos.node_calls import call_in
from mininet_topos.system_tools import tool_path

_GET_FLAGS, _SET_FLAGS, _GET_ADDRESS, _UP = 0x8913, 0x8914, 0x8915, 1


def run_batch(pid: int, tool: str, lines: Sequence[str]) -> None:
    """Feeds commands to `ip` or `tc`."""
    if (complaint := call_in(pid, _run_batch, tool_path(tool), list(lines))) is not None:
        raise CoretreeError(f"{tool} failed: {' '.join(complaint.split())}")


def _run_batch(tool: str, lines: list[str]) -> str | None:
    done = subprocess.run([tool, "-batch", "-"], input="\n".join(lines) + "\n", text=True, capture_output=True)
    return done.stderr if done.returncode else None


def set_sysctls(pid: int, values: Mapping[str, int]) -> None:
    """Keys are under /proc/sys/net. Those that the kernel lacks, such as IPv6's, are passed over."""
    call_in(pid, _set_sysctls, dict(values))


def _set_sysctls(values: dict[str, int]) -> None:
    for key, value in values.items():
        with contextlib.suppress(FileNotFoundError):
            Path("/proc/sys/net", key).write_text(str(value))


def set_link(pid: int, interface: str, up: bool) -> None:
    """An ioctl, because starting `ip` would take longer than the repair that follows."""
    call_in(pid, _set_link, interface, up)


def _set_link(interface: str, up: bool) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        name = interface.encode()
        flags = struct.unpack_from("16sH", fcntl.ioctl(handle, _GET_FLAGS, struct.pack("16s24x", name)))[1]
        fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sH22x", name, flags | _UP if up else flags & ~_UP))


def socket_in(pid: int, family: int, kind: int) -> socket.socket:
    """It does not block."""
    made: socket.socket = call_in(pid, socket.socket, family, kind)
    made.setblocking(False)
    return made


def interface_index(pid: int, interface: str) -> int:
    return int(call_in(pid, socket.if_nametoindex, interface))


def ipv4_address(pid: int, interface: str) -> str | None:
    """The interface's first, if it is there and has one."""
    with contextlib.suppress(OSError), socket_in(pid, socket.AF_INET, socket.SOCK_DGRAM) as handle:
        return socket.inet_ntoa(fcntl.ioctl(handle, _GET_ADDRESS, struct.pack("16s24x", interface.encode()))[20:24])
    return None
