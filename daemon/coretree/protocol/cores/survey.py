"""Gathers every router's table at the primary, for the schemes that need more than one router's view.

It runs only with median placement or mode spread. A router reports when its table has changed and its
Pd hold is over, so the results are as steady as the ranking.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.common.slices import Slices, Work
from coretree.protocol.cores.candidacy import Candidacy
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.placement import next_median
from coretree.protocol.cores.priorities import priority_classes
from coretree.protocol.cores.reports import Reports
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.messages import PriorityRow, Table, TableAck, TableRow


class Findings(NamedTuple):
    median: list[RouterId]
    priorities: tuple[PriorityRow, ...]


@dataclass(slots=True)
class SurveyFinished(Event):
    """The primary has new findings."""


class Survey:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        routing: Routing,
        adverts: Adverts,
        routed: RoutedMessages,
        candidacy: Candidacy,
        election: Election,
        wants_priorities: bool,
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._candidacy = candidacy
        self._election = election
        self._wants_priorities = wants_priorities
        self._wants_median = context.settings.placement == "median"
        self._is_needed = wants_priorities or self._wants_median
        self.findings: Findings | None = None
        self._tables: Reports[Table] = Reports(context, routing, adverts, routed, election, self._report_and_study)
        self._studied: tuple[object, ...] = ()
        self._work = Slices(context, self._finished)

    @property
    def settled(self) -> bool:
        return self._tables.settled and not self._work.running

    def receive(self, sender: RouterId, message: Table | TableAck) -> None:
        if isinstance(message, TableAck):
            self._tables.acknowledge(message.version)
        elif self._is_needed:
            self._tables.receive(sender, message, TableAck(message.version))

    def review_soon(self) -> None:
        if not self._is_needed:
            return
        self._tables.review_soon()
        if self._election.primary != self._context.id:
            self.findings, self._studied = None, ()
            self._work.cancel()

    def _report_and_study(self, primary: RouterId) -> None:
        if self._candidacy.holding:
            return
        self._report(primary)
        if primary == self._context.id:
            self._study()

    def _report(self, primary: RouterId) -> None:
        routing = self._routing
        hops = {router: routing.next_hop(router) for router in sorted(routing.reachable)}
        rows = tuple(
            TableRow(router, routing.cost(router), hop.id if hop else NO_ROUTER) for router, hop in hops.items()
        )
        neighbors = tuple(sorted({neighbor.id for neighbor in self._neighbors.up}))
        self._tables.send(primary, (neighbors, rows), partial(Table, neighbors=neighbors, routes=rows))

    def _study(self) -> None:
        routers, tables = sorted(self._routing.reachable), self._tables.of_reachable
        inputs = tuple((router, table.session, table.version) for router, table in tables.items())
        if len(tables) < len(routers) or inputs == self._studied:
            return
        if all([row.router for row in table.routes] == routers for table in tables.values()):
            self._studied = inputs
            self._work.start(self._find(tables))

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
        if self._wants_priorities:
            neighbors = {router: table.neighbors for router, table in tables.items()}
            classes = yield from priority_classes(next_hops, neighbors, self._context.settings.alpha)
        rows = (PriorityRow(router, priority) for priority, routers in enumerate(classes) for router in routers)
        return Findings(median, tuple(rows))

    def _finished(self, findings: Findings) -> None:
        self.findings = findings
        self._context.journal.log(Topic.SURVEY, f"studied the tables of {len(self._studied)} routers")
        self._context.emit(SurveyFinished())
