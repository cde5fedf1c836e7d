"""Runs a scenario, or with none a check of delivery, and gathers the outcome."""

from dataclasses import dataclass, field
from typing import Any

from coretree.tools.scenario.network import LogLine, Network
from coretree.tools.scenario.playback import Answer, Verdict, play
from coretree.tools.scenario.queries import Logged
from coretree.tools.scenario.reach import Reach, check_reach
from coretree.tools.scenario.script import Cue
from coretree.tools.scenario.traffic import Delivery


@dataclass
class Outcome:
    """Times count from the start of the scenario, which is when the network first converged."""

    network: Network
    converged_in: float
    verdicts: list[Verdict] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    reach: Reach | None = None
    violations: list[str] = field(default_factory=list)
    # For each running router at the end: its cores, and its parent in each tree in use.
    final: dict[str, Any] = field(default_factory=dict)
    timeline: list[LogLine] = field(default_factory=list)
    # Sent by the routers that are still running, since each one started.
    control_messages: int = 0
    answers: list[Answer] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        unreached = self.reach is not None and self.reach.failures
        return not (unreached or self.violations or any(verdict.problem for verdict in self.verdicts))

    def as_json(self) -> dict[str, Any]:
        topology = self.network.topology
        return {
            "ok": self.ok,
            "world": self.network.world,
            "topology": {"name": topology.name, "routers": len(topology.routers), "hosts": len(topology.hosts)},
            "converged_s": round(self.converged_in, 3),
            "delivery": self.reach.as_json() if self.reach else None,
            "streams": [delivery.as_json() for delivery in self.deliveries],
            "expectations": [
                {"time_s": at, "line": line, "text": text, "held": not problem, "found": problem}
                for at, line, text, problem in self.verdicts
            ],
            "answers": [
                {"time_s": at, "line": line, "text": text, "answer": found.as_json()}
                for at, line, text, found in self.answers
            ],
            "control_messages": self.control_messages,
            "violations": self.violations,
            "routers": self.final,
            "timeline": Logged(self.timeline).as_json(),
        }


def _final_state(network: Network) -> dict[str, Any]:
    final = {}
    for router in network.topology.routers:
        status, trees = network.ask(router, "status"), network.ask(router, "trees")
        if status and trees is not None:
            parents = {
                f"{tree['kind']}/{network.name_of(tree['root'])}": tree["parent"] and network.name_of(tree["parent"])
                for tree in trees
                if tree["state"] == "in use"
            }
            final[router.name] = {"id": status["id"], "cores": list(map(network.name_of, status["cores"]))}
            final[router.name]["parents"] = dict(sorted(parents.items()))
    return final


def finish(outcome: Outcome) -> Outcome:
    network = outcome.network
    for stream in network.traffic.streams:
        stream.end()
    network.wait(network.traffic.in_flight + network.topology.longest_delay if network.traffic.streams else 0)
    start = outcome.converged_in
    outcome.deliveries = [delivery.counted_from(start) for delivery in network.traffic.deliveries()]
    outcome.final = _final_state(network)
    outcome.control_messages = sum(n for key, n in network.counters().items() if key.startswith("sent_"))
    outcome.timeline = [
        line._replace(time=line.time - start) for line in network.timeline() if line.time >= start and not outcome.reach
    ]
    return outcome


def run(network: Network, cues: list[Cue] | None) -> Outcome:
    """The network must have converged."""
    network.mark_start()
    outcome = Outcome(network, network.start)
    if cues:
        outcome.verdicts = play(network, cues, outcome.answers.append)
    else:
        outcome.reach = check_reach(network)
    return finish(outcome)
