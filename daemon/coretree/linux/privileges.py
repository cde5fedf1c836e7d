"""What this process is allowed to do."""

import contextlib
import os
from pathlib import Path

_CAP_NET_ADMIN, _CAP_NET_RAW = 1 << 12, 1 << 13


def process_status(field: str) -> str:
    return Path("/proc/self/status").read_text().partition(f"\n{field}:")[2].partition("\n")[0].strip()


def has_network_capabilities() -> bool:
    """In its own user namespace."""
    return not ~int(process_status("CapEff"), 16) & (_CAP_NET_ADMIN | _CAP_NET_RAW)


def take_highest_priority() -> None:
    """If it may."""
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -20)
