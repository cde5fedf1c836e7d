"""Runs a function in a forked process, which imports the router afresh but has the slow libraries loaded."""

import importlib
import os
import resource
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

PYTEST_OPTIONS = ["-q", "-x", "--assert=plain", "--tb=line", "-p", "no:cacheprovider", "-p", "pytest_asyncio.plugin"]
LIBRARIES = ["pytest", "pytest_asyncio.plugin", "hypothesis.strategies", "networkx", "scapy.layers.inet"]
MOST_MEMORY = 3 << 30


def in_child(root: Path, log: Path, function: Callable[[], int]) -> int:
    """Returns the exit code, or minus the signal that ended it."""
    for library in LIBRARIES:
        importlib.import_module(library)
    sys.stdout.flush()
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    code = 1
    try:
        with log.open("w") as output:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(output.fileno(), stream.fileno())
        os.chdir(root)
        sys.path[:0] = paths = [str(root / "daemon"), str(root)]
        os.environ.update(PYTHONPATH=os.pathsep.join(paths), PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
        code = function()
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(code)
