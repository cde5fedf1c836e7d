import json
from argparse import Namespace
from pathlib import Path

from coretree.cli.common import output_path
from coretree.cli.lab import running_lab
from coretree.inputs.toml import Section
from coretree.protocol.common.settings import Settings
from coretree.tools.display.outcome import cores_text, deliveries_table, timeline_table
from coretree.tools.display.progress import say
from coretree.tools.display.state import render
from coretree.tools.display.table import verdict
from coretree.tools.scenario import run as scenario
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.expectations import parse_expectation
from coretree.tools.scenario.playback import Verdict
from coretree.tools.topology.generators import example
from coretree.tools.topology.layout import lay_out

GROUPS = ORDINARY, REDUNDANT = "239.1.1.1", "239.9.1.1"
SETTINGS = {"group": [{"range": "239.9.0.0/16", "mode": "redundant"}]}
RECEIVING = [f"receives hF hG {group}" for group in GROUPS]
# Each step: what to do, what to wait for, and how long to let the stream run on.
STEPS: tuple[tuple[list[str], list[str], float], ...] = (
    ([f"stream hA {group} rate=200" for group in GROUPS], RECEIVING, 0.5),
    (["kill E"], ["core C", *RECEIVING], 0.5),
)
# On an overloaded machine a death takes 7 s to notice, and settling may take half a minute.
PATIENCE = 40


def _play(driver: Driver) -> scenario.Outcome:
    network = driver.network
    # On a slow machine, starting up makes routers ask for patience. That is not what the demo measures.
    network.wait_for(
        lambda: all(row["hello_ms"] == Settings().hello_ms for row in driver.show("C", "neighbors")), PATIENCE
    )
    network.mark_start()
    outcome = scenario.Outcome(network, network.start)
    driver.do(*(f"join hF hG {group}" for group in GROUPS))
    # What was sent before the joins had arrived would be blamed on the core's death.
    network.wait_for(
        lambda: all(driver.trace("hA", host, group).arrives for host in ("hF", "hG") for group in GROUPS), PATIENCE
    )
    for commands, expectations, pause in STEPS:
        driver.do(*commands)
        for expectation in expectations:
            check = parse_expectation(network.topology, expectation.split())
            problem = network.problem_after(check, PATIENCE)
            at = round(network.now - outcome.converged_in, 3)
            outcome.verdicts.append(Verdict(at, len(outcome.verdicts) + 1, f"expect {expectation}", problem))
        driver.wait(pause)
    return scenario.finish(outcome)


def run(arguments: Namespace) -> int:
    topology = lay_out(example(), [(Section(SETTINGS, "demo"), Path())])
    tell = say if arguments.json else lambda text: print(text, flush=True)
    with running_lab(topology, output_path(arguments.report), arguments.capture) as network:
        tell(f"\nThe routers have ranked themselves by pseudo-diameter, {network.now:.1f} s after starting:\n")
        tell(render("cores", Driver(network).show("A", "cores"), {}))
        tell(f"\nA's host streams two groups to F's and G's: {ORDINARY} on one tree, and {REDUNDANT} on two.")
        tell("Then core E is killed, and says nothing to its neighbours.\n")
        outcome = _play(Driver(network))
        outage_ms = max((each.longest_outage_ms for each in outcome.deliveries if each.group == ORDINARY), default=0)
        redundant = [each for each in outcome.deliveries if each.group == REDUNDANT]
        lost, doubled = sum(each.lost for each in redundant), sum(each.duplicated for each in redundant)
        recovered = outcome.ok and all(delivery.recovered for delivery in outcome.deliveries)
        if arguments.json:
            print(
                json.dumps(
                    {**outcome.as_json(), "ok": recovered, "outage_ms": outage_ms, "redundant_lost": lost}, indent=2
                )
            )
        else:
            problems = "; ".join(f"{each.text}: {each.problem}" for each in outcome.verdicts if each.problem)
            results = (
                f"Delivery recovered after an outage of {outage_ms:.0f} ms on one tree. "
                f"On two, {lost} packets were lost and {doubled} doubled."
            )
            ending = results if recovered else f"FAILED {problems}"
            parts = (timeline_table(outcome.timeline), deliveries_table(outcome.deliveries), cores_text(outcome))
            print(*parts, verdict(recovered, ending), sep="\n\n")
    return 0 if recovered else 1
