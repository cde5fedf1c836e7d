"""What the commands that run a network share."""

import json
import os
from argparse import Namespace
from pathlib import Path

from coretree.config.modes import ModeChoice, choose_mode
from coretree.errors import InputError
from coretree.inputs.toml import Section, load_toml, parse_toml
from coretree.protocol.common.settings import QOS_MODE
from coretree.tools.batch.sweep import Where
from coretree.tools.display.outcome import outcome_text
from coretree.tools.display.progress import warn
from coretree.tools.scenario.run import Outcome
from coretree.tools.scenario.script import Cue, load_script
from coretree.tools.topology.blueprint import FIBRE_MS_PER_COST, Blueprint
from coretree.tools.topology.formats.source import Reading
from coretree.tools.topology.layout import Overrides, lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.tools.topology.model import Topology


def _setting(text: str) -> Section:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set hello_ms=20")
    # A shell has already eaten the quotes around a word.
    for literal in (value, json.dumps(value)):
        try:
            return parse_toml(f"{key} = {literal}", "--set")
        except InputError:
            if value.startswith(("[{", "{")):
                raise InputError(f"--set {text}: that is not TOML: in a table, put text in double quotes") from None
    raise InputError(f"--set {text}: {key!r} is not a key")


def overrides_from(arguments: Namespace) -> Overrides:
    layers = [(load_toml(Path(arguments.config)), Path(arguments.config).parent)] if arguments.config else []
    together: dict[str, object] = {}
    # One layer, because some keys only make sense together; a table's keys add up.
    for key, value in (item for text in arguments.set for item in _setting(text).values.items()):
        earlier = together.get(key)
        together[key] = earlier | value if isinstance(earlier, dict) and isinstance(value, dict) else value
    return [*layers, (Section(together, "--set"), Path())]


def mode_from(option: str, text: str) -> ModeChoice:
    try:
        return choose_mode(text, Path())
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def reading_from(arguments: Namespace) -> Reading:
    return Reading(arguments.format, arguments.scale, arguments.directed)


def blueprint_from(arguments: Namespace, name: str, seed: int) -> Blueprint:
    ms_per_cost = FIBRE_MS_PER_COST if arguments.fibre else arguments.delay_from_cost
    return load_blueprint(name, seed, reading_from(arguments), ms_per_cost)


def where_from(arguments: Namespace) -> Where:
    return Where(arguments.jobs, arguments.scheduler, output_path(arguments.keep))


def topology_from(arguments: Namespace) -> Topology:
    topology = lay_out(blueprint_from(arguments, arguments.topology, arguments.seed), overrides_from(arguments))
    for warning in topology.blueprint.warnings:
        warn(warning)
    topology.use_ip(getattr(arguments, "ip", "4"))
    if getattr(arguments, "mode", None) is not None:
        mode = mode_from("--mode", arguments.mode)
        if topology.has_rates and mode.name != QOS_MODE:
            warn(f"--mode {mode.name}: rate_mbps is left out, since only mode {QOS_MODE} reserves a rate")
        topology.use_mode(mode)
    return topology


def scenario_from(arguments: Namespace, topology: Topology) -> list[Cue] | None:
    return load_script(Path(arguments.scenario), topology, warn) if arguments.scenario else None


def output_path(name: str | None) -> Path | None:
    """Checked before the run, so that its result is not lost at the end."""
    if name is None:
        return None
    path = Path(name)
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"{path}: cannot write there: name a file in a directory that exists")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot write there: permission denied")
    return path


def print_outcome(outcome: Outcome, as_json: bool) -> int:
    print(json.dumps(outcome.as_json(), indent=2) if as_json else outcome_text(outcome))
    return 0 if outcome.ok else 1
