"""What a reader must know before trusting a comparison's figures."""

from collections.abc import Iterator

from coretree.inputs.words import counted
from coretree.protocol.common.journal import abridged
from coretree.protocol.common.settings import QOS_MODE
from coretree.tools.compare.bounds import has_own_delays
from coretree.tools.compare.measure import Run
from coretree.tools.compare.study import Planned
from coretree.tools.compare.summary import Row, is_mode_at_fault


def _short_of_hosts(planned: list[Planned]) -> Iterator[str]:
    rows = [each.labels for each in planned]
    is_sweep = len({(row["topology"], row["members"], row["senders"]) for row in rows}) > 1
    small = {row["topology"]: None for row in rows if max(row["members"], row["senders"]) > row["hosts"]}
    if small and is_sweep:
        yield f"{abridged(list(small))}: too few hosts for that many members or senders, so all of them take part"


def _misses_every_rate(run: Run) -> bool:
    rated = [settings for settings in run.network.settings if settings.has_rates]
    if not rated or run.mode.name != QOS_MODE:
        return False
    groups = run.workload(run.network.unpack()).groups
    return not any(settings.rate_kbps(group.address) for settings in rated for group in groups)


def _unused_rates(planned: list[Planned]) -> Iterator[str]:
    if names := {each.labels["topology"]: None for each in planned if _misses_every_rate(each.run)}:
        yield (
            f"{abridged(list(names))}: a workload has no group in a range with rate_mbps, so it reserves nothing: "
            "give the rate to 239.0.0.0/8, from which groups are drawn, or name the groups with --workload"
        )


def _failures(rows: list[Row]) -> Iterator[str]:
    at_fault: dict[str, list[Row]] = {}
    for row in (row for row in rows if row["error"]):
        if is_mode_at_fault(row):
            at_fault.setdefault(row["mode"], []).append(row)
        else:
            yield f"{row['topology']}, seed {row['seed']}, {row['mode']}: {row['error']}; that workload is left out"
    for mode, (first, *others) in at_fault.items():
        runs, where = counted(1 + len(others), "run"), f"{first['topology']}, seed {first['seed']}"
        yield f"mode {mode} fails in {runs}, and is left out. On {where}, {first['error']}"


def _hopeless_bounds(rows: list[Row]) -> Iterator[str]:
    can_meet: dict[str, bool] = {}
    for row in (row for row in rows if row["bounds_asked"]):
        can_meet[row["topology"]] = can_meet.get(row["topology"]) or row["bounds_unmeetable"] < row["bounds_asked"]
    if hopeless := [name for name, can in can_meet.items() if not can]:
        yield (
            f"{abridged(hopeless)}: no delay bound can be met, even by the shortest paths: scale the bounds with "
            "--bounds-for 70, or give the links delays with --fibre"
        )


def _released_results(planned: list[Planned], rows: list[Row]) -> Iterator[str]:
    old = [
        each
        for each, row in zip(planned, rows, strict=True)
        if row["undelivered"] is not None and row["bounds_asked"] is None
    ]
    if old:
        by_cost = any(has_own_delays(each.run.network.unpack()) for each in old)
        yield (
            f"release 1.1.0 measured no link, router or core load in {counted(len(old), 'kept run')}"
            + ", and held the delay bounds against costs rather than delays" * by_cost
            + ": to measure again, give --keep another file"
        )


def caveats_of_plan(planned: list[Planned]) -> list[str]:
    """These are known before the first run, and a study may take hours."""
    return [*_short_of_hosts(planned), *_unused_rates(planned)]


def caveats_of_results(planned: list[Planned], rows: list[Row]) -> list[str]:
    return [*_failures(rows), *_hopeless_bounds(rows), *_released_results(planned, rows)]
