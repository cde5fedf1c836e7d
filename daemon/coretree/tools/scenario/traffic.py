"""Numbered test packets: what was sent, what arrived, and what that says about delivery."""

import math
import threading
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from coretree.tools.scenario.link_queue import FRAME_HEADER
from coretree.tools.scenario.reception import Reception
from coretree.tools.topology.delays import delay_diameter, router_arcs
from coretree.tools.topology.model import HostNode, NetworkSegment, Topology
from coretree.wire.addresses import IPV4, Flow, Group, Source
from coretree.wire.packet import UDP_HEADER_SIZE

# The least that a packet is given to arrive, and what it is given beyond the delays of its links.
IN_FLIGHT, HANDLING_TIME = 0.25, 0.1
# The live page asks from a thread of its own.
_CATCHING_UP = threading.Lock()


def time_in_flight(topology: Topology, waits: Mapping[NetworkSegment, float]) -> float:
    """A packet may go across the network to a core, and all the way back. `waits` are what queues may add to links."""
    if not waits and not any(segment.slowest_ms for segment in topology.segments):
        return IN_FLIGHT
    edges = (host.port.segment for host in topology.hosts)
    to_hosts = max((each.slowest_ms / 1000 + waits.get(each, 0) for each in edges), default=0)
    across = delay_diameter(router_arcs(topology), links_alone=True, waits=waits)
    return max(IN_FLIGHT, HANDLING_TIME + 2 * (to_hosts + across))


@dataclass(eq=False)
class Stream:
    sender: HostNode
    group: Group
    rate: float = 100
    size: int = 64
    ttl: int = 64
    # How many to send.
    packets: float = math.inf
    # IPv4's "don't fragment", which Linux sets by default on a packet that fits its sender's link.
    df: bool = True
    # A packet's number is its index here.
    sent_at: list[float] = field(default_factory=list)
    # For each receiver: the number and time of every copy.
    arrivals: dict[HostNode, list[tuple[int, float]]] = field(default_factory=dict)
    _receptions: dict[HostNode, Reception] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def source(self) -> Source:
        return self.sender.source_for(self.group)

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.source, self.group)

    def is_unbreakable(self, senders_mtu: int) -> bool:
        """An IPv6 sender is told of a narrow link, and then fragments."""
        return self.df and self.group.family is IPV4 and self.length <= senders_mtu

    @cached_property
    def length(self) -> int:
        """Of each packet, with its IP and UDP headers."""
        return self.group.family.header_size + UDP_HEADER_SIZE + self.size

    @property
    def bytes_a_second(self) -> float:
        """Of its frames, on a link that it fits."""
        return self.rate * (FRAME_HEADER + self.length)

    @property
    def running(self) -> bool:
        return len(self.sent_at) < self.packets

    def reception(self, host: HostNode) -> Reception:
        with _CATCHING_UP:
            reception = self._receptions.setdefault(host, Reception())
            reception.catch_up(self.arrivals.get(host, []), self.sent_at)
        return reception

    def end(self) -> None:
        self.packets = 0


@dataclass
class Outage:
    start_s: float
    duration_ms: float
    lost: int
    recovered: bool


@dataclass
class Delivery:
    """One stream at one receiver. `sent` counts the packets that it should have had."""

    sender: str
    group: str
    receiver: str
    sent: int = 0
    received: int = 0
    lost: int = 0
    duplicated: int = 0
    # From the last join to the first packet, if the stream was already running.
    join_ms: float | None = None
    delay_ms: float | None = None
    outages: list[Outage] = field(default_factory=list)
    # When it was a member and the stream was running.
    spans: list[tuple[float, float]] = field(default_factory=list)

    @property
    def longest_outage_ms(self) -> float:
        return max((outage.duration_ms for outage in self.outages), default=0)

    @property
    def exactly_once(self) -> bool:
        return self.received > 0 and not self.lost and not self.duplicated

    @property
    def recovered(self) -> bool:
        return self.received > 0 and all(outage.recovered for outage in self.outages)

    def counted_from(self, start: float) -> "Delivery":
        outages = [replace(outage, start_s=round(outage.start_s - start, 4)) for outage in self.outages]
        spans = [(round(first - start, 4), round(last - start, 4)) for first, last in self.spans]
        return replace(self, outages=outages, spans=spans)

    def as_json(self) -> dict[str, Any]:
        outages = [vars(outage) for outage in self.outages]
        return {**vars(self), "outages": outages, "longest_outage_ms": self.longest_outage_ms}


# When each began and ended.
Spans = list[list[float]]


def _merged(spans: Spans) -> Spans:
    merged: Spans = []
    for start, end in sorted(spans):
        if merged and start < merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return merged


def _without(spans: Spans, gaps: Spans) -> Spans:
    for gap_start, gap_end in gaps:
        parts = (part for start, end in spans for part in ([start, min(end, gap_start)], [max(start, gap_end), end]))
        spans = [[start, end] for start, end in parts if start < end]
    return spans


class TrafficLog:
    def __init__(self, in_flight: float = IN_FLIGHT) -> None:
        # A packet sent this close to now may yet arrive. One this close to a join or a leave may fairly have missed it.
        self.in_flight = in_flight
        self.streams: list[Stream] = []
        # And within each, by the source that was asked for. None stands for any.
        self.memberships: dict[tuple[HostNode, Group], dict[Source | None, Spans]] = {}

    @property
    def running(self) -> list[Stream]:
        return [stream for stream in self.streams if stream.running]

    def sources(self, host: HostNode, group: Group) -> list[Source | None]:
        """Those that it has joined now."""
        joins = self.memberships.get((host, group), {})
        return [source for source, spans in list(joins.items()) if spans[-1][1] == math.inf]

    def members(self, group: Group) -> list[HostNode]:
        return [host for host, joined in list(self.memberships) if joined == group and self.sources(host, group)]

    def note_membership(self, host: HostNode, group: Group, joined: bool, source: Source | None, now: float) -> None:
        joins = self.memberships.setdefault((host, group), {})
        if joined:
            joins[source] = [*joins.get(source, ()), [now, math.inf]]
        else:
            joins[source][-1][1] = now

    def audience(self, stream: Stream, by_source_from: float = math.inf) -> Iterator[tuple[HostNode, Spans]]:
        """Each other host that has ever asked for it, and when.

        From `by_source_from` on, only a join that names the source counts. A host that takes any source names none.
        """
        for (host, group), joins in list(self.memberships.items()):
            if group == stream.group and host is not stream.sender:
                named, unnamed = joins.get(stream.source, []), joins.get(None, [])
                ignored = _without(unnamed, [[-math.inf, by_source_from]])
                yield host, _without(_merged(named + unnamed), ignored)

    def deliveries(self, streams: list[Stream] | None = None, until: float = math.inf) -> list[Delivery]:
        """Counts the packets sent before `until`."""
        found = (
            _measure(stream, host, spans, until, self.in_flight)
            for stream in (self.streams if streams is None else streams)
            for host, spans in self.audience(stream)
        )
        return [delivery for delivery in found if delivery.sent]


def _measure(stream: Stream, host: HostNode, spans: Spans, until: float, in_flight: float) -> Delivery:
    delivery = Delivery(stream.sender.name, str(stream.group), host.name)
    reception, sent_at = stream.reception(host), stream.sent_at
    for joined, left in spans:
        first, end = bisect_left(sent_at, joined), bisect_left(sent_at, min(left, until))
        while end > first and end - 1 not in reception.arrived_at and sent_at[end - 1] > left - in_flight:
            end -= 1
        first_heard = next((run.start for is_heard, run in reception.runs(first, end) if is_heard), None)
        if first_heard is not None and sent_at[0] < joined + in_flight:
            if sent_at[0] <= joined:
                delivery.join_ms = round((reception.arrived_at[first_heard] - joined) * 1000, 2)
            if sent_at[first_heard] < joined + in_flight + 1 / stream.rate:
                first = first_heard
        if first < end:
            delivery.spans.append((round(sent_at[first], 4), round(sent_at[end - 1] + 1 / stream.rate, 4)))
            delivery.sent += end - first
            delivery.duplicated += reception.duplicates(first, end)
        for missed in (run for is_heard, run in reception.runs(first, end) if not is_heard):
            recovered, start = missed.stop < end, sent_at[missed.start]
            resumed = sent_at[missed.stop] if recovered else sent_at[missed[-1]] + 1 / stream.rate
            delivery.outages.append(Outage(round(start, 4), round((resumed - start) * 1000, 1), len(missed), recovered))
            delivery.lost += len(missed)
    delivery.received = delivery.sent - delivery.lost
    if (delay := reception.median_delay()) is not None:
        delivery.delay_ms = round(delay * 1000, 3)
    return delivery
