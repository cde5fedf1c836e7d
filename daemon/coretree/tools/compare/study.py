"""Every run of a comparison: each network, seed and value of a parameter, with each mode and placement."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from coretree.config.modes import ModeChoice
from coretree.errors import InputError
from coretree.inputs.toml import Section
from coretree.tools.batch.parcel import Parcel
from coretree.tools.compare.measure import Run
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.layout import Overrides, lay_out

PARAMETERS = ("groups", "members", "senders", "cores")
MOST_RUNS = 1_000_000


class Planned(NamedTuple):
    run: Run
    # Its columns in a tidy table. A small network gives no more members and senders than it has hosts.
    labels: dict[str, Any]
    asked: dict[str, Any]


@dataclass
class Study:
    # By their labels. Each is given a seed, which a generator uses.
    networks: dict[str, Callable[[int], Blueprint]]
    overrides: Overrides
    seeds: range
    modes: list[ModeChoice]
    groups: list[int]
    members: list[int]
    senders: list[int]
    # None leaves it to the network's settings.
    cores: list[int | None]
    placements: list[str | None]

    def plan(self) -> list[Planned]:
        axes = (
            self.networks,
            self.seeds,
            self.modes,
            self.groups,
            self.members,
            self.senders,
            self.cores,
            self.placements,
        )
        if (count := math.prod(map(len, axes))) > MOST_RUNS:
            raise InputError(f"that is {count} runs, and the limit is {MOST_RUNS}")
        return [each for name, seed in product(self.networks, self.seeds) for each in self._on(name, seed)]

    def _on(self, name: str, seed: int) -> Iterator[Planned]:
        blueprint = self.networks[name](seed)
        names = [mode.name for mode in self.modes]
        for cores, placement in product(self.cores, self.placements):
            chosen = {key: value for key, value in (("cores", cores), ("placement", placement)) if value}
            topology = lay_out(blueprint, [*self.overrides, (Section(chosen, "compare"), Path())])
            hosts, settings, network = (
                len(topology.served_hosts),
                (topology.managed or topology.routers)[0].settings,
                Parcel.of(topology, self.modes),
            )
            if hosts < 2:
                raise InputError(f"{name}: a comparison needs at least two hosts")
            for groups, members, senders, mode in product(self.groups, self.members, self.senders, self.modes):
                run = Run(network, mode, seed, groups, min(members, hosts), min(senders, hosts))
                labels = {
                    "mode": mode.file if mode.file and names.count(mode.name) > 1 else mode.name,
                    "topology": name,
                    "routers": len(topology.managed),
                    "hosts": hosts,
                    "seed": seed,
                    **dict(zip(PARAMETERS, (groups, members, senders, settings.cores), strict=True)),
                    "placement": settings.placement,
                }
                asked = dict(zip(PARAMETERS, (groups, members, senders, cores), strict=True))
                yield Planned(run, labels, {**asked, "placement": placement})
