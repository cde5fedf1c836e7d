"""What `Lab` and `Sim` share, beyond driving a network."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from coretree.errors import CoretreeError, InputError
from coretree.inputs.toml import Section
from coretree.tools.report.page import write_page
from coretree.tools.report.recorder import Recorder
from coretree.tools.scenario.driver import Driver
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.layout import lay_out
from coretree.tools.topology.load import load_blueprint
from coretree.tools.topology.model import RouterNode, Topology
from coretree.wire.addresses import IPV6


def topology_for(
    topology: str | Path | Blueprint, settings: Mapping[str, Any] | None, seed: int, ip: str | int
) -> Topology:
    """From a constructor's arguments. Its warnings point at that constructor's caller."""
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings: {settings!r} should be a dict. To use a file's, read it with tomllib.load")
    blueprint = topology if isinstance(topology, Blueprint) else load_blueprint(str(topology), seed)
    loaded = lay_out(blueprint, [(Section(settings or {}, "settings"), Path())])
    for warning in loaded.blueprint.warnings:
        warnings.warn(warning, stacklevel=3)
    loaded.use_ip(str(ip))
    return loaded


class Workbench(Driver, ABC):
    _recorder: Recorder | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def close(self) -> None: ...

    def address(self, name: str, ipv6: bool = False) -> str:
        """A host's address, or a router's own. With both families it is of IPv4, unless asked otherwise."""
        topology = self.network.topology
        if ipv6 and IPV6 not in topology.families:
            raise ValueError('this network has no IPv6: start it with ip="dual" or ip="6"')
        found = topology.find(name)
        prefixes = found.loopbacks if isinstance(found, RouterNode) else topology.host(name).port.prefixes
        return str(prefixes[-1 if ipv6 else 0].address)

    def report(self, path: str | Path) -> Path:
        """Writes the page that replays the run so far. It works after `close` too."""
        if self._recorder is None:
            raise CoretreeError("this network has recorded nothing: start it without record=False")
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
