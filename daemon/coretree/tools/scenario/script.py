"""A scenario file: on each line a time, then a command or an expectation."""

from pathlib import Path
from typing import NamedTuple

from coretree.errors import InputError
from coretree.inputs.text import read_text
from coretree.inputs.words import choose, listed
from coretree.tools.scenario.actions import ACTIONS, Effect, parse_action
from coretree.tools.scenario.arguments import seconds, split_words
from coretree.tools.scenario.expectations import Check, parse_expectation
from coretree.tools.topology.model import Topology


class Cue(NamedTuple):
    at: float
    line: int
    text: str
    effect: Effect | None = None
    check: Check | None = None


def _cues(topology: Topology, number: int, words: list[str]) -> list[Cue]:
    try:
        at = seconds(words[0])
    except ValueError as error:
        raise ValueError(f"{error}: a line starts with its time in seconds, and a title or comment with #") from None
    if len(words) > 1 and words[1].lower() in ("s", "ms"):
        return _cues(topology, number, [words[0] + words[1], *words[2:]])
    command = choose(words[1] if len(words) > 1 else "", [*ACTIONS, "expect", "end"], "command")
    text = f"{command} {listed(words[2:]) if command in ACTIONS else ' '.join(words[2:])}".strip()
    if command == "end":
        return [Cue(at, number, text)]
    if command == "expect":
        return [Cue(at, number, text, check=parse_expectation(topology, words[2:]))]
    return [Cue(at + step.after, number, text, step.effect) for step in parse_action(topology, words[1:])]


def parse_script(text: str, topology: Topology, source: str = "scenario") -> list[Cue]:
    cues = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if words := split_words(line):
                cues += _cues(topology, number, words)
        except ValueError as error:
            raise InputError(f"{source}: line {number}: {error}") from None
    if not cues:
        raise InputError(f"{source}: the scenario is empty: write lines such as `0 join hF 239.1.1.1`")
    return sorted(cues, key=lambda cue: cue.at)


def load_script(path: Path, topology: Topology) -> list[Cue]:
    return parse_script(read_text(path), topology, str(path))
