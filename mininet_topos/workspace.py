"""A lab's private directory, and its helper processes, among them the janitor that clears up."""

import atexit
import json
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from coretree.errors import CoretreeError
from mininet_topos.process import Process

# Leaves room for a node's socket within the 107 bytes that its path may have.
LONGEST_PARENT = 60


class Workspace:
    def __init__(self) -> None:
        parent = None if len(tempfile.gettempdir().encode()) <= LONGEST_PARENT else "/tmp"
        self.directory = Path(tempfile.mkdtemp(prefix="coretree-", dir=parent))
        janitor = [sys.executable, "-I", "-S", str(Path(__file__).with_name("janitor.py")), str(self.directory)]
        self._helpers: dict[str, subprocess.Popen[bytes]] = {}
        # In a session of its own, where Ctrl-C does not reach it.
        self._janitor = subprocess.Popen(
            janitor, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, start_new_session=True
        )

    def start_daemon(self, node_pid: int, log: Path, arguments: list[str]) -> Process:
        return Process(self.ask("coretree.cli.forkserver", [node_pid, str(log), arguments]))

    def ask(self, module: str, request: object) -> Any:
        """Of a helper that takes and gives lines of JSON. It is started when it is first needed."""
        if module not in self._helpers:
            command = [sys.executable, "-P", "-m", module]
            self._helpers[module] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
            )
        helper = self._helpers[module]
        assert helper.stdin and helper.stdout
        try:
            helper.stdin.write(json.dumps(request).encode() + b"\n")
            return json.loads(helper.stdout.readline())
        except (OSError, ValueError):
            raise CoretreeError(f"the lab's helper process, {module}, has died") from None

    def adopt_namespace(self, pid: int) -> None:
        assert self._janitor.stdin
        self._janitor.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        for helper in (*self._helpers.values(), self._janitor):
            with helper:  # closes its input, which is its cue, and waits for it
                pass


@cache
def shared_workspace() -> Workspace:
    """For nodes in a user's own Mininet script. It lasts as long as the process."""
    workspace = Workspace()
    atexit.register(workspace.close)
    return workspace
