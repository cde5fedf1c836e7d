import json
from argparse import Namespace

from coretree.cli.common import output_path
from coretree.cli.lab import running_lab
from coretree.display.outcome import cores_text, deliveries_table, timeline_table
from coretree.display.progress import say
from coretree.display.state import render
from coretree.display.table import verdict
from coretree.scenario import run as scenario
from coretree.scenario.driver import Driver
from coretree.scenario.script import parse_script
from coretree.topology.load import load_topology

SCRIPT = """
0    join hF hG 239.1.1.1
0.3  stream hA 239.1.1.1 rate=500
1.8  expect receives hF hG
1.9  kill E
4.5  expect receives hF hG
4.5  expect core C
"""


def run(arguments: Namespace) -> int:
    topology = load_topology("example")
    tell = say if arguments.json else lambda text: print(text, flush=True)
    with running_lab(topology, output_path(arguments.report), arguments.capture) as (network, _):
        tell(
            f"\nThe routers have ranked themselves by pseudo-diameter, {network.now:.1f} s after starting:\n"
        )
        tell(render("cores", Driver(network).show("A", "cores"), {}))
        tell(
            "\nA's host streams to F's and G's. Then core E is killed, and says nothing to its neighbours.\n"
        )
        outcome = scenario.run(network, parse_script(SCRIPT, topology))
        outage_ms = max((delivery.longest_outage_ms for delivery in outcome.deliveries), default=0)
        recovered = outcome.ok and all(delivery.recovered for delivery in outcome.deliveries)
        if arguments.json:
            print(json.dumps({**outcome.as_json(), "ok": recovered, "outage_ms": outage_ms}, indent=2))
        else:
            problems = "; ".join(f"{each.text}: {each.problem}" for each in outcome.verdicts if each.problem)
            ending = (
                f"Delivery recovered after an outage of {outage_ms:.0f} ms."
                if recovered
                else f"FAILED {problems}"
            )
            parts = (
                timeline_table(outcome.timeline),
                deliveries_table(outcome.deliveries),
                cores_text(outcome),
            )
            print(*parts, verdict(recovered, ending), sep="\n\n")
    return 0 if recovered else 1
