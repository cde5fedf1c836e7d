import os
import signal
from argparse import Namespace

from mininet_topos.directory import find_lab
from mininet_topos.system_tools import node_environment
from mininet_topos.user_namespace import entering


def run(arguments: Namespace) -> int:
    pid = find_lab(arguments.lab).pid_of(arguments.node)
    words = arguments.words[arguments.words[:1] == ["--"] :] or [os.environ.get("SHELL") or "bash"]
    # Python ignores this one, and a program in a pipeline would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    command = [*entering(pid), *words]
    os.execve(command[0], command, node_environment())
