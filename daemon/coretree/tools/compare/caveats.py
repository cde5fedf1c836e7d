"""What a reader must know before trusting a comparison's figures."""

from collections.abc import Iterator

from coretree.inputs.words import counted
from coretree.protocol.common.journal import abridged
from coretree.tools.compare.bounds import has_own_delays
from coretree.tools.compare.study import Planned
from coretree.tools.compare.summary import Row, is_mode_at_fault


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


def caveats(planned: list[Planned], rows: list[Row]) -> list[str]:
    return [*_failures(rows), *_hopeless_bounds(rows), *_released_results(planned, rows)]
