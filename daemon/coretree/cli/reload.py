from argparse import Namespace

from coretree.client import ask
from coretree.errors import InputError
from coretree.tools.display.progress import warn


def run(arguments: Namespace) -> int:
    for problem in ask(arguments.socket, "reload", timeout=10):
        if problem["kind"] == "bad_reload":
            raise InputError(problem["text"])
        warn(problem["text"])
    return 0
