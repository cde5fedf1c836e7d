import json
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from coretree.cli.common import blueprint_from, mode_from, output_path, overrides_from, where_from
from coretree.config.modes import ModeChoice, choose_mode, mode_names
from coretree.errors import CoretreeError, InputError, printable
from coretree.inputs.words import choose, folded
from coretree.protocol.common.journal import abridged
from coretree.protocol.common.settings import PLACEMENTS
from coretree.tools.batch.sweep import sweep
from coretree.tools.compare.measure import measure
from coretree.tools.compare.output import Comparison
from coretree.tools.compare.study import Planned, Study
from coretree.tools.compare.summary import pool_runs
from coretree.tools.display.progress import say, warn
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.load import is_generated, matching


def _plotter(path: Path) -> Callable[[Comparison, Path], None]:
    try:
        from coretree.tools.compare import plot
    except ImportError:
        raise CoretreeError("--plot needs matplotlib: install it with `pip install matplotlib`") from None
    if path.suffix.lower() not in plot.FORMATS:
        raise InputError(f"--plot {path}: the name should end in {', '.join(plot.FORMATS)}")
    return plot.plot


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


def _plan(arguments: Namespace) -> list[Planned]:
    modes = [mode_from("--modes", word) for word in arguments.modes.split(",")] if arguments.modes else _every_mode()
    try:
        placements = [choose(word, PLACEMENTS, "placement") for word in (arguments.placements or "").split(",") if word]
    except ValueError as error:
        raise InputError(f"--placements: {error}") from None
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    if -1 in seeds and 1 in seeds:
        raise InputError("--seed: seeds such as -1 and 1 give the same workload, so start from 0 or more")
    planned = Study(
        _networks(arguments),
        overrides_from(arguments),
        seeds,
        list(dict.fromkeys(modes)),
        *(arguments.groups, arguments.members, arguments.senders, arguments.cores or [None]),
        list(dict.fromkeys(placements)) or [None],
    ).plan()
    rows = [each.labels for each in planned]
    is_sweep = len({(row["topology"], row["members"], row["senders"]) for row in rows}) > 1
    small = {row["topology"]: None for row in rows if max(row["members"], row["senders"]) > row["hosts"]}
    if small and is_sweep:
        warn(f"{abridged(list(small))}: too few hosts for that many members or senders, so all of them take part")
    return planned


def _print(comparison: Comparison, arguments: Namespace) -> None:
    if arguments.csv:
        print(comparison.as_csv(), end="", flush=True)
    else:
        print(json.dumps(comparison.as_json(), indent=2) if arguments.json else comparison.as_text(), flush=True)


def run(arguments: Namespace) -> int:
    picture = output_path(arguments.plot)
    draw = _plotter(picture) if picture else None
    planned = _plan(arguments)
    with sweep(measure, [each.run for each in planned], where_from(arguments)) as results:
        rows = [result | each.labels for each, result in zip(planned, results, strict=True)]
        for row in (failed := [row for row in rows if "error" in row]):
            warn(f"{row['topology']}, seed {row['seed']}, {row['mode']}: {row['error']}; that workload is left out")
        comparison = Comparison(rows, list(pool_runs(planned, rows, arguments.each)), arguments.each)
        try:
            _print(comparison, arguments)
        finally:  # a reader such as `head` may have gone
            if draw and picture and comparison.pools:
                draw(comparison, picture)
                say(f"Wrote {picture}")
    return 1 if failed else 0
