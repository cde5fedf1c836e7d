"""A scenario file: on each line a time, then a command, a query, a pause or an expectation."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from coretree.errors import InputError, printable
from coretree.inputs.text import read_text
from coretree.inputs.words import choose, counted, folded, keyword, listed
from coretree.protocol.common.settings import Settings
from coretree.tools.scenario.actions import ACTIONS, GROWING, Effect, Steps, parse_action
from coretree.tools.scenario.arguments import LONGEST_TIME, Arguments, seconds, split_words
from coretree.tools.scenario.expectations import Check, parse_expectation
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.pauses import PAUSES, Pause
from coretree.tools.scenario.queries import QUERIES, Look
from coretree.tools.topology.model import RouterNode, Topology
from coretree.tools.topology.shared_settings import agreed, declared_by_all, for_router

MOST_LINES, MOST_STEPS = 100_000, 1_000_000
_COMMANDS = [*ACTIONS, *QUERIES, *PAUSES, "expect", "end"]
# A line's number, and its text.
_Typed = tuple[int, str]


class Cue(NamedTuple):
    """It has one of its last four fields, or else it is `end`."""

    at: float
    line: int
    text: str
    effect: Effect | None = None
    check: Check | None = None
    look: Look | None = None
    pause: Pause | None = None


class _Line(NamedTuple):
    """Lines sort in the order in which they run."""

    at: float
    number: int
    text: str
    steps: Steps | None = None
    check: Check | None = None
    look: Look | None = None
    pause: Pause | None = None

    @property
    def is_end(self) -> bool:
        return self.text == "end"

    def cues(self, end: float) -> Iterator[Cue]:
        if not self.steps:
            yield Cue(self.at, self.number, self.text, None, self.check, self.look, self.pause)
        for step in takewhile(lambda step: self.at + step.after <= end, self.steps or ()):
            yield Cue(self.at + step.after, self.number, self.text, step.effect)


class _Begun(NamedTuple):
    """A line of which only the time has been understood."""

    at: float
    number: int
    words: list[str]


class _Command(NamedTuple):
    text: str
    steps: Steps | None = None
    check: Check | None = None
    look: Look | None = None
    pause: Pause | None = None


def _command(topology: Topology, *words: str) -> _Command:
    name, arguments = choose(words[0] if words else "", _COMMANDS, "command"), list(words[1:])
    text = printable(f"{name} {listed(arguments) if name in ACTIONS else ' '.join(arguments)}".strip())
    if name == "end":
        return _Command(name)
    if name == "expect":
        return _Command(text, check=parse_expectation(topology, arguments))
    if query := QUERIES.get(name):
        return _Command(text, look=Arguments(topology, arguments).parse(query.parse, f"{name} {query.usage}"))
    if waiting := PAUSES.get(name):
        return _Command(text, pause=Arguments(topology, arguments).parse(waiting.parse, f"{name} {waiting.usage}"))
    return _Command(text, parse_action(topology, list(words)))


def _on_grown(plan: Topology, *words: str) -> _Command:
    """It is checked against the plan now. When it runs, it is read again to find the network's own nodes."""
    text, steps, check, look, pause = _command(plan, *words)

    def again(network: Network) -> Any:
        return _command(network.topology, *words)

    return _Command(
        text,
        steps and steps.deferred(lambda network: again(network).steps),
        check and (lambda network: again(network).check(network)),
        look and (lambda network: again(network).look(network)),
        pause,
    )


def _timed(words: list[str]) -> tuple[float, list[str]]:
    if len(words) > 1 and words[1].lower() in ("s", "ms"):
        words = [words[0] + words[1], *words[2:]]
    try:
        return seconds(words[0]), words[1:]
    except ValueError as error:
        raise ValueError(f"{error}: a line starts with its time in seconds, and a title or comment with #") from None


@contextmanager
def _on_line(source: str, number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{source}: line {number}: {error}") from None


def _begun(typed: Iterable[_Typed], topology: Topology, source: str) -> Iterator[_Begun]:
    for number, line in typed:
        with _on_line(source, number):
            if words := split_words(line, topology):
                at, words = _timed(words)
                yield _Begun(at, number, words)


def _parsed(typed: Iterable[_Typed], topology: Topology, source: str) -> Iterator[_Line]:
    # A long scenario repeats a few commands. A word in quotes has a type of its own.
    command = lru_cache(MOST_LINES, typed=True)(partial(_command, topology))
    for at, number, words in _begun(typed, topology, source):
        with _on_line(source, number):
            yield _Line(at, number, *command(*words))


def _grows(typed: list[_Typed], topology: Topology, source: str) -> bool:
    likely = _begun((each for each in typed if any(name in folded(each[1]) for name in GROWING)), topology, source)
    with suppress(InputError):  # mistakes are named in the file's order
        return any(words and keyword(words[0]) in GROWING for *_, words in likely)
    return False


def _added_too_late(used: list[str], plan: Topology, later: list[_Begun]) -> ValueError | None:
    unknown = {folded(name) for word in used if not plan.has(name := word.rpartition("=")[2])}
    for at, number, words in later:
        if words[2:] and keyword(words[0]) == "add" and folded(words[2]) in unknown:
            return ValueError(f"{words[2]} does not exist yet: line {number} adds it later, at {at:.10g} s")
    return None


def _parsed_while_growing(typed: list[_Typed], plan: Topology, source: str) -> Iterator[_Line]:
    """In the order in which they run, so that each may name what those before it have added to the plan."""
    command = lru_cache(MOST_LINES, typed=True)(partial(_on_grown, plan))
    begun = sorted(_begun(typed, plan, source))
    for index, (at, number, words) in enumerate(begun):
        with _on_line(source, number):
            try:
                parsed = _Line(at, number, *command(*words))
            except ValueError as error:
                raise _added_too_late(words[1:], plan, begun[index + 1 :]) or error from None
        if parsed.steps and parsed.steps.addition:
            plan.take(parsed.steps.addition)
            command.cache_clear()
        yield parsed


def _end_of(typed: list[_Typed], topology: Topology, source: str) -> _Line | None:
    """Found ahead of the rest, so that a scenario that is too long is refused without reading it all."""
    likely = _parsed((each for each in typed if "end" in folded(each[1].replace('"', ""))), topology, source)
    with suppress(InputError):  # mistakes are named in the file's order
        return min((line for line in likely if line.is_end), default=None)
    return None


def _within_limits(lines: Iterable[_Line], end: _Line | None, source: str) -> Iterator[_Line]:
    count = 0
    for line in lines:
        at, number, steps = line.at, line.number, line.steps
        if steps and not end and at + steps.duration > LONGEST_TIME:
            until = f"{at + steps.duration:.10g} s, and the limit is {LONGEST_TIME} s"
            raise InputError(f"{source}: line {number}: this goes on until {until}: shorten it, or add an `end`")
        if not end or line <= end:
            count += steps.count_within((end.at if end else LONGEST_TIME) - at) if steps else 1
        if count > MOST_STEPS:
            raise InputError(f"{source}: line {number}: with this, the scenario passes the limit of {MOST_STEPS} steps")
        yield line


def _rehearse_settings(lines: list[_Line], routers: list[RouterNode], shared: Settings, source: str) -> None:
    """Whether a `set` is sound depends on those before it."""
    settings = {router: router.settings for router in routers}
    for line in (line for line in lines if line.steps):
        assert line.steps
        with _on_line(source, line.number):
            if line.steps.new_settings:
                settings.update(line.steps.new_settings(settings))
                shared = agreed(shared, settings.values())
            elif line.steps.addition:
                settings.update({router: for_router(shared, router) for router in line.steps.addition.managed})


def _rehearse_pauses(lines: list[_Line], source: str) -> None:
    clock = 0.0
    for line in lines:
        if line.pause and (clock := max(clock, line.at) + line.pause.seconds) > LONGEST_TIME:
            until = f"{clock:.10g} s, and the limit is {LONGEST_TIME} s"
            raise InputError(f"{source}: line {line.number}: this waits until {until}: shorten it")


def _lines(text: str, topology: Topology, source: str) -> tuple[list[_Line], _Line | None]:
    """In the order of their times; and the first `end`."""
    typed = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.lstrip()[:1] not in "#"]
    if len(typed) > MOST_LINES:
        raise InputError(f"{source}: the scenario has {len(typed)} lines, and the limit is {MOST_LINES}")
    end = _end_of(typed, topology, source)
    grows = _grows(typed, topology, source)
    plan = topology.copy() if grows else topology
    routers, shared = plan.managed, declared_by_all(plan)
    parsed = (_parsed_while_growing if grows else _parsed)(typed, plan, source)
    if not (lines := sorted(_within_limits(parsed, end, source))):
        raise InputError(f"{source}: the scenario is empty: write lines such as `0 join hF 239.1.1.1`")
    _rehearse_settings(lines, routers, shared, source)
    _rehearse_pauses(lines, source)
    return lines, end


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
    lines, end = _lines(text, topology, source)
    reached = lines[: lines.index(end) + 1] if end else lines
    if end and (late := [line for line in lines[len(reached) :] if not line.is_end]):
        first = next((line for line in late if line.check), late[0])
        fate = f"is never {'checked' if first.check else 'run'}, since it comes after the `end` of line {end.number}"
        more = f", with {counted(len(late) - 1, 'other line')}" * (len(late) > 1)
        warn(printable(f"{source}: line {first.number}: `{first.text}` {fate}{more}"))
    cues = (cue for line in reached for cue in line.cues(end.at if end else LONGEST_TIME))
    return sorted(cues, key=lambda cue: (cue.at, cue.line))


def load_script(path: Path, topology: Topology, warn: Callable[[str], None] = lambda text: None) -> list[Cue]:
    return parse_script(read_text(path), topology, str(path), warn)
