"""Every single failure, of every kind, on real networks with the delays of fibre. It runs in the simulator."""

import json
import subprocess
import sys
from argparse import Namespace

from coretree.tools.campaign.single_failures import FAULTS

# Small ones of the Topology Zoo, each with more links than routers.
NETWORKS = """
    Epoch Layer42 Napnet Getnet Netrail Dataxchange Heanet Arpanet19706 Ilan Iinet
    Abilene Compuserve Rhnet Nsfnet Restena Airtel Sprint Gridnet Navigata Spiralight
"""


def run(options: Namespace) -> None:
    """In mode redundant."""
    for name in NETWORKS.split():
        command = [sys.executable, "-m", "coretree", "failures", f"topozoo/{name}", "--fibre", "--mode", "redundant"]
        done = subprocess.run([*command, "--faults", ",".join(FAULTS), "--json"], capture_output=True, text=True)
        failures = json.loads(done.stdout)["failures"]
        lost = sum(bool(each["outage_ms"] or each["bystanders_lost"]) for each in failures)
        doubled, flagged = (sum(bool(each[key]) for each in failures) for key in ("duplicates", "violations"))
        print(f"{name:<18} {len(failures):>4} failures: {lost} lost, {doubled} doubled, {flagged} flagged", flush=True)
