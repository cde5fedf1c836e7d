"""Starts daemons by forking, so that a lab pays for Python's imports once rather than once a router.

It runs as a process of its own. Each line of input asks for one `coretree daemon`, and is answered with
its process id.
"""

import ctypes
import json
import os
import signal
import sys
import traceback

from coretree.cli.daemon import preload
from coretree.cli.main import hold_reloads, main
from coretree.cli.parser import command_line
from coretree.linux.namespaces import enter
from coretree.linux.privileges import take_highest_priority

_SET_NAME = 15


def _become_daemon(node_pid: int, log_path: str, arguments: list[str], priority: int) -> int:
    os.setpriority(os.PRIO_PROCESS, 0, priority)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    log = os.open(log_path, os.O_WRONLY | os.O_APPEND)
    os.dup2(log, 1)
    os.dup2(log, 2)
    ctypes.CDLL(None).prctl(_SET_NAME, b"coretree", 0, 0, 0)
    enter(node_pid)
    return main(arguments)


def serve() -> None:
    command_line().parse_args(["daemon"])
    preload()
    # Ahead of the daemons already running, so that all start together and converge only once.
    priority = os.getpriority(os.PRIO_PROCESS, 0)
    take_highest_priority()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    hold_reloads()
    for line in sys.stdin:
        if pid := os.fork():
            print(pid, flush=True)
            continue
        try:
            node_pid, log_path, arguments = json.loads(line)
            os._exit(_become_daemon(node_pid, log_path, arguments, priority))
        except BaseException:
            traceback.print_exc()
            os._exit(1)


if __name__ == "__main__":
    serve()
