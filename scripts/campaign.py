"""Runs random fault schedules in the simulator. Each that breaks a guarantee is shrunk, and written out to replay."""

import argparse
import math
import os
import signal
import sys
import time
from collections import Counter
from itertools import count, islice, takewhile
from pathlib import Path
from threading import Event

from coretree.config.modes import choose_mode
from coretree.errors import CoretreeError
from coretree.tools.batch.parcel import ModeFiles
from coretree.tools.batch.sweep import Where
from coretree.tools.campaign.attempt import LARGE_FROM, Attempt, make_attempt
from coretree.tools.campaign.draw import LARGEST, SMALLEST
from coretree.tools.display.progress import progress, say


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="schedules to run; 300 unless --minutes is given")
    parser.add_argument("--minutes", type=float, help="stop after about this long")
    parser.add_argument("--jobs", type=int, help="processes to use; one per core by default")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--mode", action="append", help="only this mode; FILE.py:Class for your own")
    parser.add_argument("--largest", type=int, default=LARGEST, choices=range(SMALLEST, LARGEST + 1), metavar="ROUTERS")
    parser.add_argument("--out", type=Path, default=Path("violations"), help="where failing schedules are written")
    parser.add_argument("--no-shrink", action="store_true", help="write them as they were drawn")
    options = parser.parse_args()
    try:
        chosen = [choose_mode(mode, Path()) for mode in options.mode or ()]
    except ValueError as error:
        parser.error(f"--mode: {error}")
    options.mode_files = ModeFiles.of([mode.file for mode in chosen])
    options.mode = [mode.file or mode.name for mode in chosen]
    options.count = options.count or (None if options.minutes else 300)
    return options


def main() -> int:
    options, started = parse_options(), time.monotonic()
    seeds, totals = islice(count(options.first), options.count), Counter[str]()

    def minutes() -> float:
        return (time.monotonic() - started) / 60

    def wind_down(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        say("Finishing the schedules that have begun; Ctrl-C again stops at once")

    interrupted = Event()
    signal.signal(signal.SIGINT, wind_down)
    in_time = takewhile(lambda _: not interrupted.is_set() and minutes() < (options.minutes or math.inf), seeds)
    attempts = (
        (seed, Attempt(seed, options.mode, options.mode_files, options.largest, not options.no_shrink))
        for seed in in_time
    )
    try:
        with Where(options.jobs, options.scheduler).pool() as pool:
            for seed, (share, violations, schedule) in progress(
                pool.results(make_attempt, attempts), "schedules", options.count
            ):
                totals += share
                if violations:
                    print(f"seed {seed}:", *violations[:3], schedule.write(options.out), sep="\n  ", flush=True)
    except KeyboardInterrupt:
        pass
    except CoretreeError as error:
        print(f"campaign: {error}, after {totals['schedules']} schedules", file=sys.stderr)
        return error.exit_status
    spent = "" if options.scheduler else f", and {os.times().children_user / 60:.1f} of processor time"
    print(
        f"{totals['schedules']} schedules, {totals['large']} of them on {LARGE_FROM} routers or more; "
        f"{totals['changes']} table changes and {totals['packets']} delivered packets checked; "
        f"{totals['failed']} with violations; {minutes():.1f} minutes{spent}"
    )
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
