"""A lab's private directory, and its helper processes, among them the janitor that clears up."""

import atexit
import contextlib
import os
import secrets
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from coretree.errors import CoretreeError
from mininet_topos.helper import Helper
from mininet_topos.node_calls import calls_into
from mininet_topos.preflight import explain_refusal
from mininet_topos.process import Process
from mininet_topos.system_tools import tool_path
from mininet_topos.user_namespace import as_owner, in_new_user_namespace, needs_user_namespace

# Leaves room for a node's socket within the 107 bytes that its path may have.
LONGEST_PARENT = 60


class Workspace:
    def __init__(self, may_use_user_namespace: bool = True) -> None:
        has_user_namespace = may_use_user_namespace and needs_user_namespace()
        parent = tempfile.gettempdir() if len(os.fsencode(tempfile.gettempdir())) <= LONGEST_PARENT else "/tmp"
        self.directory = Path(parent, f"coretree-{secrets.token_hex(4)}")
        # What is to end with the lab, and does not run in its nodes.
        self.cleanup = contextlib.ExitStack()
        self._janitor = self._start_janitor(has_user_namespace)
        self.cleanup.callback(self._janitor.communicate)  # the end of its input is its cue
        if has_user_namespace:
            self.cleanup.enter_context(calls_into(self._janitor.pid))
        # What to put before a command that is to make namespaces for the lab.
        self.unshare = [*as_owner(self._janitor.pid), tool_path("unshare")]
        self._forkserver = self.helper("coretree.cli.forkserver", "starts the lab's daemons", enters_nodes=False)
        self.delay_line = self.helper("mininet_topos.delay_line", "delays the lab's links")

    def helper(self, module: str, duty: str, enters_nodes: bool = True) -> Helper:
        """One that enters nodes has a network namespace of its own to return to. Only root may return to ours."""
        helper = Helper(["-m", module], duty, [*self.unshare, "--net", "--"] if enters_nodes else [])
        self.cleanup.callback(helper.close)
        return helper

    def expect_daemons(self) -> None:
        """Their imports then run while the network is being built."""
        self._forkserver.start_early()

    def start_daemon(self, node_pid: int, log: Path, arguments: list[str]) -> Process:
        return Process(self._forkserver.ask([node_pid, str(log), arguments]))

    def adopt_namespace(self, pid: int) -> None:
        assert self._janitor.stdin
        self._janitor.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        self.cleanup.close()

    def _start_janitor(self, in_user_namespace: bool) -> "subprocess.Popen[bytes]":
        """It outlives the rest of the lab, so it is the one that holds the user namespace."""
        script = [sys.executable, "-I", "-S", str(Path(__file__).with_name("janitor.py")), str(self.directory)]
        command = [*(in_new_user_namespace() if in_user_namespace else []), *script]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        # In a session of its own, where Ctrl-C does not reach it.
        janitor = subprocess.Popen(command, bufsize=0, start_new_session=True, **pipes)
        assert janitor.stdout
        if not janitor.stdout.readline():
            complaint = janitor.communicate()[1].decode(errors="replace").strip()
            raise CoretreeError(explain_refusal(complaint) if complaint.startswith("unshare") else complaint)
        return janitor


@cache
def shared_workspace() -> Workspace:
    """For nodes in a user's own Mininet script, which must be root's. It lasts as long as the process."""
    workspace = Workspace(may_use_user_namespace=False)
    atexit.register(workspace.close)
    return workspace
