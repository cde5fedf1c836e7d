"""The user namespace of a lab that is not root's, and the commands that lead into a lab's namespaces.

The user keeps the same id in it, and gains every capability over the lab. As root of it, tcpdump would try to change
to a user who does not exist there, and other programs would refuse to run.
"""

import os
import sys
from pathlib import Path

from coretree.linux.namespaces import inside, is_in_our_user_namespace
from coretree.linux.privileges import has_network_capabilities
from mininet_topos.system_tools import tool_path

_NOBODY = 65534


def needs_user_namespace() -> bool:
    """False for real root, but not for the root of a container that lacks the capabilities, or of `unshare -r`."""
    try:
        with inside(os.getpid()):
            is_capable = has_network_capabilities()
    except PermissionError:
        return True
    setgroups = Path("/proc/self/setgroups")
    return not is_capable or (setgroups.exists() and setgroups.read_text().strip() == "deny")


def in_new_user_namespace() -> list[str]:
    """What to put before a command. It gets a network namespace too, for those who join it to call home."""
    identity = f"--map-user={os.geteuid() or _NOBODY}", f"--map-group={os.getegid() or _NOBODY}"
    return [tool_path("unshare"), "--user", *identity, "--keep-caps", "--net", "--"]


def as_owner(pid: int) -> list[str]:
    """What to put before a program's whole path, to give it the capabilities over that process's namespaces."""
    if is_in_our_user_namespace(pid):
        return []
    return [sys.executable, "-I", "-S", str(Path(__file__).with_name("as_owner.py")), str(pid)]


def entering_network(pid: int) -> list[str]:
    """What to put before a command, to run it in that process's network, with the machine's own files."""
    return [*as_owner(pid), tool_path("nsenter"), "--target", str(pid), "--net", "--"]


def entering(pid: int, directory: str | Path | None = None) -> list[str]:
    """What to put before a command, to run it on the node that has this process. `directory` is where it starts."""
    # One that the user may not read cannot be opened, as after `sudo -u` in root's home.
    staying = ["--wd=."] if os.access(directory or ".", os.R_OK) else []
    return [*entering_network(pid)[:-1], "--mount", "--uts", *staying, "--"]
