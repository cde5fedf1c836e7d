"""Gathers every router's table at the primary, for the schemes that need more than one router's view.

It runs only with placement by median or degree, mode spread, or a mode that chooses each group's core. The cores and
priorities wait until every Pd hold is over, so they are as steady as the ranking. The routes do not wait.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from coretree.protocol.common.journal import Topic
from coretree.protocol.common.slices import Work
from coretree.protocol.cores.broadcast_matrix import have_terms, terms_of, with_terms
from coretree.protocol.cores.placement import SURVEYED, by_degree, next_median
from coretree.protocol.cores.priorities import priority_classes
from coretree.protocol.cores.survey import Survey, SurveyParts
from coretree.wire.addresses import NO_ROUTER, Prefix, RouterId
from coretree.wire.messages import PriorityRow, Scope, Table, TableAck, TableRow


class Findings(NamedTuple):
    # For the placement that was in force, best first.
    cores: dict[str, list[RouterId]]
    priorities: tuple[PriorityRow, ...]


class AllRoutes(NamedTuple):
    """Of every router, and free of loops."""

    # From each router, to each.
    costs: Mapping[RouterId, Mapping[RouterId, int]]
    # Toward each router, from each.
    next_hops: Mapping[RouterId, Mapping[RouterId, RouterId]]
    # The groups that some link between routers keeps out.
    boundaries: frozenset[Prefix]


class TableSurvey(Survey[Table, Findings | None]):
    ack = TableAck

    def __init__(
        self, parts: SurveyParts, wants_priorities: Callable[[], bool], wants_routes: Callable[[], bool]
    ) -> None:
        super().__init__(parts, lambda: self._wants_findings or wants_routes())
        self._wants_routes = wants_routes
        self.routes: AllRoutes | None = None
        self._wants_priorities = wants_priorities

    def receive(self, sender: RouterId, report: Table) -> None:
        if self._is_on():
            super().receive(sender, report)

    def review_soon(self) -> None:
        super().review_soon()
        if self._studied and self._election.primary != self._context.id:
            self.findings, self.routes, self._studied = None, None, {}
            self._work.cancel()

    @property
    def _only_counts_neighbors(self) -> bool:
        return self._context.settings.placement == "degree" and not (self._wants_priorities() or self._wants_routes())

    @property
    def _wants_findings(self) -> bool:
        return self._context.settings.placement in SURVEYED or self._wants_priorities()

    def _report(self) -> Table | None:
        if self._candidacy.holding and not self._wants_routes():
            return None
        routing = self._routing
        destinations = [] if self._only_counts_neighbors else sorted(routing.reachable)
        hops = {router: routing.next_hop(router) for router in destinations}
        rows = (TableRow(router, routing.cost(router), hop.id if hop else NO_ROUTER) for router, hop in hops.items())
        neighbors = self._neighbors.up
        barred = {prefix for each in neighbors for prefix in each.interface.settings.boundary if self._wants_routes()}
        scopes = tuple(Scope(prefix.address, prefix.length) for prefix in sorted(barred))
        holding = self._candidacy.holding and self._wants_findings
        table = Table(0, 0, tuple(sorted({neighbor.id for neighbor in neighbors})), tuple(rows), holding, scopes)
        return with_terms(table, self._context.settings, [*neighbors, *filter(None, hops.values())])

    def _study(self, reports: dict[RouterId, Table]) -> Work[Findings | None] | None:
        if self._only_counts_neighbors:
            arcs = {(one, other) for one, table in reports.items() for other in table.neighbors if other in reports}
            agree = all((other, one) in arcs for one, other in arcs)
        else:
            agree = all([row.router for row in table.routes] == list(reports) for table in reports.values())
        return self._find(reports) if agree and have_terms(reports.values(), self._context.settings) else None

    def _find(self, tables: dict[RouterId, Table]) -> Work[Findings | None]:
        # The settings may change between slices, to others that need more than these tables have.
        settings = self._context.settings
        wants_priorities, wants_routes = self._wants_priorities(), self._wants_routes()
        costs, next_hops, neighbors = {}, {}, {}
        for router, table in tables.items():
            costs[router] = {row.router: row.cost for row in table.routes}
            next_hops[router] = {row.router: row.via for row in table.routes}
            neighbors[router] = tables.keys() & table.neighbors
            yield 5 * len(tables)
        self.routes = (yield from _all_routes(tables, costs, next_hops)) if wants_routes else None
        if not self._wants_findings or any(table.holding for table in tables.values()):
            return self.findings
        cores = by_degree(neighbors) if settings.placement == "degree" else [self._context.id]
        while settings.placement == "median" and len(cores) < min(settings.cores, len(tables)):
            cores.append((yield from next_median(costs, cores)))
        classes: list[list[RouterId]] = []
        if wants_priorities:
            classes = yield from priority_classes(next_hops, neighbors, settings.alpha, terms_of(tables, settings))
        rows = (PriorityRow(router, priority) for priority, routers in enumerate(classes) for router in routers)
        self._context.journal.log(Topic.SURVEY, f"studied the tables of {len(tables)} routers")
        return Findings({settings.placement: cores}, tuple(rows))


def _all_routes(
    tables: Mapping[RouterId, Table],
    costs: Mapping[RouterId, Mapping[RouterId, int]],
    next_hops: Mapping[RouterId, Mapping[RouterId, RouterId]],
) -> Work[AllRoutes | None]:
    """None unless every next hop is nearer to the destination. Tables from different moments may hold a loop."""
    toward = {}
    for far in tables:
        toward[far] = hops = {router: NO_ROUTER if router == far else next_hops[router][far] for router in tables}
        if not all(r == far or (hop in costs and costs[hop][far] < costs[r][far]) for r, hop in hops.items()):
            return None
        yield 10 * len(tables)
    scopes = (scope.prefix for table in tables.values() for scope in table.boundaries)
    return AllRoutes(costs, toward, frozenset(scope for scope in scopes if scope.length <= scope.family.bits))
