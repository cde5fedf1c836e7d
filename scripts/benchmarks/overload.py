"""Loss and delay on overloaded links: each shipped scenario of that kind, in a lab and in the simulator."""

from argparse import Namespace
from collections import defaultdict
from pathlib import Path

from benchmarks.common import quiet_lab, report
from coretree.sim import Sim
from coretree.tools.scenario import run as scenario
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.script import parse_script

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
TOPOLOGY = CONFIGS / "topologies/slow-links.toml"

# By what was measured, its unit, and the world.
Figures = dict[tuple[str, str, str], list[float]]


def _play(network: Network, script: Path, figures: Figures) -> None:
    outcome = scenario.run(network, parse_script(script.read_text(), network.topology))
    for each in outcome.deliveries:
        flow = f"{each.sender} to {each.receiver}, {each.group}"
        figures[f"{flow}: lost", "%", network.world].append(100 * each.lost / each.sent)
        figures[f"{flow}: median delay", "ms", network.world].append(each.delay_ms or 0)
    lost = sum(line.kind == "neighbor_down" for line in outcome.timeline)
    figures["neighbours lost", "", network.world].append(lost)


def run(options: Namespace) -> None:
    for script in sorted(CONFIGS.glob("scenarios/overload-*.txt")):
        figures: Figures = defaultdict(list)
        for seed in range(1, options.runs + 1):
            with quiet_lab(TOPOLOGY) as lab:
                _play(lab.network, script, figures)
            _play(Sim(TOPOLOGY, seed=seed, record=False).network, script, figures)
        print(script.name)
        for (what, unit, world), values in sorted(figures.items()):
            report(f"  {what}, {world}", values, unit, 1)
