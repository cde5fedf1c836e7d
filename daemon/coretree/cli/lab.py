import contextlib
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from coretree.cli.common import output_path, print_outcome, scenario_from, topology_from
from coretree.tools.display.outcome import greeting
from coretree.tools.display.progress import say
from coretree.tools.report.recorder import recording
from coretree.tools.report.server import serving
from coretree.tools.scenario import run as scenario
from coretree.tools.topology.model import Topology
from mininet_topos.network import LabNetwork
from mininet_topos.prompt import Prompt
from mininet_topos.system_tools import search_path


@contextlib.contextmanager
def running_lab(
    topology: Topology, report: Path | None, capture: str | None, web: int | None = None
) -> Iterator[LabNetwork]:
    """Yields a converged lab, and takes it down however the block ends."""
    for ending in (signal.SIGTERM, signal.SIGHUP):
        # Not KeyboardInterrupt, which the prompt takes for Ctrl-C and carries on.
        signal.signal(ending, lambda number, frame: sys.exit(128 + number))
    os.environ["PATH"] = search_path()
    with contextlib.ExitStack() as stack:
        network = stack.enter_context(contextlib.closing(LabNetwork(topology, say)))
        say(f"Starting {topology.name}: {len(topology.routers)} routers, {len(topology.hosts)} hosts")
        network.build(Path(capture) if capture else None)
        recorder = stack.enter_context(recording(network, report, always=web is not None))
        network.start_daemons()
        if recorder and web is not None:
            say(f"Live view: {stack.enter_context(serving(recorder, web))}")
        say("Waiting for the routers to converge")
        network.await_start()
        yield network


def run(arguments: Namespace) -> int:
    topology = topology_from(arguments)
    cues, report = scenario_from(arguments, topology), output_path(arguments.report)
    with running_lab(topology, report, arguments.capture, arguments.web) as network:
        if cues or arguments.json:
            return print_outcome(scenario.run(network, cues), arguments.json)
        say(greeting(network))
        sudo = "sudo " if os.geteuid() == 0 else ""
        say(f"From another terminal: {sudo}coretree exec --lab {network.id} {topology.routers[0].key}")
        Prompt(network)
    return 0
