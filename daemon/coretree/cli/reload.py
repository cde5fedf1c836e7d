import sys
from argparse import Namespace

from coretree.client import ask
from coretree.errors import InputError, printable


def run(arguments: Namespace) -> int:
    for problem in ask(arguments.socket, "reload", timeout=10):
        if problem["kind"] == "bad_reload":
            raise InputError(problem["text"])
        print(f"coretree: warning: {printable(problem['text'])}", file=sys.stderr)
    return 0
