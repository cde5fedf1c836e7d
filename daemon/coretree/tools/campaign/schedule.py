"""A schedule: a network and what befalls it, in the forms that `coretree sim` reads."""

import json
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from coretree.errors import CoretreeError, InputError
from coretree.inputs.toml import Section
from coretree.tools.scenario.script import parse_script
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.run import checked_run, converge
from coretree.tools.sim.wires import Noise
from coretree.tools.topology.formats.toml_file import from_section
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.model import Topology

# A script names these files as if they were in the directory KEYS.
KEY_FILES = "first.key", "second.key"


def topology_of(content: dict[str, Any]) -> Topology:
    return lay_out(from_section(Section(content, "campaign"), Path("campaign.toml")))


class ScheduleResult(NamedTuple):
    violations: list[str]
    changes_checked: int
    packets_checked: int


class Schedule(NamedTuple):
    seed: int
    # The content of a topology file, and the lines of a scenario.
    topology: dict[str, Any]
    script: list[str]
    # In percent, percent and ms, as the command's options have it.
    loss: int = 0
    duplicate: int = 0
    jitter: int = 0
    ip: str = "4"

    def run(self) -> ScheduleResult:
        """Raises InputError if the files would be refused."""
        with TemporaryDirectory() as directory:
            return self._run(self._script_with_keys_in(Path(directory)))

    def _script_with_keys_in(self, directory: Path) -> str:
        """Writes the key files that it names."""
        text = "".join(f"{line}\n" for line in self.script)
        for name in (name for name in KEY_FILES if f"KEYS/{name}" in text):
            (directory / name).write_text(f"the campaign's {name}\n")
            text = text.replace(f"KEYS/{name}", f'"{directory / name}"')
        return text

    def _run(self, script: str) -> ScheduleResult:
        topology = topology_of(self.topology)
        topology.use_ip(self.ip)
        cues = parse_script(script, topology)
        simulation = Simulation(topology, self.seed, Noise.from_percent(self.loss, self.duplicate, self.jitter))
        try:
            converge(simulation)
            violations = checked_run(simulation, cues).violations
        except InputError:
            raise
        except CoretreeError as error:
            violations = [str(error)]
        packets = sum(len(arrivals) for stream in simulation.traffic.streams for arrivals in stream.arrivals.values())
        return ScheduleResult(violations, simulation.checker.changes_checked, packets)

    def write(self, directory: Path) -> str:
        """Returns the command that replays it."""
        directory.mkdir(parents=True, exist_ok=True)
        topology, scenario = directory / f"{self.seed}.toml", directory / f"{self.seed}.txt"
        topology.write_text("".join(f"{key} = {_toml(value, top=True)}\n" for key, value in self.topology.items()))
        scenario.write_text(self._script_with_keys_in(directory))
        noise = {"--loss": self.loss, "--duplicate": self.duplicate, "--jitter": self.jitter}
        options = [word for option, value in noise.items() if value for word in (option, value)]
        options += ["--ip", self.ip] if self.ip != "4" else []
        return shlex.join(
            map(str, ["coretree", "sim", topology, "--scenario", scenario, "--seed", self.seed, *options])
        )


def _toml(value: Any, top: bool = False) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list) and top:
        return "[\n" + "".join(f"  {_toml(each)},\n" for each in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
