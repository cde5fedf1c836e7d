"""Starts X programs on nodes."""

import contextlib
import os
import re
import shutil
import subprocess
from typing import Any

from mininet.term import tunnelX11

from coretree.errors import CoretreeError
from mininet_topos.preflight import require_tool

# A program that cannot open the display has given up by then.
STARTING_SECONDS = 0.3


def _display_for(node: Any) -> str:
    display = os.environ.get("DISPLAY", "")
    found = re.fullmatch(r"([\w.-]*):\d+(\.\d+)?", display)
    if not found:
        raise CoretreeError("there is no display: DISPLAY should name one, as :0 does")
    # For a local display Mininet would run xhost, and leave the user's X server open to root.
    if found[1] in ("", "unix"):
        return display
    require_tool("socat", "socat")
    return str(tunnelX11(node, display)[0])


def open_window(node: Any, command: list[str]) -> None:
    """The program ends with the lab, as does everything in its namespaces."""
    environment = {**os.environ, "DISPLAY": _display_for(node)}
    if not shutil.which(command[0]):
        raise CoretreeError(f"{command[0]} is not installed")
    process = node.popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=None, stderr=None)
    with contextlib.suppress(subprocess.TimeoutExpired):
        if process.wait(STARTING_SECONDS):
            raise CoretreeError(
                f"{command[0]} on {node.name} exited with {process.returncode}. "
                "If the display refused it, `xhost +si:localuser:root` lets root in"
            )


def open_terminal(node: Any) -> None:
    require_tool("xterm", "xterm")
    open_window(node, ["xterm", "-title", f"Node: {node.name}", "-e", "env", "TERM=ansi", "bash"])
