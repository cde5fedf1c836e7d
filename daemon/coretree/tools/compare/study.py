"""Every run of a comparison: each network, seed and workload, with each mode and placement."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from coretree.config.modes import ModeChoice
from coretree.errors import InputError
from coretree.inputs.toml import Section
from coretree.inputs.words import folded
from coretree.protocol.common.settings import MAX_SEED
from coretree.tools.batch.parcel import Parcel
from coretree.tools.compare.measure import Run
from coretree.tools.compare.workload import Workload
from coretree.tools.compare.workload_file import WorkloadEntry, workload_text
from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.layout import Overrides, lay_out
from coretree.tools.topology.model import Topology

PARAMETERS = ("groups", "members", "senders", "cores", "clusters", "churn")
MOST_RUNS = 1_000_000


class Planned(NamedTuple):
    run: Run
    # Its columns in a tidy table. They have the sizes that were asked for, even on a network with too few hosts.
    labels: dict[str, Any]
    # Runs that agree in these are pooled.
    asked: dict[str, Any]
    # Runs that agree in this have the same hosts do the same.
    workload: tuple[object, ...]


class _Demand(NamedTuple):
    """One workload on one network."""

    given: Workload | None
    sizes: dict[str, int]
    is_drawn: bool


def _fitting(sizes: dict[str, int], topology: Topology) -> dict[str, int]:
    """A small network gives no more members and senders than it has hosts."""
    return sizes | {key: min(sizes[key], len(topology.served_hosts)) for key in ("members", "senders")}


def _given(entry: WorkloadEntry, topology: Topology) -> _Demand:
    """`drawn` is not believed of a workload that has since been edited to other sizes."""
    workload = entry.read(topology)
    counts = {
        "groups": {len(workload.groups)},
        "members": {len(group.members) for group in workload.groups},
        "senders": {len(group.senders) for group in workload.groups},
        "churn": {len(group.changes) for group in workload.groups},
    }
    if entry.drawn and all(found == {_fitting(entry.drawn, topology)[key]} for key, found in counts.items()):
        return _Demand(workload, entry.drawn, is_drawn=True)
    return _Demand(workload, {key: max(found) for key, found in counts.items()} | {"clusters": 0}, is_drawn=False)


@dataclass
class Study:
    # By their labels. Each is given a seed, which a generator uses.
    networks: dict[str, Callable[[int], Blueprint]]
    overrides: Overrides
    seeds: range
    modes: list[ModeChoice]
    # For each of `DRAWN_BY`, the values to try. A file's entries take the place of them all.
    sizes: dict[str, list[int]]
    entries: list[WorkloadEntry]
    # None leaves it to the network's settings.
    cores: list[int | None]
    placements: list[str | None]
    # Further fields of every `Run`.
    options: dict[str, Any]

    def plan(self) -> list[Planned]:
        if self.entries:
            workloads = sum(len(each) for name in self.networks for each in self._entries_of(name).values())
        else:
            workloads = len(self.networks) * len(self.seeds) * math.prod(map(len, self.sizes.values()))
        if (count := workloads * len(self.modes) * len(self.cores) * len(self.placements)) > MOST_RUNS:
            raise InputError(f"that is {count} runs, and the limit is {MOST_RUNS}")
        return [
            planned
            for name in self.networks
            for seed, entries in self._entries_of(name).items()
            for planned in self._on(name, seed, entries)
        ]

    def _entries_of(self, name: str) -> dict[int, list[WorkloadEntry]]:
        """By seed."""
        if not self.entries:
            return {seed: [] for seed in self.seeds}
        found: dict[int, list[WorkloadEntry]] = {}
        for entry in (each for each in self.entries if folded(each.topology or name) == folded(name)):
            for seed in self.seeds if entry.seed is None else [entry.seed]:
                found.setdefault(seed, []).append(entry)
        if not found:
            source, other = self.entries[0].section.source, self.entries[0].topology
            raise InputError(f"{source}: no workload is for the topology {name!r}: the first is for {other!r}")
        return found

    def _demands(self, entries: list[WorkloadEntry], topology: Topology) -> list[_Demand]:
        drawn = (dict(zip(self.sizes, each, strict=True)) for each in product(*self.sizes.values()))
        return [_given(entry, topology) for entry in entries] or [_Demand(None, sizes, True) for sizes in drawn]

    def _on(self, name: str, seed: int, entries: list[WorkloadEntry]) -> Iterator[Planned]:
        blueprint = self.networks[name](seed)
        names = [mode.name for mode in self.modes]
        tables = [blueprint.daemon, *(each.daemon for each in blueprint.routers), *(each for each, _ in self.overrides)]
        keeps_metric = any(table and "delay_metric" in table for table in tables)
        for cores, placement in product(self.cores, self.placements):
            chosen = {key: value for key, value in (("cores", cores), ("placement", placement)) if value}
            if placement == "random" and not any(table and "placement_seed" in table for table in tables):
                chosen["placement_seed"] = seed & MAX_SEED
            topology = lay_out(blueprint, [*self.overrides, (Section(chosen, "compare"), Path())])
            hosts, network = len(topology.served_hosts), Parcel.of(topology, self.modes)
            if hosts < 2:
                raise InputError(f"{name}: a comparison needs at least two hosts")
            settings = topology.managed[0].settings
            for (number, demand), mode in product(enumerate(self._demands(entries, topology)), self.modes):
                fields: dict[str, Any] = _fitting(demand.sizes, topology) | self.options
                run = Run(network, mode, seed, given=demand.given, keeps_delay_metric=keeps_metric, **fields)
                labels = {
                    "mode": mode.file if mode.file and names.count(mode.name) > 1 else mode.name,
                    "topology": name,
                    "routers": len(topology.managed),
                    "hosts": hosts,
                    "seed": seed,
                    **demand.sizes,
                    "cores": settings.cores,
                    "placement": settings.placement,
                }
                asked = demand.sizes if demand.is_drawn else dict.fromkeys(demand.sizes)
                yield Planned(run, labels, {**asked, "cores": cores, "placement": placement}, (name, seed, number))


def workloads_text(planned: list[Planned]) -> str:
    """A file that gives these runs their workloads again."""
    return "\n".join(
        workload_text(each.run.workload(each.run.network.unpack()), each.labels, each.asked["groups"] is not None)
        for each in {each.workload: each for each in planned}.values()
    )
