"""One checked run in the simulator, as `coretree sim` and the campaigns all make it."""

from collections.abc import Callable

from coretree.tools.scenario import run as scenario
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.playback import play
from coretree.tools.scenario.script import Cue
from coretree.tools.sim.checks.settled import SettledNetwork
from coretree.tools.sim.checks.verdict import final_violations
from coretree.tools.sim.network import Simulation

SHORTEST_PATIENCE = 60
# No bound holds while links lose control packets, so a start is then given this many times as long.
NOISY_PATIENCE = 4


def converge(simulation: Simulation) -> None:
    """Raises CoretreeError if the network takes longer than it may."""
    history = simulation.checker.history
    allowed = (history.detection + history.bounds.settling) * (NOISY_PATIENCE if simulation.wires.noisy else 1)
    Driver(simulation).converge(max(SHORTEST_PATIENCE, allowed))


def checked_run(
    simulation: Simulation, cues: list[Cue] | None, ended: Callable[[], None] = lambda: None
) -> scenario.Outcome:
    """The network must have converged. `ended` is called after the scenario, before the network is left to settle."""
    simulation.mark_start()
    if cues is None:
        at_start = SettledNetwork(simulation).problems()
        outcome = scenario.run(simulation, None)
        outcome.violations = simulation.checker.violations + at_start
        return outcome
    outcome = scenario.Outcome(simulation, simulation.now)
    outcome.verdicts = play(simulation, cues, outcome.answers.append)
    return conclude(simulation, outcome, ended)


def conclude(
    simulation: Simulation, outcome: scenario.Outcome, ended: Callable[[], None] = lambda: None
) -> scenario.Outcome:
    """Ends the streams, completes the outcome, and has the checker judge the whole run."""
    running = simulation.traffic.running
    scenario.finish(outcome)
    ended()
    outcome.violations = final_violations(simulation, running)
    return outcome
