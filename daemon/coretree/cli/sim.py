import contextlib
import gc
from argparse import Namespace

from coretree.cli.common import output_path, print_outcome, scenario_from, topology_from
from coretree.tools.display.progress import say
from coretree.tools.report.recorder import recording
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import checked_run, converge
from coretree.tools.sim.wires import Noise

SLOW_FROM_ROUTERS = 100


def run(arguments: Namespace) -> int:
    topology = topology_from(arguments)
    cues, report = scenario_from(arguments, topology), output_path(arguments.report)
    if len(topology.routers) >= SLOW_FROM_ROUTERS:
        say(f"Simulating {len(topology.routers)} routers...")
        # Millions of long-lived objects make each pass of the collector slow, and it finds next to nothing.
        gc.disable()
    noise = Noise.from_percent(arguments.loss, arguments.duplicate, arguments.jitter)
    simulation = Simulation(topology, arguments.seed, noise)
    with contextlib.ExitStack() as page:
        try:
            converge(simulation)
        finally:
            simulation.mark_start()
            page.enter_context(recording(simulation, report))
        if arguments.prompt:
            from coretree.cli.sim_prompt import run_prompt

            return run_prompt(simulation, cues, arguments.json, ended=page.close)
        return print_outcome(checked_run(simulation, cues, ended=page.close), arguments.json)
