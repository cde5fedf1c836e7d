"""Tells systemd how the daemon is doing, by the protocol of sd_notify(3)."""

import asyncio
import contextlib
import os
import socket
import time
from collections.abc import Callable


def notify(*assignments: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            address = "\0" + address[1:] if address.startswith("@") else address
            manager.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, address)


def notify_ready() -> None:
    """After the step that is due, which gives the kernel its rules."""
    asyncio.get_running_loop().call_soon(notify, "READY=1", "STATUS=routing")


def reload_and_notify(reload: Callable[[], None]) -> None:
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    reload()
    notify_ready()
