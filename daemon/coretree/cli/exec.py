import os
import signal
from argparse import Namespace

from coretree.errors import CoretreeError
from mininet_topos.directory import entering, find_lab, path_with_coretree


def run(arguments: Namespace) -> int:
    if os.geteuid() != 0:
        raise CoretreeError("only root can enter a lab: run it with sudo")
    pid = find_lab(arguments.lab).pid_of(arguments.node)
    words = arguments.words[arguments.words[:1] == ["--"] :] or [os.environ.get("SHELL") or "bash"]
    # Python ignores this one, and a program in a pipeline would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execvpe("nsenter", [*entering(pid), *words], {**os.environ, "PATH": path_with_coretree()})
