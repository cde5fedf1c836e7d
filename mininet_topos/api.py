"""The lab, for programs and tests."""

import contextlib
import subprocess
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from coretree.errors import CoretreeError
from coretree.tools.api import Workbench, topology_for
from coretree.tools.report.recorder import Recorder
from coretree.tools.scenario.trace import diagnose
from coretree.tools.topology.load import DEFAULT_SEED
from coretree.tools.topology.model import HostNode
from mininet_topos.network import LabNetwork
from mininet_topos.program import Program

Command = str | Sequence[str]


class Lab(Workbench):
    """A converged network in Mininet. `settings` are daemon keys for every router, as in {"hello_ms": 20}.

    `ip` is "4", "dual" or "6". Without `record` there is no report, and the routers are spared a little work.
    """

    network: LabNetwork

    def __init__(
        self,
        topology: str | Path = "example",
        settings: Mapping[str, Any] | None = None,
        seed: int = DEFAULT_SEED,
        ip: str | int = "4",
        record: bool = True,
    ) -> None:
        loaded = topology_for(topology, settings, seed, ip)
        super().__init__(LabNetwork(loaded, lambda notice: warnings.warn(notice, stacklevel=2)))
        self._processes: list[Program] = []
        try:
            self.network.build()
            self._recorder = Recorder(self.network) if record else None
            self.network.start_daemons()
            self.network.await_start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Ends every process in the lab, and removes it."""
        self.network.close()
        for process in self._processes:
            with process:
                process.kill()

    def spawn(self, name: str, command: Command, **options: Any) -> Program:
        """Starts a command on a node; a string goes to the shell. `options` are those of Popen."""
        node = self.network.topology.find(name)
        words = ["sh", "-c", command] if isinstance(command, str) else list(map(str, command))
        if options.pop("shell", False) and not isinstance(command, str):
            words = ["sh", "-c", " ".join(words)]

        def causes() -> list[str]:
            if not isinstance(node, HostNode):
                return []
            return diagnose(self.network, node, self.network.link_local_groups(node))

        self._processes.append(Program(self.network.node(node).pid, words, causes, **options))
        return self._processes[-1]

    def run(self, name: str, command: Command, timeout: float = 60) -> str:
        """Runs a command on a node and returns its output. Raises CoretreeError if it fails."""
        process = self.spawn(name, command)
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.kill()
            raise CoretreeError(f"{command!r} on {name} did not end in {timeout:g} s") from None
        if process.returncode:
            raise CoretreeError(f"{command!r} on {name} exited with {process.returncode}: {(errors or output).strip()}")
        return str(output)

    @contextlib.contextmanager
    def capture(self, one: str, other: str, path: str | Path) -> Iterator[Path]:
        """Runs tcpdump on the link between two nodes for the length of the block."""
        file = Path(path)
        self.network.capture(self.network.topology.ports_between(one, other)[0].segment, file)
        try:
            yield file
        finally:
            self.network.captures.stop(file)
