from argparse import Namespace
from importlib.resources import files


def run(arguments: Namespace) -> int:
    print(files("coretree").joinpath("tools/capture/coretree.lua").read_text("utf-8"), end="")
    return 0
