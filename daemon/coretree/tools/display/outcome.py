"""The outcome of a run, for reading."""

import json
from collections import Counter
from collections.abc import Sequence

from coretree.inputs.words import counted, listed
from coretree.protocol.common.journal import Topic
from coretree.tools.display.state import render, tree_name
from coretree.tools.display.table import BOLD, styled, table, verdict
from coretree.tools.scenario.network import LogLine, Network
from coretree.tools.scenario.playback import Answer, Verdict
from coretree.tools.scenario.queries import Delivered, Finding, ListedProblems, Logged, Shown
from coretree.tools.scenario.reach import Reach
from coretree.tools.scenario.run import Outcome
from coretree.tools.scenario.trace import Hop, Trace
from coretree.tools.scenario.traffic import Delivery

# Routine lines that the JSON keeps and the summary leaves out.
_ROUTINE = {Topic.ADVERT, Topic.INTERFACE, Topic.FORWARDER, Topic.QUERIER, Topic.DAEMON, Topic.SURVEY}
MOST_TIMELINE_ROWS = 60
MOST_LOG_ROWS = 40
MOST_OUTAGES = 4
MOST_REACH_ROWS = 32


def _outages(delivery: Delivery) -> str:
    shown = [
        f"{outage.duration_ms:.0f} ms at {outage.start_s:z.2f} s{'' if outage.recovered else ' (not recovered)'}"
        for outage in delivery.outages[:MOST_OUTAGES]
    ]
    more = len(delivery.outages) - MOST_OUTAGES
    return ", ".join(shown) + (f" and {more} more" if more > 0 else "") or "none"


def deliveries_table(deliveries: Sequence[Delivery]) -> str:
    return table(
        ("sender", "group", "receiver", "sent", "lost", "duplicated", "outages"),
        ((d.sender, d.group, d.receiver, d.sent, d.lost, d.duplicated, _outages(d)) for d in deliveries),
    )


def timeline_table(lines: Sequence[LogLine], everything: bool = False) -> str:
    """Routers that say the same thing at about the same time share a row."""
    rows: list[tuple[LogLine, set[str]]] = []
    latest: dict[str, tuple[LogLine, set[str]]] = {}
    for line in lines:
        if everything or line.kind not in _ROUTINE:
            if line.router and line.text in latest and line.time - latest[line.text][0].time < 0.5:
                latest[line.text][1].add(line.router)
            else:
                rows.append((line, {line.router or ">"}))
                latest[line.text] = rows[-1]
    shown = rows if everything else rows[:MOST_TIMELINE_ROWS]
    text = table(
        ("time", "where", "event"),
        (
            (
                f"{line.time:7.3f}",
                listed(sorted(routers)) if len(routers) < 4 else f"{len(routers)} routers",
                line.text,
            )
            for line, routers in shown
        ),
    )
    return text + (f"\n... and {len(rows) - len(shown)} more; --json has them all" if shown != rows else "")


def reach_text(reach: Reach, each_sender: bool) -> str:
    lines = []
    for sender, row in reach.outcomes.items() if each_sender else ():
        marks = [{"once": host.name, "lost": "X"}.get(found, f"{host.name}(twice)") for host, found in row.items()]
        lines.append(f"{sender.name} -> {' '.join(marks)}")
    for sender, receiver in () if each_sender else reach.failures[:MOST_REACH_ROWS]:
        lines.append(f"{sender.name} -> {receiver.name}: {reach.outcomes[sender][receiver]}")
    return "\n".join([*lines, verdict(not reach.failures, reach.summary)])


def verdict_lines(verdicts: Sequence[Verdict]) -> str:
    return "\n".join(
        verdict(not problem, f"FAILED line {line}: {text}: {problem}" if problem else f"held   line {line}: {text}")
        for _, line, text, problem in verdicts
    )


def problem_line(router: str, text: str) -> str:
    return f"{verdict(False, f'problem at {router}:')} {text}"


def _way_in(hop: Hop) -> str:
    if not hop.bypass:
        return hop.entry.interface
    through = f", through {listed(hop.passed)}" if hop.passed else ""
    return f"{hop.bypass[-1][1].interface}, a bypass of {hop.entry.segment.name}{through}"


def trace_text(network: Network, trace: Trace) -> str:
    names = network.topology.names_by_id
    rows = [
        (count, hop.router.name, _way_in(hop), tree_name(hop.tree, names) if hop.tree else None)
        for count, hop in enumerate(trace.hops, 1)
    ]
    arrives = f"arrives, if sent with a TTL of at least {len(rows) + 1}"
    if trace.is_raised and rows:
        arrives = f"arrives, and {trace.hops[0].router.name} raises its TTL"
    ending = verdict(not trace.cause, f"nothing arrives: {trace.cause}" if trace.cause else arrives)
    others = (
        f"and by {listed(hop.router.name for hop in way)}, on {tree_name(way[-1].tree, names)}"
        + ("" if trace.is_raised else f", with a TTL of at least {len(way) + 1}")
        for way in trace.other_ways
    )
    lines = [ending, *others, *(problem_line(*problem) for problem in trace.problems)]
    return (table(("hop", "router", "in by", "tree"), rows) + "\n" if rows else "") + "\n".join(lines)


def _shown_text(shown: Shown, router: str) -> str:
    if (document := shown.documents[router]) is None:
        return verdict(False, f"the daemon on {router} does not answer")
    if shown.is_raw:
        return json.dumps(document, indent=2)
    return f"On {router}:\n{render(shown.what, document, shown.names)}"


def finding_text(network: Network, found: Finding) -> str:
    match found:
        case Shown():
            return "\n\n".join(_shown_text(found, router) for router in found.documents)
        case ListedProblems():
            lines = (problem_line(router, row["text"]) for router, rows in found.rows.items() for row in rows)
            return "\n".join(lines) or "No problems."
        case Logged():
            headings, *rows = timeline_table(found.lines, everything=True).split("\n")
            return "\n".join([headings, *rows[-MOST_LOG_ROWS:]])
        case Delivered():
            return deliveries_table(found.deliveries) if found.deliveries else "No member has been sent a stream yet."
        case Trace():
            return trace_text(network, found)


def answers_text(network: Network, answers: Sequence[Answer]) -> str:
    return "\n\n".join(
        f"{styled(f'At {at:.3f} s, line {line}: {text}', BOLD)}\n{finding_text(network, found)}"
        for at, line, text, found in answers
    )


def violation_lines(violations: Sequence[str]) -> str:
    return "\n".join(verdict(False, f"VIOLATION {violation}") for violation in violations)


def first_cores(network: Network) -> str:
    """As the first router that answers names them."""
    status = next(filter(None, (network.ask(router, "status") for router in network.topology.routers)), None)
    return listed(map(network.name_of, status["cores"] if status else ())) or "none"


def greeting(network: Network) -> str:
    return f"Converged in {network.now:.1f} s, with the cores {first_cores(network)}. Type `help` for the commands."


def cores_text(outcome: Outcome) -> str:
    views = Counter(listed(router["cores"]) or "none" for router in outcome.final.values())
    return "Cores: " + "; ".join(f"{cores} (named by {counted(count, 'router')})" for cores, count in views.items())


def outcome_text(outcome: Outcome) -> str:
    topology = outcome.network.topology
    parts = [
        f"{topology.name}: {len(topology.routers)} routers converged in {outcome.converged_in:.2f} s",
        timeline_table(outcome.timeline) if outcome.timeline else "",
        answers_text(outcome.network, outcome.answers),
        deliveries_table(outcome.deliveries) if outcome.deliveries else "",
        cores_text(outcome) if outcome.final else "",
        reach_text(outcome.reach, each_sender=False) if outcome.reach else "",
        verdict_lines(outcome.verdicts),
        violation_lines(outcome.violations),
    ]
    return "\n\n".join(filter(None, parts))
