"""`sim --prompt`, from the greeting to the exit status."""

import contextlib
import json
import sys
from collections.abc import Callable

from coretree.errors import CoretreeError, InputError
from coretree.tools.display.outcome import greeting, violation_lines
from coretree.tools.display.progress import say
from coretree.tools.prompt.commands import play_from_now
from coretree.tools.prompt.simulated import SimPrompt
from coretree.tools.scenario.script import Cue
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import conclude


def _status_of_lines(prompt: SimPrompt) -> int:
    """The worst, and says which line earned it. An error that is no CoretreeError is a mistake in the line."""
    failures = [
        (error.exit_status if isinstance(error, CoretreeError) else InputError.exit_status, f"line {line}: {error}")
        for line, error in prompt.errors
    ]
    failures += [
        (1, f"line {line}: {text}: {problem}") for _, line, text, problem in prompt.outcome.verdicts if problem
    ]
    if not failures:
        return 0
    status, text = max(failures, key=lambda failure: failure[0])
    say(f"coretree: {text}")
    return status


def run_prompt(simulation: Simulation, cues: list[Cue] | None, as_json: bool, ended: Callable[[], None]) -> int:
    """The network must have converged. `ended` is called before it is left to settle."""
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        prompt = SimPrompt(simulation)
        say(greeting(simulation))
        say("The clock stands still until you let time pass, as with `wait 1` or `converge`.")
        if cues:
            print(play_from_now(prompt.outcome, cues))
        prompt.converse()
        outcome = conclude(simulation, prompt.outcome, ended)
        if untold := outcome.violations[prompt.violations_told :]:
            print(violation_lines(untold), flush=True)
    if not outcome.violations:
        say("The checker found no guarantee broken.")
    # At a terminal, the user has seen each mistake and gone on.
    status = max(0 if prompt.isatty() else _status_of_lines(prompt), int(bool(outcome.violations)))
    if as_json:
        print(json.dumps({**outcome.as_json(), "ok": outcome.ok and not status}, indent=2))
    return status
