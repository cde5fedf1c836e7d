import csv
import json
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, astuple, fields
from pathlib import Path
from random import Random

from coretree.cli.common import mode_from, output_path, topology_from
from coretree.config.modes import ModeChoice, choose_mode, mode_names
from coretree.errors import CoretreeError, InputError
from coretree.tools.compare.measure import Figures, run_mode, steiner_cost
from coretree.tools.compare.workload import draw_groups, draw_service_classes
from coretree.tools.display.progress import progress, say
from coretree.tools.display.table import table

_HEADINGS = (
    *("mode", "tree cost", "Steiner", "mean delay", "worst", "busiest link", "branches"),
    *("messages", "state", "missed", "undelivered", "killed", "outage ms"),
)


def _plotter(path: Path) -> Callable[[list[Figures], str, Path], None]:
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
            say(f"coretree: warning: {error}; it is left out")
    return modes


def run(arguments: Namespace) -> int:
    modes = [mode_from("--modes", word) for word in arguments.modes.split(",")] if arguments.modes else _every_mode()
    picture = output_path(arguments.plot)
    draw = _plotter(picture) if picture else None
    arguments.set += [f"cores={arguments.cores}"] if arguments.cores else []
    topology, rng = topology_from(arguments), Random(arguments.seed)
    groups = draw_groups(topology, rng, arguments.groups, arguments.members, arguments.senders)
    draw_service_classes(topology, rng)
    steiner = steiner_cost(topology, groups)
    rows = [run_mode(topology, mode, groups, steiner, arguments.seed) for mode in progress(modes, "modes")]
    workload = {
        "groups": len(groups),
        "members": len(groups[0].members),
        "senders": len(groups[0].senders),
        "cores": topology.routers[0].settings.cores,
        "seed": arguments.seed,
    }
    if arguments.json:
        print(json.dumps({"topology": topology.name, "workload": workload, "modes": list(map(asdict, rows))}, indent=2))
    elif arguments.csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows([[f.name for f in fields(Figures)], *map(astuple, rows)])
    else:
        print(f"{topology.name}, {len(topology.routers)} routers;", ", ".join(f"{k} {v}" for k, v in workload.items()))
        print(table(_HEADINGS, map(astuple, rows)))
    if draw and picture:
        draw(rows, topology.name, picture)
        say(f"Wrote {picture}")
    return 0
