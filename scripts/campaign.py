"""Runs random fault schedules in the simulator. Each that breaks a guarantee is shrunk, and written out to replay."""

import argparse
import os
import signal
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from itertools import count, islice
from pathlib import Path
from threading import Event

from tqdm import tqdm

from coretree.config.modes import choose_mode
from coretree.errors import InputError
from coretree.tools.campaign.draw import LARGEST, random_schedule
from coretree.tools.campaign.shrink import shrink

LARGE_FROM = 15


def run(options: argparse.Namespace, seed: int) -> tuple[Counter[str], str]:
    """The schedule's share of the totals, and its report if it failed."""
    schedule = random_schedule(seed, options.mode, options.largest)
    totals = Counter(schedules=1, large=len(schedule.topology["router"]) >= LARGE_FROM)
    try:
        violations, totals["changes"], totals["packets"] = schedule.run()
        if violations and not options.no_shrink:
            schedule = shrink(schedule, violations[0])
            violations = schedule.run().violations
    except InputError as error:
        violations = [str(error)]
    except Exception:
        violations = [traceback.format_exc()]
    if not violations:
        return totals, ""
    return totals + Counter(failed=1), "\n  ".join([f"seed {seed}:", *violations[:3], schedule.write(options.out)])


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="schedules to run; 300 unless --minutes is given")
    parser.add_argument("--minutes", type=float, help="stop after about this long")
    parser.add_argument("--jobs", type=int, help="processes to use; one per core by default")
    parser.add_argument("--mode", action="append", help="only this mode; FILE.py:Class for your own")
    parser.add_argument("--largest", type=int, default=LARGEST, choices=range(3, LARGEST + 1), metavar="ROUTERS")
    parser.add_argument("--out", type=Path, default=Path("violations"), help="where failing schedules are written")
    parser.add_argument("--no-shrink", action="store_true", help="write them as they were drawn")
    options = parser.parse_args()
    try:
        chosen = [choose_mode(mode, Path()) for mode in options.mode or ()]
    except ValueError as error:
        parser.error(f"--mode: {error}")
    options.mode = [mode.file or mode.name for mode in chosen]
    options.count = options.count or (None if options.minutes else 300)
    return options


def main() -> int:
    options, started = parse_options(), time.monotonic()
    seeds, totals = islice(count(options.first), options.count), Counter[str]()

    def minutes() -> float:
        return (time.monotonic() - started) / 60

    # Ctrl-C lets the schedules that have begun finish, and gives the totals.
    interrupted = Event()
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    jobs = options.jobs or os.cpu_count() or 1
    with ProcessPoolExecutor(jobs) as pool, tqdm(total=options.count, disable=None) as bar:
        running: set[Future[tuple[Counter[str], str]]] = set()
        while True:
            is_over = interrupted.is_set() or (options.minutes and minutes() >= options.minutes)
            room = 0 if is_over else jobs - len(running)
            running |= {pool.submit(run, options, seed) for seed in islice(seeds, room)}
            if not running:
                break
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for share, report in (future.result() for future in finished):
                totals += share
                bar.update()
                if report:
                    print(report, flush=True)
    print(
        f"{totals['schedules']} schedules, {totals['large']} of them on {LARGE_FROM} routers or more; "
        f"{totals['changes']} table changes and {totals['packets']} delivered packets checked; "
        f"{totals['failed']} with violations; {minutes():.1f} minutes, "
        f"and {os.times().children_user / 60:.1f} of processor time"
    )
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
