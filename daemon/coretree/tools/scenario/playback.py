"""Plays a scenario's cues on a network, each at its time."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from coretree.tools.scenario.actions import Effect
from coretree.tools.scenario.network import POLL, Network
from coretree.tools.scenario.pauses import CONVERGE_TIMEOUT
from coretree.tools.scenario.queries import Finding
from coretree.tools.scenario.script import Cue

# After the last command, unless more than queries follow it: time to see how the network takes it.
AFTERMATH = 2.0


class Verdict(NamedTuple):
    at: float
    line: int
    text: str
    problem: str | None


class Answer(NamedTuple):
    at: float
    line: int
    text: str
    found: Finding


class _Playback:
    """A pause holds back the lines after it, but not the steps of a `flap` that has begun."""

    def __init__(self, network: Network, answered: Callable[[Answer], None]) -> None:
        self._network, self._answered = network, answered
        self._start = network.now
        self.verdicts: list[Verdict] = []
        # The steps to come of lines that have begun, by time and line.
        self._steps: list[tuple[float, int, int, Effect]] = []
        self._order = count()
        self._paused_until = 0.0
        self._aftermath_ends = 0.0

    def take(self, cues: list[Cue]) -> bool:
        """All the cues of one line. Returns False if it is `end`."""
        first, network = cues[0], self._network
        at, line, text = max(first.at, self._paused_until), first.line, first.text
        self._advance(at, line)
        if first.effect:
            network.note(text)
            for cue in cues:
                assert cue.effect
                due = round(cue.at + at - first.at, 9) if at > first.at else cue.at
                heapq.heappush(self._steps, (due, line, next(self._order), cue.effect))
            self._advance(at, line)
        elif first.look:
            self._answered(Answer(at, line, text, first.look(network)))
        elif first.check:
            self.verdicts.append(Verdict(at, line, text, first.check(network)))
            self._aftermath_ends = 0
        elif first.pause:
            self._pause(at + first.pause.seconds, line)
            if first.pause.converges and (problem := self._converge(line)):
                self.verdicts.append(Verdict(at, line, text, f"after {CONVERGE_TIMEOUT} s, {problem}"))
        else:
            return False
        return True

    def end(self) -> None:
        while self._steps:
            self._take_step()
        self._network.run_until(max(self._aftermath_ends, self._network.now))

    def _advance(self, at: float, line: int) -> None:
        while self._steps and self._steps[0][:2] <= (at, line):
            self._take_step()
        self._network.run_until(self._start + at)

    def _take_step(self) -> None:
        at, _, _, effect = heapq.heappop(self._steps)
        self._network.run_until(self._start + at)
        effect(self._network)
        self._aftermath_ends = self._network.now + AFTERMATH

    def _pause(self, until: float, line: int) -> None:
        self._paused_until = round(until, 9)
        self._advance(self._paused_until, line)
        self._aftermath_ends = 0

    def _converge(self, line: int) -> str | None:
        deadline = self._paused_until + CONVERGE_TIMEOUT
        while (problem := self._network.unconverged()) and self._paused_until < deadline:
            self._pause(self._network.now - self._start + POLL, line)
        return problem


def play(network: Network, cues: list[Cue], answered: Callable[[Answer], None] = lambda answer: None) -> list[Verdict]:
    """Times count from now. A `converge` has a verdict only if it fails."""
    lines: dict[int, list[Cue]] = {}
    for cue in cues:
        lines.setdefault(cue.line, []).append(cue)
    playback = _Playback(network, answered)
    if all(map(playback.take, lines.values())):
        playback.end()
    return playback.verdicts
