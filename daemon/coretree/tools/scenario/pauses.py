"""The commands that let time pass, in a scenario or at a prompt."""

from collections.abc import Callable
from typing import NamedTuple

from coretree.tools.scenario.arguments import Arguments, seconds
from coretree.tools.scenario.network import POLL
from coretree.tools.topology.model import Topology

CONVERGE_TIMEOUT = 60


class Pause(NamedTuple):
    seconds: float
    # It then goes on until the routers agree.
    converges: bool = False


class Waiting(NamedTuple):
    parse: Callable[[Arguments], Pause]
    usage: str
    summary: str


def time_to_be_heard(topology: Topology) -> float:
    """Routers look converged until a join that has just been sent reaches them."""
    return POLL + topology.longest_delay


def _wait(arguments: Arguments) -> Pause:
    time = arguments.take("a time")
    unit = next((unit for unit in ("s", "ms") if arguments.take_last_if(unit)), "")
    return Pause(seconds(time + unit))


PAUSES = {
    "wait": Waiting(_wait, "TIME", "let that much time pass, as in `wait 2` or `wait 50ms`"),
    "converge": Waiting(lambda a: Pause(time_to_be_heard(a.topology), True), "", "wait until the routers agree"),
}
