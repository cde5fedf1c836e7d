"""Runs many random fault schedules in the simulator, and reports every broken invariant."""

import argparse
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tqdm import tqdm

from coretree.config.modes import choose_mode
from coretree.errors import InputError
from coretree.tools.sim.campaign import ScheduleResult, random_schedule, run_schedule


def run(modes: list[str] | None, seed: int) -> ScheduleResult:
    try:
        return run_schedule(seed, modes)
    except InputError as error:
        return ScheduleResult([str(error)], 0)
    except Exception:
        return ScheduleResult([traceback.format_exc()], 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--jobs", type=int, help="processes to use; one per core by default")
    parser.add_argument("--mode", action="append", help="only this mode; FILE.py:Class for your own")
    arguments = parser.parse_args()
    try:
        for mode in arguments.mode or ():
            choose_mode(mode, Path())
    except ValueError as error:
        parser.error(f"--mode: {error}")
    seeds = range(arguments.first, arguments.first + arguments.count)
    started, failed, changes = time.monotonic(), 0, 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        verdicts = tqdm(pool.map(partial(run, arguments.mode), seeds, chunksize=10), total=len(seeds), disable=None)
        for seed, verdict in zip(seeds, verdicts, strict=True):
            changes += verdict.changes_checked
            if verdict.violations:
                failed += 1
                print(
                    f"seed {seed}:",
                    *verdict.violations[:3],
                    random_schedule(seed, arguments.mode).script,
                    sep="\n",
                    flush=True,
                )
    minutes = (time.monotonic() - started) / 60
    print(f"{len(seeds)} schedules, {changes} table changes checked, {failed} with violations, {minutes:.1f} minutes")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
