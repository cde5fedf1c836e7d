"""Gathers every router's adjacencies at the primary, which tells each router the ways round its links.

An adjacency is named by its tokens, so one that starts over is a new one. Every way that crossed it is then new too.
"""

from collections.abc import Callable
from itertools import chain, islice
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.bypass.bypasses import Bypasses
from coretree.protocol.bypass.ways import Ways, find_ways
from coretree.protocol.common.slices import Work
from coretree.protocol.cores.survey import RESEND_AFTER, Survey, SurveyParts
from coretree.protocol.routing.distance_vector import DRAIN_COST
from coretree.wire.addresses import RouterId
from coretree.wire.messages import OwnLinks, OwnLinksAck, TokenRow, WayRow, WaysRound, WaysRoundAck


class _Told(NamedTuple):
    ways: Ways
    version: int


class WaySurvey(Survey[OwnLinks, dict[RouterId, Ways]]):
    ack = OwnLinksAck

    def __init__(self, parts: SurveyParts, is_on: Callable[[], bool], bypasses: Bypasses) -> None:
        super().__init__(parts, is_on)
        self._bypasses = bypasses
        self._told: dict[RouterId, _Told] = {}
        self._unacknowledged: set[RouterId] = set()
        self._versions_told = 0
        self._tell_timer = parts.context.timer(self._tell)
        # The session and version of the ways that this router follows.
        self._followed = 0, 0

    @property
    def settled(self) -> bool:
        return super().settled and not self._tell_timer.running

    def plan_switched(self) -> None:
        self.review_soon()
        if not self._is_on():
            self._sent = ()
            self._bypasses.follow({})

    def receive(self, sender: RouterId, report: OwnLinks) -> None:
        """Even the same report is answered afresh: its router may have followed another primary meanwhile."""
        super().receive(sender, report)
        self._told.pop(sender, None)
        self.study_again()

    def receive_ways(self, sender: RouterId, message: WaysRound) -> None:
        session, version = self._followed
        if sender != self._collector or not self._is_on():
            return
        if session != message.session or version < message.version:
            self._followed, hops = (message.session, message.version), iter(message.hops)
            self._bypasses.follow({token: tuple(islice(hops, length)) for token, length in message.ways})
        self._routed.send(sender, WaysRoundAck(message.version))

    def acknowledge_ways(self, sender: RouterId, version: int) -> None:
        if sender in self._told and self._told[sender].version == version:
            self._unacknowledged.discard(sender)
            if not self._unacknowledged:
                self._tell_timer.cancel()

    def _report(self) -> OwnLinks:
        return OwnLinks(0, 0, tuple(sorted(map(self._row, self._neighbors.up))))

    def _row(self, neighbor: Neighbor) -> TokenRow:
        device, cost = neighbor.interface.device, neighbor.cost + DRAIN_COST * self._context.settings.drain
        return TokenRow(neighbor.token, neighbor.their_token, neighbor.id, device.ifindex, cost, device.mtu)

    def _study(self, reports: dict[RouterId, OwnLinks]) -> Work[dict[RouterId, Ways]]:
        return find_ways({router: report.links for router, report in reports.items()})

    def _finished(self, findings: dict[RouterId, Ways]) -> None:
        self._versions_told += 1
        before, self._told = self._told, {}
        for router, ways in findings.items():
            is_news = router not in before or before[router].ways != ways
            self._told[router] = _Told(ways, self._versions_told) if is_news else before[router]
            if is_news:
                self._unacknowledged.add(router)
        self._tell()

    def _tell(self) -> None:
        if self._collector != self._context.id or not self._is_on():
            self._told = {}
        self._unacknowledged.intersection_update(self._told)
        for router in sorted(self._unacknowledged):
            ways, version = self._told[router]
            rows = tuple(WayRow(token, len(way)) for token, way in ways.items())
            self._routed.send(router, WaysRound(self._context.session, version, rows, tuple(chain(*ways.values()))))
            self._tell_timer.restart(RESEND_AFTER + self._context.timing.reply)
