"""How true a lab's link delays are, by netem or without it."""

import tempfile
from argparse import Namespace
from pathlib import Path
from statistics import quantiles

from benchmarks.common import quiet_lab, report

LINE = 'link = [{ between = ["A", "B"], delay_ms = 30 }, { between = ["B", "C"], delay_ms = 20 }]'


def run(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as directory:
        (topology := Path(directory, "line.toml")).write_text(LINE)
        with quiet_lab(topology) as lab:
            lab.do("join hC")
            lab.wait(1)
            for rate in (100, 10_000):
                lab.do(f"stream hA rate={rate} for={options.runs}")
                lab.wait(options.runs + 1)
                stream = lab.network.traffic.streams[-1]
                delays = [(at - stream.sent_at[n]) * 1000 for each in stream.arrivals.values() for n, at in each]
                report(f"50 ms of links, at {rate} packets a second", delays, "ms", 1)
                report("  99th percentile", quantiles(delays, n=100)[-1:], "ms", 1)
                report("  lost", [len(stream.sent_at) - len(delays)], "")
