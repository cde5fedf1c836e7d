import json
from argparse import Namespace

from coretree.cli.common import output_path
from coretree.cli.lab import running_lab
from coretree.protocol.common.settings import Settings
from coretree.tools.display.outcome import cores_text, deliveries_table, timeline_table
from coretree.tools.display.progress import say
from coretree.tools.display.state import render
from coretree.tools.display.table import verdict
from coretree.tools.scenario import run as scenario
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import parse_expectation
from coretree.tools.topology.load import load_topology

# Each step: what to do, what to wait for, and how long to let the stream run on.
STEPS: tuple[tuple[list[str], list[str], float], ...] = (
    (["join hF hG 239.1.1.1"], [], 0.3),
    (["stream hA 239.1.1.1 rate=200"], ["receives hF hG"], 0.5),
    (["kill E"], ["core C", "receives hF hG"], 0.5),
)
PATIENCE = 8


def _play(driver: Driver) -> scenario.Outcome:
    network = driver.network
    # On a slow machine, starting up makes routers ask for patience. That is not what the demo measures.
    network.wait_for(
        lambda: all(row["hello_ms"] == Settings().hello_ms for row in driver.show("C", "neighbors")), PATIENCE
    )
    outcome = scenario.Outcome(network, network.now)
    for commands, expectations, pause in STEPS:
        driver.do(*commands)
        for expectation in expectations:
            check = parse_expectation(network.topology, expectation.split())
            problem = network.problem_after(check, PATIENCE)
            at = round(network.now - outcome.converged_in, 3)
            outcome.verdicts.append(scenario.Verdict(at, len(outcome.verdicts) + 1, f"expect {expectation}", problem))
        driver.wait(pause)
    return scenario.finish(outcome)


def run(arguments: Namespace) -> int:
    topology = load_topology("example")
    tell = say if arguments.json else lambda text: print(text, flush=True)
    with running_lab(topology, output_path(arguments.report), arguments.capture) as (network, _):
        tell(f"\nThe routers have ranked themselves by pseudo-diameter, {network.now:.1f} s after starting:\n")
        tell(render("cores", Driver(network).show("A", "cores"), {}))
        tell("\nA's host streams to F's and G's. Then core E is killed, and says nothing to its neighbours.\n")
        outcome = _play(Driver(network))
        outage_ms = max((delivery.longest_outage_ms for delivery in outcome.deliveries), default=0)
        recovered = outcome.ok and all(delivery.recovered for delivery in outcome.deliveries)
        if arguments.json:
            print(json.dumps({**outcome.as_json(), "ok": recovered, "outage_ms": outage_ms}, indent=2))
        else:
            problems = "; ".join(f"{each.text}: {each.problem}" for each in outcome.verdicts if each.problem)
            ending = f"Delivery recovered after an outage of {outage_ms:.0f} ms." if recovered else f"FAILED {problems}"
            parts = (timeline_table(outcome.timeline), deliveries_table(outcome.deliveries), cores_text(outcome))
            print(*parts, verdict(recovered, ending), sep="\n\n")
    return 0 if recovered else 1
