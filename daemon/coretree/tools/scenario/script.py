"""A scenario file: on each line a time, then a command or an expectation."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from coretree.errors import InputError, printable
from coretree.inputs.text import read_text
from coretree.inputs.words import choose, counted, listed
from coretree.tools.scenario.actions import ACTIONS, Effect, Steps, parse_action
from coretree.tools.scenario.arguments import LONGEST_TIME, seconds, split_words
from coretree.tools.scenario.expectations import Check, parse_expectation
from coretree.tools.topology.model import Topology

MOST_LINES, MOST_STEPS = 100_000, 1_000_000


class Cue(NamedTuple):
    at: float
    line: int
    text: str
    effect: Effect | None = None
    check: Check | None = None


class _Line(NamedTuple):
    """With neither steps nor a check, it is `end`."""

    at: float
    number: int
    text: str
    steps: Steps | None = None
    check: Check | None = None

    def cues(self, end: float) -> Iterator[Cue]:
        if not self.steps:
            yield Cue(self.at, self.number, self.text, check=self.check)
        for step in takewhile(lambda step: self.at + step.after <= end, self.steps or ()):
            yield Cue(self.at + step.after, self.number, self.text, step.effect)


class _Command(NamedTuple):
    text: str
    steps: Steps | None = None
    check: Check | None = None


def _command(topology: Topology, *words: str) -> _Command:
    name, arguments = choose(words[0] if words else "", [*ACTIONS, "expect", "end"], "command"), list(words[1:])
    text = printable(f"{name} {listed(arguments) if name in ACTIONS else ' '.join(arguments)}".strip())
    if name == "end":
        return _Command(text)
    if name == "expect":
        return _Command(text, check=parse_expectation(topology, arguments))
    return _Command(text, parse_action(topology, list(words)))


def _line(number: int, words: list[str], command: Callable[..., _Command]) -> _Line:
    if len(words) > 1 and words[1].lower() in ("s", "ms"):
        words = [words[0] + words[1], *words[2:]]
    try:
        at = seconds(words[0])
    except ValueError as error:
        raise ValueError(f"{error}: a line starts with its time in seconds, and a title or comment with #") from None
    return _Line(at, number, *command(*words[1:]))


def _lines(text: str, topology: Topology, source: str) -> list[_Line]:
    """In the order of their times."""
    typed = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.lstrip()[:1] not in "#"]
    if len(typed) > MOST_LINES:
        raise InputError(f"{source}: the scenario has {len(typed)} lines, and the limit is {MOST_LINES}")
    # A long scenario repeats a few commands. A word in quotes has a type of its own.
    lines, command = [], lru_cache(MOST_LINES, typed=True)(partial(_command, topology))
    for number, line in typed:
        try:
            if words := split_words(line, topology):
                lines.append(_line(number, words, command))
        except ValueError as error:
            raise InputError(f"{source}: line {number}: {error}") from None
    if not lines:
        raise InputError(f"{source}: the scenario is empty: write lines such as `0 join hF 239.1.1.1`")
    return sorted(lines, key=lambda line: line.at)


def _check_length(lines: list[_Line], end: _Line | None, source: str) -> None:
    count = 0
    for at, number, _, steps, _ in lines:
        if steps and not end and at + steps.duration > LONGEST_TIME:
            until = f"{at + steps.duration:.10g} s, and the limit is {LONGEST_TIME} s"
            raise InputError(f"{source}: line {number}: this goes on until {until}: shorten it, or add an `end`")
        count += steps.count_within((end.at if end else LONGEST_TIME) - at) if steps else 1
        if count > MOST_STEPS:
            raise InputError(f"{source}: line {number}: with this, the scenario passes the limit of {MOST_STEPS} steps")


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A long scenario is millions of objects and no garbage. Searching them would take most of the time."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@_collector_paused()
def parse_script(
    text: str, topology: Topology, source: str = "scenario", warn: Callable[[str], None] = lambda text: None
) -> list[Cue]:
    lines = _lines(text, topology, source)
    end = next((line for line in lines if not line.steps and not line.check), None)
    reached = lines[: lines.index(end) + 1] if end else lines
    _check_length(reached, end, source)
    if end and (late := [line for line in lines[len(reached) :] if line.steps or line.check]):
        first = next((line for line in late if line.check), late[0])
        fate = f"is never {'checked' if first.check else 'run'}, since it comes after the `end` of line {end.number}"
        more = f", with {counted(len(late) - 1, 'other line')}" * (len(late) > 1)
        warn(printable(f"{source}: line {first.number}: `{first.text}` {fate}{more}"))
    cues = (cue for line in reached for cue in line.cues(end.at if end else LONGEST_TIME))
    return sorted(cues, key=lambda cue: (cue.at, cue.line))


def load_script(path: Path, topology: Topology, warn: Callable[[str], None] = lambda text: None) -> list[Cue]:
    return parse_script(read_text(path), topology, str(path), warn)
