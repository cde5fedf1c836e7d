"""Finds the machine's programs, and says what to install if one is missing."""

import os
import shutil
import sys
from pathlib import Path

from coretree.errors import CoretreeError

_PACKAGES = {
    "ip": "iproute2",
    "tc": "iproute2",
    "nsenter": "util-linux",
    "unshare": "util-linux",
    "ping": "iputils-ping",
}


def search_path() -> str:
    """The nodes' PATH. A user's own often lacks `ip`, and may lack `coretree`."""
    own = os.environ.get("PATH", os.defpath).split(os.pathsep)
    return os.pathsep.join(dict.fromkeys([*own, str(Path(sys.executable).parent), "/usr/sbin", "/sbin"]))


def node_environment() -> dict[str, str]:
    return {**os.environ, "PATH": search_path()}


def require_tools(*tools: str) -> None:
    if missing := [tool for tool in tools if not shutil.which(tool, path=search_path())]:
        packages = " ".join(dict.fromkeys(_PACKAGES.get(tool, tool) for tool in missing))
        raise CoretreeError(
            f"this machine lacks {', '.join(missing)}: ask its administrator to run `sudo apt install {packages}`"
        )


def tool_path(tool: str) -> str:
    require_tools(tool)
    return os.path.abspath(shutil.which(tool, path=search_path()) or tool)
