"""Gathers every router's links at the primary, which lays out the two trees of mode redundant from them."""

from collections.abc import Callable
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.slices import Work
from coretree.protocol.common.timing import has_moved
from coretree.protocol.cores.copy_window import window_for
from coretree.protocol.cores.disjoint_trees import DisjointTrees
from coretree.protocol.cores.link_graph import LinkGraph
from coretree.protocol.cores.path_mtus import LARGEST_PACKET, path_mtus
from coretree.protocol.cores.survey import Survey, SurveyParts
from coretree.protocol.routing.distance_vector import DRAIN_COST
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Adjacencies, AdjacenciesAck, LinkRow, NarrowRow, ParentsRow

DELAY_MARGIN_US = 2000


class Protection(NamedTuple):
    """As the fields of a plan."""

    parents: tuple[ParentsRow, ...] = ()
    window_ms: int = 0
    mtu: int = 0
    narrow: tuple[NarrowRow, ...] = ()


def _depth_us(root: RouterId, parents: dict[RouterId, RouterId], delays: dict[tuple[RouterId, RouterId], int]) -> int:
    children: dict[RouterId, list[RouterId]] = {}
    for router, parent in parents.items():
        children.setdefault(parent, []).append(router)
    reached = [(root, 0)]
    for router, depth in reached:
        reached += ((child, depth + delays[child, router]) for child in children.get(router, ()))
    return max(depth for _, depth in reached)


def protect(reports: dict[RouterId, tuple[LinkRow, ...]], root: RouterId, with_narrow: bool = True) -> Work[Protection]:
    """Unless every router can follow `narrow`, the trees take only what fits all their links."""
    graph = LinkGraph(reports)
    rows = yield from DisjointTrees(graph, root).find()
    slowest_last = sorted(graph.rows.items(), key=lambda each: each[1].delay_us)
    delays = {(near.router, far.router): row.delay_us for (near, far), row in slowest_last}
    blue, red = {row.router: row.blue for row in rows}, {row.router: row.red for row in rows}
    depth_ms = max(_depth_us(root, blue, delays), _depth_us(root, red, delays)) / 1000
    paths = path_mtus(rows, root, graph)
    mtu = (max if with_narrow else min)((min(row.blue, row.red) for row in paths), default=LARGEST_PACKET)
    if with_narrow:
        # Ordinary packets take the trees even if no router has two paths for them, as when the root has a narrow link.
        mtu = max(mtu, min(graph.usual_mtu, max((max(row.blue, row.red) for row in paths), default=0)))
    narrow = (NarrowRow(router, *(min(each, mtu) for each in both)) for router, *both in paths if min(both) < mtu)
    return Protection(rows, window_for(depth_ms), mtu, tuple(narrow))


class LinkSurvey(Survey[Adjacencies, Protection]):
    ack = AdjacenciesAck

    def __init__(self, parts: SurveyParts, is_on: Callable[[], bool]) -> None:
        super().__init__(parts, is_on)
        self._reported_us: dict[Neighbor, int] = {}

    @property
    def protection(self) -> Protection | None:
        """None while it is out of date."""
        if not self._is_on():
            return Protection()
        covers_all = self.findings and {row.router for row in self.findings.parents} == self._routing.reachable
        is_current = covers_all and not self._work.running and self._of_reachable == self._studied
        return self.findings if is_current else None

    def delays_changed(self) -> None:
        if any(self._delay_us(neighbor) != reported for neighbor, reported in self._reported_us.items()):
            self.review_soon()

    def _report(self) -> Adjacencies:
        self._reported_us = {neighbor: self._delay_us(neighbor) for neighbor in self._neighbors.up}
        return Adjacencies(0, 0, tuple(sorted(map(self._row, self._neighbors.up))), follows_narrow=True)

    def _study(self, reports: dict[RouterId, Adjacencies]) -> Work[Protection]:
        links = {router: report.links for router, report in reports.items()}
        found = yield from protect(links, self._context.id, all(each.follows_narrow for each in reports.values()))
        # A window that could be shorter is not worth a new plan.
        if self.findings and found.parents == self.findings.parents:
            return found._replace(window_ms=max(found.window_ms, self.findings.window_ms))
        return found

    def _delay_us(self, neighbor: Neighbor) -> int:
        measured = neighbor.round_trip.peak_hop_us
        before = self._reported_us.get(neighbor, measured)
        return measured if has_moved(before, measured, DELAY_MARGIN_US) else before

    def _row(self, neighbor: Neighbor) -> LinkRow:
        device, delay_us = neighbor.interface.device, self._reported_us[neighbor]
        cost = neighbor.cost + DRAIN_COST * self._context.settings.drain
        return LinkRow(device.port_id, neighbor.id, neighbor.port_id, cost, delay_us, device.mtu)
