"""A laid-out network in a form that another process or machine can use, with no need of the user's files."""

from dataclasses import replace
from typing import NamedTuple

from coretree.config.modes import ModeChoice, source_of, use_sources
from coretree.protocol.common.settings import Settings
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.layout import wire_up
from coretree.tools.topology.model import FAMILIES, Topology


class ModeFiles(NamedTuple):
    """The users' own modes that a job needs, by their paths."""

    sources: dict[str, bytes]

    @classmethod
    def of(cls, files: list[str | None]) -> "ModeFiles":
        """Each as FILE.py:Class, or None for a mode that has a name."""
        return cls({path: source_of(path) for path in sorted({file.rpartition(":")[0] for file in files if file})})

    def install(self) -> None:
        use_sources(self.sources)


class Parcel(NamedTuple):
    blueprint: Blueprint
    settings: list[Settings]
    ip: str
    modes: ModeFiles

    @classmethod
    def of(cls, topology: Topology, modes: list[ModeChoice] | None = None) -> "Parcel":
        routers = [replace(router, daemon=None) for router in topology.blueprint.routers]
        # No secret leaves the machine: a simulation needs to know only which routers share a key.
        real = dict.fromkeys(key for each in topology.routers for key in each.settings.accepted_keys)
        keys = {key: n.to_bytes(32) for n, key in enumerate(real)}
        settings = [
            replace(own, key=own.key and keys[own.key], other_keys=tuple(keys[key] for key in own.other_keys))
            for own in (each.settings for each in topology.routers)
        ]
        files = [*(each.file for each in modes or ()), *(each.mode_file for own in settings for each in own.groups)]
        blueprint = replace(topology.blueprint, routers=routers, daemon=None)
        ip = next(choice for choice, families in FAMILIES.items() if families == topology.families)
        return cls(blueprint, settings, ip, ModeFiles.of(files))

    def unpack(self) -> Topology:
        self.modes.install()
        topology = wire_up(self.blueprint)
        topology.use_ip(self.ip)
        for router, settings in zip(topology.routers, self.settings, strict=True):
            router.configure(settings)
        return topology
