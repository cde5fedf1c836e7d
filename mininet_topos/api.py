"""The lab, for programs and tests."""

import contextlib
import subprocess
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from coretree.errors import CoretreeError
from coretree.inputs.toml import Section
from coretree.tools.report.page import write_page
from coretree.tools.report.recorder import Recorder
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.trace import diagnose
from coretree.tools.topology.load import DEFAULT_SEED, load_topology
from coretree.tools.topology.model import HostNode, RouterNode
from coretree.wire.addresses import IPV6
from mininet_topos.network import LabNetwork
from mininet_topos.program import Program

Command = str | Sequence[str]


class Lab(Driver):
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
        loaded = load_topology(str(topology), seed, [(Section(settings or {}, "settings"), Path())])
        for warning in loaded.blueprint.warnings:
            warnings.warn(warning, stacklevel=2)
        loaded.use_ip(str(ip))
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends every process in the lab, and removes it."""
        self.network.close()
        for process in self._processes:
            with process:
                process.kill()

    def address(self, name: str, ipv6: bool = False) -> str:
        """A host's address, or a router's own. In a lab with both families it is of IPv4, unless asked otherwise."""
        topology = self.network.topology
        if ipv6 and IPV6 not in topology.families:
            raise ValueError('this lab has no IPv6: start it with ip="dual" or ip="6"')
        found = topology.find(name)
        prefixes = found.loopbacks if isinstance(found, RouterNode) else topology.host(name).port.prefixes
        return str(prefixes[-1 if ipv6 else 0].address)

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

    def report(self, path: str | Path) -> Path:
        """Writes the page that replays the lab so far. It works after `close` too."""
        if self._recorder is None:
            raise CoretreeError("this lab has recorded nothing: start it without record=False")
        write_page(Path(path), self._recorder.document())
        return Path(path)

    def save(self, directory: str | Path) -> Path:
        """Writes each router's log there, and the page."""
        place, network = Path(directory), self.network
        place.mkdir(parents=True, exist_ok=True)
        for router in network.topology.routers:
            lines = (line for line in network.timeline() if line.router in ("", router.name))
            text = "".join(f"{line.time - network.start:8.3f} {line.kind}: {line.text}\n" for line in lines)
            (place / f"{router.key}.log").write_text(text, encoding="utf-8")
        if self._recorder:
            self.report(place / "report.html")
        return place

    @contextlib.contextmanager
    def capture(self, one: str, other: str, path: str | Path) -> Iterator[Path]:
        """Runs tcpdump on the link between two nodes for the length of the block."""
        file = Path(path)
        self.network.capture(self.network.topology.ports_between(one, other)[0].segment, file)
        try:
            yield file
        finally:
            self.network.captures.stop(file)
