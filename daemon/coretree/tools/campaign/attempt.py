"""One seed of a campaign: its schedule is drawn, run, and shrunk if it breaks a guarantee."""

import traceback
from collections import Counter
from typing import NamedTuple

from coretree.errors import InputError
from coretree.tools.batch.parcel import ModeFiles
from coretree.tools.campaign.draw import random_schedule
from coretree.tools.campaign.schedule import Schedule
from coretree.tools.campaign.shrink import shrink

LARGE_FROM = 15


class Attempt(NamedTuple):
    seed: int
    modes: list[str]
    mode_files: ModeFiles
    largest: int
    is_shrunk: bool


class Finding(NamedTuple):
    # Its share of the campaign's totals.
    totals: Counter[str]
    violations: list[str]
    schedule: Schedule


def make_attempt(attempt: Attempt) -> Finding:
    attempt.mode_files.install()
    schedule = random_schedule(attempt.seed, attempt.modes, attempt.largest)
    totals = Counter(schedules=1, large=len(schedule.topology["router"]) >= LARGE_FROM)
    try:
        violations, totals["changes"], totals["packets"] = schedule.run()
        if violations and attempt.is_shrunk:
            schedule = shrink(schedule, violations[0])
            violations = schedule.run().violations
    except InputError as error:
        violations = [str(error)]
    except Exception:
        violations = [traceback.format_exc()]
    return Finding(totals + Counter(failed=bool(violations)), violations, schedule)
