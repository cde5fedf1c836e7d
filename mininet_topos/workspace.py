"""A lab's private directory, and its helper processes, among them the janitor that clears up."""

import atexit
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from mininet_topos.helper import Helper
from mininet_topos.process import Process

# Leaves room for a node's socket within the 107 bytes that its path may have.
LONGEST_PARENT = 60


class Workspace:
    def __init__(self) -> None:
        parent = None if len(tempfile.gettempdir().encode()) <= LONGEST_PARENT else "/tmp"
        self.directory = Path(tempfile.mkdtemp(prefix="coretree-", dir=parent))
        janitor = [sys.executable, "-I", "-S", str(Path(__file__).with_name("janitor.py")), str(self.directory)]
        self._forkserver = Helper(["-m", "coretree.cli.forkserver"], "starts the lab's daemons")
        self.delay_line = Helper(["-m", "mininet_topos.delay_line"], "delays the lab's links")
        # In a session of its own, where Ctrl-C does not reach it.
        self._janitor = subprocess.Popen(
            janitor, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, start_new_session=True
        )

    def start_daemon(self, node_pid: int, log: Path, arguments: list[str]) -> Process:
        return Process(self._forkserver.ask([node_pid, str(log), arguments]))

    def adopt_namespace(self, pid: int) -> None:
        assert self._janitor.stdin
        self._janitor.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        self._forkserver.close()
        self.delay_line.close()
        self._janitor.communicate()  # the end of its input is its cue


@cache
def shared_workspace() -> Workspace:
    """For nodes in a user's own Mininet script. It lasts as long as the process."""
    workspace = Workspace()
    atexit.register(workspace.close)
    return workspace
