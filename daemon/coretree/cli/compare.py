import json
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from coretree.cli.common import blueprint_from, mode_from, output_path, overrides_from, where_from
from coretree.cli.parser import command_line
from coretree.config.modes import ModeChoice, choose_mode, mode_names
from coretree.errors import CoretreeError, InputError, printable
from coretree.inputs.text import MAX_FILE_BYTES
from coretree.inputs.words import choose, folded
from coretree.protocol.common.journal import abridged
from coretree.protocol.common.settings import PLACEMENTS
from coretree.tools.batch.sweep import sweep
from coretree.tools.compare.caveats import caveats_of_plan, caveats_of_results
from coretree.tools.compare.figures import COLUMNS
from coretree.tools.compare.measure import measure
from coretree.tools.compare.output import Comparison, row_of
from coretree.tools.compare.study import Planned, Study, workloads_text
from coretree.tools.compare.summary import pool_runs
from coretree.tools.compare.workload_file import DRAWN_BY, LATEST_CHANGE, WorkloadEntry, load_workloads
from coretree.tools.display.progress import say, warn
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.load import is_generated, matching


def _metrics(text: str) -> list[str]:
    """By their keys, or by their headings in the tables."""
    by_heading = {folded(column.heading): key for key, column in COLUMNS.items()}
    try:
        keys = [by_heading.get(folded(word)) or choose(word, COLUMNS, "figure") for word in text.split(",")]
    except ValueError as error:
        raise InputError(f"--metrics: {error} The keys are: {', '.join(COLUMNS)}.") from None
    return list(dict.fromkeys(keys))


def _plotter(arguments: Namespace) -> Callable[[Comparison], None] | None:
    if not (path := output_path(arguments.plot)):
        if arguments.metrics or arguments.plot_as != "means":
            raise InputError("--metrics and --plot-as choose what --plot draws: add --plot FILE.png")
        return None
    try:
        from coretree.tools.compare import plot
    except ImportError:
        raise CoretreeError("--plot needs matplotlib: install it with `pip install matplotlib`") from None
    if path.suffix.lower() not in plot.FORMATS:
        raise InputError(f"--plot {path}: the name should end in {', '.join(plot.FORMATS)}")
    columns = _metrics(arguments.metrics) if arguments.metrics else None
    return partial(plot.plot, path=path, columns=columns, kind=arguments.plot_as)


def _every_mode() -> list[ModeChoice]:
    modes = []
    for name in mode_names():
        try:
            modes.append(choose_mode(name, Path()))
        except ValueError as error:
            warn(f"{error}; it is left out")
    return modes


def _networks(arguments: Namespace) -> dict[str, Callable[[int], Blueprint]]:
    every = [name for pattern in arguments.topology for name in matching(pattern)]
    # One network under two names would pass for two samples.
    names = {os.path.realpath(name) if os.path.exists(name) else folded(name): name for name in every}.values()
    read = {name: blueprint_from(arguments, name, arguments.seed) for name in names}
    kept = {
        name: each for name, each in read.items() if arguments.routers is None or len(each.routers) in arguments.routers
    }
    if not kept:
        sizes = sorted(len(each.routers) for each in read.values())
        raise InputError(f"--routers: no network is of that size; these have from {sizes[0]} to {sizes[-1]} routers")
    for warning in dict.fromkeys(warning for each in kept.values() for warning in each.warnings):
        warn(warning)

    def with_seed(name: str, seed: int) -> Blueprint:
        return blueprint_from(arguments, name, seed) if is_generated(name) else kept[name]

    labels = Counter(each.name for each in kept.values())
    return {
        each.name if labels[each.name] == 1 else printable(name): partial(with_seed, name)
        for name, each in kept.items()
    }


def _entries(arguments: Namespace) -> list[WorkloadEntry]:
    if not arguments.workload:
        if max(arguments.churn) * arguments.churn_every > LATEST_CHANGE / 10:
            raise InputError(f"--churn times --churn-every may be at most {LATEST_CHANGE // 10} s")
        return []
    defaults = command_line().parse_args(["compare", "example"])
    for key in (*DRAWN_BY, "churn_every"):
        if getattr(arguments, key) != getattr(defaults, key):
            raise InputError(f"--{key.replace('_', '-')} draws workloads, and --workload reads them: give only one")
    return load_workloads(Path(arguments.workload))


def _plan(arguments: Namespace) -> list[Planned]:
    modes = [mode_from("--modes", word) for word in arguments.modes.split(",")] if arguments.modes else _every_mode()
    try:
        placements = [choose(word, PLACEMENTS, "placement") for word in (arguments.placements or "").split(",") if word]
    except ValueError as error:
        raise InputError(f"--placements: {error}") from None
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    if -1 in seeds and 1 in seeds:
        raise InputError("--seed: seeds such as -1 and 1 give the same workload, so start from 0 or more")
    study = Study(
        _networks(arguments),
        overrides_from(arguments),
        seeds,
        list(dict.fromkeys(modes)),
        {key: getattr(arguments, key) for key in DRAWN_BY},
        entries := _entries(arguments),
        arguments.cores or [None],
        list(dict.fromkeys(placements)) or [None],
        {
            "churn_every": arguments.churn_every,
            "bounds_for": arguments.bounds_for,
            "kills_a_core": not arguments.no_failure,
        },
    )
    planned = study.plan()
    used = {folded(name) for name in study.networks}
    if unused := {each.topology: None for each in entries if each.topology and folded(each.topology) not in used}:
        warn(f"{arguments.workload}: the workloads of {abridged(list(unused))} are left out: no such network was given")
    for caveat in caveats_of_plan(planned):
        warn(caveat)
    return planned


def _export(planned: list[Planned], arguments: Namespace) -> None:
    if path := output_path(arguments.export_workloads):
        read = (arguments.workload, arguments.keep, arguments.config, *arguments.topology)
        if any(name and os.path.realpath(name) == os.path.realpath(path) for name in read):
            raise InputError(f"--export-workloads {path}: this command reads that file: name another")
        try:
            size = path.write_bytes(workloads_text(planned).encode())
        except OSError as error:
            raise CoretreeError(f"{path}: cannot write it: {error.strerror}") from None
        say(f"Wrote {path}")
        if size > MAX_FILE_BYTES:
            warn(f"{path} is too large for --workload to read: export fewer workloads at a time")


def _print(comparison: Comparison, arguments: Namespace) -> None:
    if arguments.csv:
        print(comparison.as_csv(), end="", flush=True)
    else:
        print(json.dumps(comparison.as_json(), indent=2) if arguments.json else comparison.as_text(), flush=True)


def run(arguments: Namespace) -> int:
    draw, planned = _plotter(arguments), _plan(arguments)
    _export(planned, arguments)
    with sweep(measure, [each.run for each in planned], where_from(arguments)) as results:
        rows = [row_of(result, each.labels) for each, result in zip(planned, results, strict=True)]
        for caveat in caveats_of_results(planned, rows):
            warn(caveat)
        pools = list(pool_runs(planned, rows, arguments.each))
        delays_from = "fibre" if arguments.fibre else "cost" if arguments.delay_from_cost else None
        comparison = Comparison(rows, pools, arguments.each, arguments.bounds_for, delays_from)
        try:
            _print(comparison, arguments)
        finally:  # a reader such as `head` may have gone
            if draw and comparison.pools:
                draw(comparison)
                say(f"Wrote {arguments.plot}")
    return 1 if any(row["error"] for row in rows) else 0
