"""What a router's state is called in Prometheus. No label is a group, a source or a neighbour, which have no bound."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from coretree import __version__
from coretree.linux.dataplane import DataPlane
from coretree.linux.metrics.known import CONTROL_DROPS, PROBLEM_KINDS
from coretree.linux.plane_limits import ALL_COUNTERS
from coretree.protocol.census import Census
from coretree.protocol.common.journal import Journal
from coretree.protocol.common.slices import PAUSE, Slice
from coretree.protocol.router import Router
from coretree.wire.addresses import dotted

# The data plane counts these beside its drops, though such packets arrive.
_DELIVERED_ANYWAY = ("unfiltered", "doubled", "unprotected")
_EVENTS = {
    "neighbors_lost": ("neighbors_lost", "Adjacencies that have ended."),
    "bypasses_used": ("bypasses_used", "Times that traffic has moved to a bypass."),
    "plans_in_force": ("plans_activated", "Plans that have come into force."),
    "kernel_updates": ("kernel_updates", "Changes made to the kernel's rules."),
    "packets_sent": ("control_sent_packets", "Control packets sent."),
    "packets_received": ("control_received_packets", "Control packets received."),
    "segments_resent": ("control_resent_segments", "Segments sent to a neighbour again."),
}


@dataclass
class _OneFamily:
    family: Metric

    def collect(self) -> Iterable[Metric]:
        return [self.family]


def _labelled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, int]) -> Metric:
    for label, value in sorted(values.items()):
        family.add_metric([label], value)
    return family


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, int]) -> Metric:
    return _labelled(GaugeMetricFamily(f"coretree_{name}", meaning, labels=[label]), values)


def _counters(name: str, meaning: str, label: str, values: Mapping[str, int]) -> Metric:
    return _labelled(CounterMetricFamily(f"coretree_{name}", meaning, labels=[label]), values)


def _state(census: Census) -> Iterator[Metric]:
    yield _gauges("neighbors", "Neighbours that are up.", "interface", census.neighbors)
    yield _gauges("members", "Groups that this router serves on an interface.", "interface", census.members)
    yield _gauges("forwarder", "1 where this router serves the hosts.", "interface", census.forwarder)
    yield _gauges("trees", "Trees that this router is on.", "kind", census.trees)
    yield _gauges("plans", "Plans that this router holds.", "state", census.plans)
    yield GaugeMetricFamily("coretree_trees_cut_off", "Trees that have no way to their root.", census.trees_cut_off)
    yield GaugeMetricFamily("coretree_routes", "Routers that this one reaches, itself included.", census.routes)
    yield GaugeMetricFamily("coretree_primary", "1 if this router is the primary.", census.is_primary)
    yield GaugeMetricFamily("coretree_core", "1 if this router is a core of the active plan.", census.is_core)
    yield GaugeMetricFamily("coretree_draining", "1 while `drain` is set.", census.is_draining)


def _control(counters: Counter[str]) -> Iterator[Metric]:
    for counter, (name, meaning) in _EVENTS.items():
        yield CounterMetricFamily(f"coretree_{name}", meaning, counters[counter])
    drops = dict.fromkeys(CONTROL_DROPS, 0) | _with_prefix("dropped_", counters)
    yield _counters("control_dropped_packets", "Control, IGMP and MLD packets dropped.", "reason", drops)


def _with_prefix(prefix: str, counters: Mapping[str, int]) -> dict[str, int]:
    return {name.removeprefix(prefix): count for name, count in counters.items() if name.startswith(prefix)}


class Series:
    def __init__(self, router: Router, dataplane: DataPlane, journal: Journal) -> None:
        self._router = router
        self._dataplane = dataplane
        self._journal = journal
        self._process = ProcessCollector(namespace="coretree", registry=None)
        # A series that has once appeared stays, as 0.
        self._problem_kinds = set(PROBLEM_KINDS)

    async def page(self) -> bytes:
        census, parts = await self._census(), []
        counters = census.counters + self._journal.counters
        own = self._identity(), self._problems(census)
        for family in chain(own, _state(census), self._data(), _control(counters), self._process.collect()):
            parts.append(generate_latest(_OneFamily(family)))
            await asyncio.sleep(0)
        return b"".join(parts)

    async def _census(self) -> Census:
        work, this_turn = self._router.census(), Slice()
        while True:
            try:
                this_turn.spend(next(work))
            except StopIteration as finished:
                census: Census = finished.value
                return census
            if this_turn.is_spent:
                this_turn = Slice()
                await asyncio.sleep(PAUSE)

    def _identity(self) -> Metric:
        family = GaugeMetricFamily("coretree_info", "Always 1.", labels=["router", "router_id", "version"])
        router_id = dotted(self._router.id)
        family.add_metric([self._router.settings.name or router_id, router_id, __version__], 1)
        return family

    def _problems(self, census: Census) -> Metric:
        found = Counter(problem.kind for problem in (*census.problems, *self._journal.problems))
        self._problem_kinds.update(found)
        return _gauges("problems", "Problems that are open.", "kind", {k: found[k] for k in self._problem_kinds})

    def _data(self) -> Iterator[Metric]:
        meaning = "Data packets sent out, toward routers and hosts alike."
        yield _counters("forwarded_packets", meaning, "interface", self._dataplane.forwarded())
        drops = _with_prefix("data_", dict.fromkeys(ALL_COUNTERS, 0) | self._dataplane.counters())
        # The plane `user` counts these itself, and the other's fragmenter does in the journal.
        drops["not_fragmented"] = drops.get("not_fragmented", 0) + self._journal.counters["data_not_fragmented"]
        delivered = {reason: drops.pop(reason) for reason in _DELIVERED_ANYWAY if reason in drops}
        yield _counters("dropped_packets", "Data packets not forwarded.", "reason", drops)
        meaning = "Packets of mode redundant that were forwarded without its full guarantee."
        yield _counters("degraded_packets", meaning, "reason", delivered)
