"""How much sooner a comparison ends on two cores than on one."""

import sys
from argparse import Namespace

from benchmarks.common import report, seconds_to_run


def run(options: Namespace) -> None:
    command = [sys.executable, "-m", "coretree", "compare", "waxman:12", "--seeds", "4", "--jobs"]
    pairs = [(seconds_to_run(*command, "1"), seconds_to_run(*command, "2")) for _ in range(min(options.runs, 3))]
    report("compare waxman:12 --seeds 4, on one core", [one for one, _ in pairs], "s", 1)
    report("  two cores are quicker by", [one / two for one, two in pairs], "times", 2)
