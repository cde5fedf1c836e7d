"""The commands of both prompts, beyond the actions of a scenario."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from coretree.tools.display import outcome as display
from coretree.tools.display.progress import warn
from coretree.tools.display.table import table, verdict
from coretree.tools.scenario.arguments import Arguments, payload_size
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import EXPECTATIONS, read_expectation
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.pauses import CONVERGE_TIMEOUT, PAUSES, Waiting
from coretree.tools.scenario.playback import Answer, Verdict, play
from coretree.tools.scenario.queries import QUERIES, Question
from coretree.tools.scenario.reach import check_reach
from coretree.tools.scenario.run import Outcome
from coretree.tools.scenario.script import Cue, load_script
from coretree.tools.topology.model import RouterNode
from coretree.wire.addresses import IPV6

EXPECT_TIMEOUT = 10
# Reading a command's words gives the work to do, so that a mistake in them starts nothing.
Work = Callable[[], str]


class TypedLine(NamedTuple):
    """A line, and the outcome of the session that it adds to."""

    outcome: Outcome
    number: int
    text: str

    @property
    def network(self) -> Network:
        return self.outcome.network

    def judge(self, problem: str | None) -> None:
        self.outcome.verdicts.append(Verdict(self.network.clock, self.number, self.text, problem))


class Command(NamedTuple):
    read: Callable[[TypedLine, Arguments], Work]
    usage: str
    summary: str


def _query(question: Question, typed: TypedLine, arguments: Arguments) -> Work:
    look, network = question.parse(arguments), typed.network

    def answer() -> str:
        found = look(network)
        typed.outcome.answers.append(Answer(network.clock, typed.number, typed.text, found))
        return display.finding_text(network, found)

    return answer


def _pause(waiting: Waiting, typed: TypedLine, arguments: Arguments) -> Work:
    pause, network = waiting.parse(arguments), typed.network

    def wait() -> str:
        network.wait(pause.seconds)
        if pause.converges:
            Driver(network).converge(CONVERGE_TIMEOUT)
        return f"{'Converged. ' * pause.converges}The time is {network.clock:.10g} s."

    return wait


def _expect(typed: TypedLine, arguments: Arguments) -> Work:
    check = read_expectation(arguments)

    def wait() -> str:
        problem = typed.network.problem_after(check, EXPECT_TIMEOUT)
        typed.judge(problem)
        return verdict(not problem, f"FAILED: {problem}" if problem else "held")

    return wait


def _mcastall(typed: TypedLine, arguments: Arguments) -> Work:
    group = arguments.optional_group()
    size = arguments.option("size", payload_size, 64)

    def check() -> str:
        reach = check_reach(typed.network, group, size)
        typed.judge(reach.summary if reach.failures else None)
        return display.reach_text(reach, each_sender=True)

    return check


def _network(typed: TypedLine, arguments: Arguments) -> Work:
    network = typed.network
    rows = [
        (
            node.name,
            node.key,
            network.daemons[node] if isinstance(node, RouterNode) else None,
            port.interface,
            " ".join(map(str, port.prefixes)) or str(port.speaks_from(IPV6)),
            network.ports[port].cost,
            network.ports[port].condition,
            network.ports[port].mtu,
            f"{network.ports[port].mbps:.10g}" if network.ports[port].mbps else None,
        )
        for node in (*network.topology.routers, *network.topology.hosts)
        for port in node.ports
    ]
    return lambda: table(("name", "node", "daemon", "interface", "address", "cost", "link", "MTU", "Mbit/s"), rows)


def play_from_now(outcome: Outcome, cues: list[Cue]) -> str:
    """Adds a scenario's answers and verdicts to the outcome, and returns them as text."""
    network, began = outcome.network, outcome.network.clock
    answers: list[Answer] = []
    verdicts = play(network, cues, lambda answer: answers.append(answer._replace(at=round(began + answer.at, 6))))
    outcome.answers += answers
    outcome.verdicts += (each._replace(at=round(began + each.at, 6)) for each in verdicts)
    parts = display.answers_text(network, answers), display.verdict_lines(verdicts)
    return "\n\n".join(filter(None, parts)) or "Done."


def _scenario(typed: TypedLine, arguments: Arguments) -> Work:
    cues = load_script(Path(arguments.take("a file")), typed.network.topology, warn)
    return partial(play_from_now, typed.outcome, cues)


COMMANDS = {
    **{name: Command(partial(_query, each), each.usage, each.summary) for name, each in QUERIES.items()},
    "network": Command(_network, "", "names, addresses, costs, faults and limits"),
    "mcastall": Command(_mcastall, "[GROUP] [size=64]", "check multicast between all hosts"),
    **{name: Command(partial(_pause, each), each.usage, each.summary) for name, each in PAUSES.items()},
    "expect": Command(_expect, "WHAT...", "wait for one of: " + ", ".join(EXPECTATIONS)),
    "scenario": Command(_scenario, "FILE", "run a scenario from now"),
}
