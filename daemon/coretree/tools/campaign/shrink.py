"""Makes a failing schedule smaller, for as long as it goes on failing in the same way."""

import re
from collections.abc import Iterator
from typing import Any

from coretree.errors import InputError
from coretree.tools.campaign.schedule import Schedule

MOST_RUNS = 300


def kind_of(violation: str) -> str:
    """Its words, without its names and numbers."""
    return " ".join(re.findall(r"\b[a-z]+\b", violation)[:6])


def shrink(schedule: Schedule, violation: str, most_runs: int = MOST_RUNS) -> Schedule:
    runs, position, since_progress = 0, 0, 0
    # Goes round the candidates until a whole turn brings nothing.
    while runs < most_runs and since_progress < len(candidates := list(_smaller(schedule))):
        position %= len(candidates)
        try:
            fails = kind_of(violation) in map(kind_of, candidates[position].run().violations)
            runs += 1
        except InputError:
            fails = False  # something that is left names what was removed
        if fails:
            schedule, since_progress = candidates[position], 0
        else:
            position, since_progress = position + 1, since_progress + 1
    return schedule


def _smaller(schedule: Schedule) -> Iterator[Schedule]:
    script, topology = schedule.script, schedule.topology
    if schedule.loss or schedule.duplicate or schedule.jitter:
        yield schedule._replace(loss=0, duplicate=0, jitter=0)
    for size in sorted({len(script) // 2, len(script) // 4, 1} - {0}, reverse=True):
        for start in reversed(range(0, len(script), size)):
            yield schedule._replace(script=script[:start] + script[start + size :])
    for router in topology["router"]:
        yield _without_router(schedule, router["name"])
    for table in ("host", "lan", "link"):
        for row in topology[table]:
            yield schedule._replace(topology=topology | {table: [each for each in topology[table] if each is not row]})
    optional = {"link": ("mtu", "mtu_back", "cost_back", "delay_ms"), "router": ("daemon", "service_class")}
    for table, key in ((table, key) for table, keys in optional.items() for key in keys):
        if any(key in row for row in topology[table]):
            yield schedule._replace(topology=topology | {table: [_without(row, key) for row in topology[table]]})
    for key in topology["daemon"]:
        yield schedule._replace(topology=topology | {"daemon": _without(topology["daemon"], key)})


def _without(row: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name != key}


def _without_router(schedule: Schedule, name: str) -> Schedule:
    topology = schedule.topology | {
        "router": [router for router in schedule.topology["router"] if router["name"] != name],
        "link": [link for link in schedule.topology["link"] if name not in link["between"]],
        "lan": [lan | {"routers": [r for r in lan["routers"] if r != name]} for lan in schedule.topology["lan"]],
    }
    return schedule._replace(topology=topology, script=[re.sub(rf" h?{name}\b", "", line) for line in schedule.script])
