"""Compares this checkout's forwarding with another's, in two labs that take turns. It needs root.

A packet crosses every veth link within its sender's system call, so the sending thread's processor time is the cost of
the whole path. Unlike the time of day, that does not count what else the machine does.
"""

import argparse
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.common import in_mode, quiet_lab, report
from benchmarks.forwarding import GROUP, packet_rate

HERE = Path(__file__).resolve().parent.parent


def serve(mode: str, ip: str, seconds: float) -> None:
    """Answers each line of input with the rate of one turn."""
    group, groups = (GROUP, "239.0.0.0/8") if ip == "4" else ("ff05::1:1", "ff05::/16")
    with quiet_lab("example", in_mode(mode, groups), ip) as lab:
        lab.measure("hA", ["hF"], group, seconds=0.1)
        # The standby trees come last.
        lab.wait(3)
        for _ in sys.stdin:
            print(packet_rate(lab.network, "hA", "hF", [group], seconds, time.thread_time), flush=True)


def _start(checkout: Path, options: argparse.Namespace) -> "subprocess.Popen[str]":
    command = [
        sys.executable,
        "-c",
        f"from side_by_side import serve; serve{options.mode, options.ip, options.seconds}",
    ]
    path = os.pathsep.join(map(str, (HERE / "scripts", checkout, checkout / "daemon")))
    environment = os.environ | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _turn(lab: "subprocess.Popen[str]") -> float:
    assert lab.stdout
    print(file=lab.stdin, flush=True)
    if not (rate := float(lab.stdout.readline() or 0)):
        sys.exit("a lab forwarded nothing")
    return rate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the directory of the other checkout")
    parser.add_argument("--mode", default="backbone")
    parser.add_argument("--ip", choices=["4", "6"], default="4")
    parser.add_argument("--turns", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=0.03, help="of processor time in each turn")
    options = parser.parse_args()
    if not (options.other / "daemon" / "coretree").is_dir():
        parser.error(f"{options.other} is not a checkout of Coretree")
    with ExitStack() as stack:
        labs = [stack.enter_context(_start(each, options)) for each in (HERE, options.other.resolve())]
        pairs = [list(map(_turn, labs)) for _ in range(options.turns)]
    report("this checkout", [ours / 1000 for ours, _ in pairs], "kpps", 1)
    report("the other", [theirs / 1000 for _, theirs in pairs], "kpps", 1)
    report("this one's share of the other's rate", [ours / theirs for ours, theirs in pairs], "", 3)


if __name__ == "__main__":
    main()
