"""Finds which of the rules in docs/research/adding-a-mode.md a mode has broken, once its packets go astray."""

from itertools import product

from coretree.inputs.words import counted, listed
from coretree.tools.compare.trees import MeasuredTree, shown_at
from coretree.tools.compare.workload import Session
from coretree.tools.sim.network import Simulation


def _broken_rule(simulation: Simulation, session: Session) -> str | None:
    """Each router checks the other rules by itself. Only a view of them all shows that their answers differ."""
    connectivity, (group, members, senders) = simulation.connectivity(), session
    cores = {host: sorted(shown_at(simulation, host, group)["cores"]) for host in (*senders, *members)}
    for pair in product(senders, members):
        if connectivity.joins(*pair) and cores[pair[0]] != cores[pair[1]]:
            answers = (f"{listed(map(simulation.name_of, cores[host]))} at {host.routers[0].name}" for host in pair)
            rule = "`roots` and `cores` must give the same answer on every router"
            return f"{rule}, but the cores of {group} are {', and '.join(answers)}"
    return None


def _listed_problem(simulation: Simulation) -> str | None:
    problems = ((router, each) for router in simulation.topology.managed for each in simulation.problems(router))
    return next((f"{router.name} says: {problem['text']}" for router, problem in problems), None)


def why_undelivered(simulation: Simulation, sessions: list[Session], trees: list[MeasuredTree]) -> str | None:
    """None if every pair is served, but for members and senders that mode qos was told to refuse."""
    for session, tree in zip(sessions, trees, strict=True):
        refused = sum(
            bool(shown_at(simulation, each, session.address).get("sender_refused")) for each in session.senders
        )
        for member, senders in tree.unserved.items():
            if senders > refused and not shown_at(simulation, member, session.address).get("refused"):
                pairs = counted(sum(each.unserved.total() for each in trees), "pair")
                example = f"{member.name} does not get exactly one copy of {session.address}"
                cause = _broken_rule(simulation, session) or _listed_problem(simulation) or example
                return f"it leaves {pairs} undelivered: {cause}"
    return None
