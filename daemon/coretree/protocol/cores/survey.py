"""Gathers every router's table at the primary, for the schemes that need more than one router's view.

It runs only with median placement or mode spread. A router reports when its table has changed and its
Pd hold is over, so the results are as steady as the ranking.
"""

from collections.abc import Callable
from typing import NamedTuple

from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.placement import next_median
from coretree.protocol.cores.priorities import Work, priority_classes
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import Mail
from coretree.wire.messages import PriorityRow, Table, TableAck, TableRow

REPORT_AFTER, REPORT_BY = 0.1, 2.0
RESEND_AFTER = 2.0
# About two milliseconds of arithmetic, then a pause for packets.
WORK_PER_SLICE = 50_000
PAUSE = 0.0005


class Findings(NamedTuple):
    median: list[int]
    priorities: tuple[PriorityRow, ...]


class Survey:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        routing: Routing,
        election: Election,
        mail: Mail,
        wants_priorities: bool,
        found: Callable[[], None],
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._election = election
        self._mail = mail
        self._wants_priorities = wants_priorities
        self._wants_median = context.settings.placement == "median"
        self.findings: Findings | None = None
        self._found = found
        self._reported: tuple[object, ...] = ()
        self._version = 0
        self._tables: dict[int, Table] = {}
        self._studied: tuple[object, ...] = ()
        self._work: Work[Findings] | None = None
        self._review = context.debounce(REPORT_AFTER, REPORT_BY, self._report_and_study)
        self._resend_timer = context.timer(self._resend)
        self._work_timer = context.timer(self._work_a_slice)
        if wants_priorities or self._wants_median:
            mail.subscribe(self._receive_table, Table)
            mail.subscribe(self._receive_ack, TableAck)

    @property
    def busy(self) -> bool:
        return self._review.running or self._resend_timer.running or self._work is not None

    def review_soon(self) -> None:
        if not self._wants_priorities and not self._wants_median:
            return
        self._review.poke()
        if self._election.primary != self._context.id:
            self.findings, self._work, self._studied = None, None, ()

    def _report_and_study(self) -> None:
        primary = self._election.primary
        if primary is None or self._election.holding:
            return
        if not self._election.settled:
            self._review.poke()
            return
        self._report(primary)
        if primary == self._context.id:
            self._study()

    def _report(self, primary: int) -> None:
        routing = self._routing
        hops = {router: routing.next_hop(router) for router in sorted(routing.reachable)}
        rows = tuple(TableRow(router, routing.cost(router), hop.id if hop else 0) for router, hop in hops.items())
        neighbors = tuple(sorted({neighbor.id for neighbor in self._neighbors.up}))
        # A restarted primary has a new session, and has lost what it was sent.
        advert = self._election.adverts.by_origin.get(primary)
        report = (primary, advert and advert.session, neighbors, rows)
        if report != self._reported:
            self._reported = report
            self._version += 1
            self._mail.send(primary, Table(self._context.session, self._version, neighbors, rows))
            self._resend_timer.restart(RESEND_AFTER)

    def _resend(self) -> None:
        self._reported = ()
        self._review.poke()

    def _receive_ack(self, sender: int, ack: TableAck) -> None:
        if ack.version == self._version:
            self._resend_timer.cancel()

    def _receive_table(self, sender: int, table: Table) -> None:
        known = self._tables.get(sender)
        if sender not in self._routing.reachable:
            return
        if not known or known.session != table.session or known.version < table.version:
            self._tables[sender] = table
            self._review.poke()
        self._mail.send(sender, TableAck(table.version))

    def _study(self) -> None:
        self._tables = {router: table for router, table in self._tables.items() if self._routing.knows(router)}
        routers = sorted(self._routing.reachable)
        tables = {router: self._tables[router] for router in routers if router in self._tables}
        inputs = tuple((router, table.session, table.version) for router, table in tables.items())
        if len(tables) < len(routers) or inputs == self._studied:
            return
        if all([row.router for row in table.routes] == routers for table in tables.values()):
            self._studied = inputs
            self._work = self._find(tables)
            self._work_timer.within(PAUSE)

    def _find(self, tables: dict[int, Table]) -> Work[Findings]:
        costs, next_hops = {}, {}
        for router, table in tables.items():
            costs[router] = {row.router: row.cost for row in table.routes}
            next_hops[router] = {row.router: row.via for row in table.routes}
            yield 5 * len(tables)
        median = [self._context.id]
        while self._wants_median and len(median) < min(self._context.settings.cores, len(tables)):
            median.append((yield from next_median(costs, median)))
        classes: list[list[int]] = []
        if self._wants_priorities:
            neighbors = {router: table.neighbors for router, table in tables.items()}
            classes = yield from priority_classes(next_hops, neighbors, self._context.settings.alpha)
        rows = (PriorityRow(router, priority) for priority, routers in enumerate(classes) for router in routers)
        return Findings(median, tuple(rows))

    def _work_a_slice(self) -> None:
        if self._work is None:
            return
        done = 0
        try:
            while done < WORK_PER_SLICE:
                done += next(self._work)
        except StopIteration as finished:
            self._work, self.findings = None, finished.value
            self._context.log(Kind.SURVEY, f"studied the tables of {len(self._studied)} routers")
            self._found()
        else:
            self._work_timer.within(PAUSE)
