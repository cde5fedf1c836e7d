"""Another network's LAN: a switch that queries, and passes a router only what that has asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from coretree.tools.scenario.network import Loss, PortState
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import NetworkSegment, Port, RouterNode
from coretree.wire.addresses import IPV4, Address, Flow, Group, Source
from coretree.wire.group_codecs import CODECS, family_of
from coretree.wire.group_management import EVERY_GROUP, GroupRecord, Query, RecordType, Report

ROBUSTNESS = 2
_LINK_LOCAL = Address.parse("fe80::1")


@dataclass
class _Request:
    """One port's for one group. Each port has one host, so a leave needs no further query."""

    every_source_until: float = -math.inf
    blocked: set[Source] = field(default_factory=set)
    named_until: dict[Source, float] = field(default_factory=dict)

    def take(self, record: GroupRecord, until: float) -> None:
        kind, _, sources = record
        if kind.excludes:
            self.every_source_until, self.blocked, self.named_until = until, set(sources), {}
        elif kind is RecordType.TO_IN:
            self.every_source_until, self.named_until = -math.inf, dict.fromkeys(sources, until)
        elif kind is RecordType.BLOCK:
            self.blocked |= sources
            self.named_until = {source: time for source, time in self.named_until.items() if source not in sources}
        else:
            self.blocked -= sources
            self.named_until |= dict.fromkeys(sources, until)

    def sources(self, now: float) -> set[Source | None]:
        """None stands for any."""
        named: set[Source | None] = {source for source, until in self.named_until.items() if until > now}
        return {None} if self.every_source_until > now else named


class OutsideSwitch:
    def __init__(
        self,
        lan: NetworkSegment,
        scheduler: Scheduler,
        ports: dict[Port, PortState],
        rng: Random,
        deliver: Callable[[Port, bytes], None],
    ) -> None:
        self._scheduler = scheduler
        self._ports = ports
        self._rng = rng
        self._deliver = deliver
        self._interval = lan.routers[0].settings.igmp_query_s
        self._requests: dict[Port, dict[Group, _Request]] = {p: {} for p in lan.ports if isinstance(p.node, RouterNode)}
        scheduler.at(rng.uniform(0, self._interval), self._query)

    def plug_in(self, port: Port) -> None:
        if isinstance(port.node, RouterNode):
            self._requests[port] = {}

    def asked_for(self, port: Port) -> dict[Group, set[Source | None]]:
        requests = ((group, each.sources(self._scheduler.now)) for group, each in self._requests[port].items())
        return {group: sources for group, sources in requests if sources}

    def passes(self, port: Port, flow: Flow) -> bool:
        if port not in self._requests:
            return True
        if (request := self._requests[port].get(flow.group)) is None:
            return False
        sources = request.sources(self._scheduler.now)
        return flow.source in sources or (None in sources and flow.source not in request.blocked)

    def receive(self, port: Port, packet: bytes) -> None:
        report = CODECS[family_of(packet)].decode(packet)
        if port in self._requests and isinstance(report, Report) and self._gets_by(port, self._ports[port].outbound):
            until = self._scheduler.now + (ROBUSTNESS + 1) * self._interval
            for record in report.records:
                self._requests[port].setdefault(record.group, _Request()).take(record, until)

    def lose_carrier(self, port: Port) -> None:
        self._requests.get(port, {}).clear()

    def _gets_by(self, port: Port, loss: Loss) -> bool:
        return self._ports[port].carrier and self._rng.random() >= loss.everything

    def _query(self) -> None:
        self._scheduler.at(self._scheduler.now + self._interval, self._query)
        for port in self._requests:
            for family in port.families if self._gets_by(port, self._ports[port].inbound) else ():
                sender = Address(0) if family is IPV4 else _LINK_LOCAL
                query = Query(sender, EVERY_GROUP, min(self._interval / 2, 1), self._interval, ROBUSTNESS)
                self._deliver(port, CODECS[family].encode(query))
