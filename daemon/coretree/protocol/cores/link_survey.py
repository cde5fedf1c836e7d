"""Gathers every router's links at the primary, which lays out the two trees of mode redundant from them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.slices import Slices, Work
from coretree.protocol.common.timing import has_moved
from coretree.protocol.cores.copy_window import window_for
from coretree.protocol.cores.disjoint_trees import DisjointTrees
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.link_graph import LinkGraph
from coretree.protocol.cores.reports import Reports
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Adjacencies, AdjacenciesAck, LinkRow, ParentsRow

DELAY_MARGIN_US = 2000
LARGEST_PACKET = 65535


class Protection(NamedTuple):
    """As the fields of a plan."""

    parents: tuple[ParentsRow, ...] = ()
    window_ms: int = 0
    mtu: int = 0


@dataclass(slots=True)
class LinksStudied(Event):
    """The primary has laid the trees out afresh."""


def _depth_us(root: RouterId, parents: dict[RouterId, RouterId], delays: dict[tuple[RouterId, RouterId], int]) -> int:
    children: dict[RouterId, list[RouterId]] = {}
    for router, parent in parents.items():
        children.setdefault(parent, []).append(router)
    reached = [(root, 0)]
    for router, depth in reached:
        reached += ((child, depth + delays[child, router]) for child in children.get(router, ()))
    return max(depth for _, depth in reached)


def protect(reports: dict[RouterId, tuple[LinkRow, ...]], root: RouterId) -> Work[Protection]:
    graph = LinkGraph(reports)
    rows = yield from DisjointTrees(graph, root).find()
    slowest_last = sorted(graph.rows.items(), key=lambda each: each[1].delay_us)
    delays = {(near.router, far.router): row.delay_us for (near, far), row in slowest_last}
    blue, red = {row.router: row.blue for row in rows}, {row.router: row.red for row in rows}
    depth_ms = max(_depth_us(root, blue, delays), _depth_us(root, red, delays)) / 1000
    return Protection(rows, window_for(depth_ms), min([LARGEST_PACKET, *(row.mtu for row in graph.rows.values())]))


class LinkSurvey:
    def __init__(
        self,
        context: Context,
        neighbors: Neighbors,
        routing: Routing,
        adverts: Adverts,
        routed: RoutedMessages,
        election: Election,
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._is_on = False
        self._reported_us: dict[Neighbor, int] = {}
        self._reports: Reports[Adjacencies] = Reports(
            context, routing, adverts, routed, election, self._report_and_study
        )
        self._studied: dict[RouterId, tuple[LinkRow, ...]] = {}
        self._protection = Protection()
        self._study = Slices(context, self._finished)

    @property
    def settled(self) -> bool:
        return not self._is_on or (self._reports.settled and not self._study.running)

    @property
    def protection(self) -> Protection | None:
        """None while it is out of date."""
        if not self._is_on:
            return Protection()
        covered = {row.router for row in self._protection.parents}
        is_current = covered == self._routing.reachable and not self._study.running and self._inputs() == self._studied
        return self._protection if is_current else None

    def set_on(self, is_on: bool) -> None:
        self._is_on = is_on
        self.review_soon()

    def review_soon(self) -> None:
        if self._is_on:
            self._reports.review_soon()

    def delays_changed(self) -> None:
        if any(self._delay_us(neighbor) != reported for neighbor, reported in self._reported_us.items()):
            self.review_soon()

    def receive(self, sender: RouterId, message: Adjacencies | AdjacenciesAck) -> None:
        if isinstance(message, AdjacenciesAck):
            self._reports.acknowledge(message.version)
        else:
            self._reports.receive(sender, message, AdjacenciesAck(message.version))

    def _inputs(self) -> dict[RouterId, tuple[LinkRow, ...]]:
        return {router: report.links for router, report in self._reports.of_reachable.items()}

    def _report_and_study(self, primary: RouterId) -> None:
        if not self._is_on:
            return
        self._reported_us = {neighbor: self._delay_us(neighbor) for neighbor in self._neighbors.up}
        links = tuple(sorted(map(self._row, self._neighbors.up)))
        self._reports.send(primary, links, partial(Adjacencies, links=links))
        inputs = self._inputs()
        if primary == self._context.id and len(inputs) == len(self._routing.reachable) and inputs != self._studied:
            self._studied = inputs
            self._study.start(protect(inputs, primary))

    def _delay_us(self, neighbor: Neighbor) -> int:
        measured = neighbor.round_trip.peak_hop_us
        before = self._reported_us.get(neighbor, measured)
        return measured if has_moved(before, measured, DELAY_MARGIN_US) else before

    def _row(self, neighbor: Neighbor) -> LinkRow:
        device, delay_us = neighbor.interface.device, self._reported_us[neighbor]
        return LinkRow(device.port_id, neighbor.id, neighbor.port_id, neighbor.cost, delay_us, device.mtu)

    def _finished(self, protection: Protection) -> None:
        # A window that could be shorter is not worth a new plan.
        if protection.parents == self._protection.parents:
            protection = protection._replace(window_ms=max(protection.window_ms, self._protection.window_ms))
        self._protection = protection
        self._context.emit(LinksStudied())
