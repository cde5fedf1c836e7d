"""A host's IGMPv3, much as Linux does it."""

from collections.abc import Callable
from random import Random

from coretree.protocol.common.batches import batches
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import Port
from coretree.wire import igmp
from coretree.wire.addresses import Group
from coretree.wire.group_management import Query, Report

REPORT_DELAY = 0.01
REPEAT_WITHIN = 1.0
RECORDS_PER_REPORT = 180


class SimulatedHost:
    def __init__(self, port: Port, scheduler: Scheduler, rng: Random, send: Callable[[Port, bytes], None]) -> None:
        self._port = port
        self._scheduler = scheduler
        self._rng = rng
        self._send = send
        self.groups: set[Group] = set()
        self._unreported: set[Group] = set()

    def set_membership(self, group: Group, joined: bool) -> None:
        (self.groups.add if joined else self.groups.discard)(group)
        if not self._unreported:
            self._scheduler.at(self._scheduler.now + REPORT_DELAY, self._report_changes)
        self._unreported.add(group)

    def receive_igmp(self, packet: bytes) -> None:
        query = igmp.decode(packet)
        if isinstance(query, Query) and (asked := self.groups & {query.group} if query.group else set(self.groups)):
            self._report_within(query.max_response, asked)

    def _report_changes(self) -> None:
        changed, self._unreported = self._unreported, set()
        self._report(changed)
        self._report_within(REPEAT_WITHIN, changed)

    def _report_within(self, longest: float, groups: set[Group]) -> None:
        self._scheduler.at(self._scheduler.now + self._rng.uniform(0, longest), self._report, groups)

    def _report(self, groups: set[Group]) -> None:
        for batch in batches(sorted(groups), RECORDS_PER_REPORT):
            joined, left = self.groups.intersection(batch), set(batch) - self.groups
            self._send(
                self._port, igmp.encode(Report.of_changes(self._port.address.address, sorted(joined), sorted(left)))
            )
