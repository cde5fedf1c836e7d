"""How much sooner a comparison ends on two cores than on one."""

import subprocess
import sys
import time
from argparse import Namespace

from benchmarks.common import report


def _seconds(jobs: int) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "coretree", "compare", "waxman:12", "--seeds", "4", "--jobs", str(jobs)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def run(options: Namespace) -> None:
    pairs = [(_seconds(1), _seconds(2)) for _ in range(min(options.runs, 3))]
    report("compare waxman:12 --seeds 4, on one core", [one for one, _ in pairs], "s", 1)
    report("  two cores are quicker by", [one / two for one, two in pairs], "times", 2)
