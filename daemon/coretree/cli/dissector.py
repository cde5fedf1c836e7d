from argparse import Namespace

from coretree.tools.capture.dissector import dissector


def run(arguments: Namespace) -> int:
    print(dissector(), end="")
    return 0
