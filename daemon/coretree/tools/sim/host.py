"""A host's IGMPv3 and MLDv2, much as Linux does them."""

from collections.abc import Callable
from itertools import groupby
from random import Random

from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import Port
from coretree.wire.addresses import Group, Source
from coretree.wire.group_codecs import CODECS, encode_reports, family_of
from coretree.wire.group_management import GroupRecord, Query, RecordType

REPORT_DELAY = 0.01
REPEAT_WITHIN = 1.0


class SimulatedHost:
    def __init__(self, port: Port, scheduler: Scheduler, rng: Random, send: Callable[[Port, bytes], None]) -> None:
        self._port = port
        self._mtu = port.mtu
        self._scheduler = scheduler
        self._rng = rng
        self._send = send
        # None stands for any source.
        self._joins: dict[Group, set[Source | None]] = {}
        self._unreported: set[Group] = set()

    @property
    def groups(self) -> set[Group]:
        return set(self._joins)

    def set_mtu(self, mtu: int) -> None:
        self._mtu = mtu

    def accepts(self, source: Source, group: Group) -> bool:
        sources = self._joins.get(group, ())
        return None in sources or source in sources

    def set_membership(self, group: Group, joined: bool, source: Source | None) -> None:
        sources = self._joins.setdefault(group, set())
        (sources.add if joined else sources.discard)(source)
        if not sources:
            del self._joins[group]
        if not self._unreported:
            self._scheduler.at(self._scheduler.now + REPORT_DELAY, self._report_changes)
        self._unreported.add(group)

    def receive_igmp(self, packet: bytes) -> None:
        family = family_of(packet)
        if isinstance(query := CODECS[family].decode(packet), Query):
            asked = {each for each in self._joins if (each == query.group if query.group else each.family is family)}
            if asked:
                self._report_within(query.max_response, asked, RecordType.IS_IN)

    def _report_changes(self) -> None:
        changed, self._unreported = self._unreported, set()
        self._report(changed, RecordType.TO_IN)
        self._report_within(REPEAT_WITHIN, changed, RecordType.TO_IN)

    def _report_within(self, longest: float, groups: set[Group], by_source: RecordType) -> None:
        self._scheduler.at(self._scheduler.now + self._rng.uniform(0, longest), self._report, groups, by_source)

    def _record(self, group: Group, by_source: RecordType) -> GroupRecord:
        sources = self._joins.get(group, set())
        if None in sources:
            return GroupRecord(RecordType.TO_EX, group)
        return GroupRecord(by_source if sources else RecordType.TO_IN, group, frozenset(filter(None, sources)))

    def _report(self, groups: set[Group], by_source: RecordType) -> None:
        for family, alike in groupby(sorted(groups), key=lambda group: group.family):
            if address := self._port.speaks_from(family):
                for packet in encode_reports(address, [self._record(each, by_source) for each in alike], self._mtu):
                    self._send(self._port, packet)
