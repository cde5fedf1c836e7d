"""Every observation. Each takes a Bench, and returns JSON that should hold in later releases."""

import shutil
from collections.abc import Callable
from typing import NamedTuple

from support.release import capture, commands, daemon, files, kept, python_api
from support.release.builds import is_at_least
from support.release.pins import PINS, Bench


class Observation(NamedTuple):
    observe: Callable
    # Patterns for the inputs that it is given.
    reads: str = ""
    # A marker.
    needs: str | None = None
    # The releases that it was made of.
    since: str = PINS[0].version
    until: str = PINS[-1].version

    @property
    def name(self):
        return self.observe.__name__

    @property
    def pins(self):
        return [pin for pin in PINS if is_at_least(pin.version, self.since) and is_at_least(self.until, pin.version)]

    def inputs_of(self, pin):
        paths = (path for pattern in self.reads.split() for path in sorted(pin.inputs.glob(pattern)))
        return {path.relative_to(pin.inputs): path.read_bytes() for path in paths}

    def pins_by_inputs(self):
        """Releases whose inputs are the same can be held against one run."""
        groups = {}
        for pin in self.pins:
            groups.setdefault(tuple(self.inputs_of(pin).items()), []).append(pin)
        return list(groups.values())

    def make(self, build, pin, directory):
        """Has a build work on a release's inputs, in an empty directory."""
        bench = Bench(build, pin.version, directory / "inputs", directory / "scratch")
        bench.scratch.mkdir()
        bench.inputs.mkdir()
        for name in self.inputs_of(pin):
            (bench.inputs / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(pin.inputs / name, bench.inputs / name)
        return self.observe(bench)


_NETWORKS = "network.* shipped/topologies/*"

OBSERVATIONS = [
    Observation(commands.flags),
    Observation(commands.sim, "unmet.txt shipped/daemon/static-backbone.toml"),
    Observation(commands.sim_options, since="1.1.0"),
    Observation(commands.compare),
    Observation(commands.study, since="1.1.0"),
    Observation(commands.failures, since="1.1.0"),
    Observation(commands.topologies),
    Observation(commands.samples, since="1.1.0"),
    Observation(commands.lab, needs="root"),
    Observation(commands.demo, needs="root"),
    Observation(daemon.checked_configurations, "every-key.toml secret.txt shipped/daemon/*"),
    Observation(daemon.every_key, "every-key.toml secret.txt", needs="root"),
    Observation(files.wiring, _NETWORKS),
    Observation(files.simulated_topologies, _NETWORKS),
    Observation(files.built_topologies, _NETWORKS, needs="root"),
    Observation(files.described_topologies, f"{_NETWORKS} dual-stack.toml graphs/*", since="1.1.0"),
    Observation(files.tables, "tables.json", since="1.1.0"),
    Observation(files.scenarios, "every-command.txt unmet.txt shipped/scenarios/* shipped/topologies/*"),
    Observation(files.dual_stack_scenario, "dual-stack.*", since="1.1.0"),
    Observation(kept.kept_results, "kept.jsonl network.* dual-stack.toml", since="1.1.0"),
    Observation(capture.decode, "lab.pcap"),
    Observation(capture.other_captures, "captures/*", since="1.1.0"),
    Observation(capture.scapy, "lab.pcap printed/inspecting-1.txt"),
    Observation(capture.wireshark, "lab.pcap", needs="tshark"),
    Observation(python_api.signatures),
    Observation(python_api.added_mode, "printed/adding-a-mode-1.txt", until="1.0.0"),
    Observation(python_api.own_modes, "printed/adding-a-mode-1.txt", since="1.1.0"),
    Observation(python_api.lab_calls, "printed/python-api-1.txt", needs="root"),
    Observation(python_api.dual_stack_lab, "dual-stack.toml", needs="root", since="1.1.0"),
    Observation(python_api.plain_mininet, "printed/python-api-2.txt", needs="root"),
    Observation(python_api.pytest_fixture, "printed/README-1.txt", needs="root"),
]
