"""Gathers every router's table at the primary, for the schemes that need more than one router's view.

It runs only with median placement or mode spread. A router reports when its table has changed and its
Pd hold is over, so the results are as steady as the ranking.
"""

from collections.abc import Callable
from typing import NamedTuple

from coretree.protocol.common.journal import Topic
from coretree.protocol.common.slices import Work
from coretree.protocol.cores.placement import next_median
from coretree.protocol.cores.priorities import priority_classes
from coretree.protocol.cores.survey import Survey, SurveyParts
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.messages import PriorityRow, Table, TableAck, TableRow


class Findings(NamedTuple):
    median: list[RouterId]
    priorities: tuple[PriorityRow, ...]


class TableSurvey(Survey[Table, Findings]):
    ack = TableAck

    def __init__(self, parts: SurveyParts, wants_priorities: Callable[[], bool]) -> None:
        super().__init__(parts, lambda: self._wants_median or wants_priorities())
        self._wants_priorities = wants_priorities

    def receive(self, sender: RouterId, report: Table) -> None:
        if self._is_on():
            super().receive(sender, report)

    def review_soon(self) -> None:
        super().review_soon()
        if self._studied and self._election.primary != self._context.id:
            self.findings, self._studied = None, {}
            self._work.cancel()

    @property
    def _wants_median(self) -> bool:
        return self._context.settings.placement == "median"

    def _report(self) -> Table | None:
        if self._candidacy.holding:
            return None
        routing = self._routing
        hops = {router: routing.next_hop(router) for router in sorted(routing.reachable)}
        rows = (TableRow(router, routing.cost(router), hop.id if hop else NO_ROUTER) for router, hop in hops.items())
        return Table(0, 0, tuple(sorted({neighbor.id for neighbor in self._neighbors.up})), tuple(rows))

    def _study(self, reports: dict[RouterId, Table]) -> Work[Findings] | None:
        agree = all([row.router for row in table.routes] == list(reports) for table in reports.values())
        return self._find(reports) if agree else None

    def _find(self, tables: dict[RouterId, Table]) -> Work[Findings]:
        costs, next_hops = {}, {}
        for router, table in tables.items():
            costs[router] = {row.router: row.cost for row in table.routes}
            next_hops[router] = {row.router: row.via for row in table.routes}
            yield 5 * len(tables)
        median = [self._context.id]
        while self._wants_median and len(median) < min(self._context.settings.cores, len(tables)):
            median.append((yield from next_median(costs, median)))
        classes: list[list[RouterId]] = []
        if self._wants_priorities():
            neighbors = {router: table.neighbors for router, table in tables.items()}
            classes = yield from priority_classes(next_hops, neighbors, self._context.settings.alpha)
        rows = (PriorityRow(router, priority) for priority, routers in enumerate(classes) for router in routers)
        self._context.journal.log(Topic.SURVEY, f"studied the tables of {len(tables)} routers")
        return Findings(median, tuple(rows))
