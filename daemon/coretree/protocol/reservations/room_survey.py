"""Gathers every router's links and promises at the bootstrap router, which finds the paths of reserved groups."""

from collections.abc import Callable
from itertools import islice

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.settings import MEASURED, kbps
from coretree.protocol.common.slices import WORK_PER_GROUP, Work
from coretree.protocol.cores.survey import Survey, SurveyParts
from coretree.protocol.reservations.admission import AdmissionControl
from coretree.protocol.reservations.link_map import LinkMap
from coretree.protocol.routing.capabilities import RESERVATIONS, Capabilities
from coretree.protocol.routing.distance_vector import MEASURED_TOLERANCE_US
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Plan, PromiseRow, Room, RoomAck, RoomRow

# So many fit in one message, beside the links.
MOST_PROMISES = 2048


class RoomSurvey(Survey[Room, LinkMap]):
    ack = RoomAck

    def __init__(
        self,
        parts: SurveyParts,
        capabilities: Capabilities,
        admission: AdmissionControl,
        active: Callable[[], Plan | None],
    ) -> None:
        super().__init__(parts, lambda: capabilities.is_shared(RESERVATIONS))
        self._admission = admission
        self._active_plan = active
        self._reported_us: dict[Neighbor, int] = {}

    @property
    def links(self) -> LinkMap | None:
        """None unless it has exactly the routers that can be reached."""
        return self.findings if self.findings and self.findings.below.keys() == self._routing.reachable else None

    def delays_changed(self) -> None:
        if any(self._delay_us(neighbor) != reported for neighbor, reported in self._reported_us.items()):
            self.review_soon()

    @property
    def _collector(self) -> RouterId | None:
        return plan.cores[0].router if (plan := self._active_plan()) else None

    def _report(self) -> Room:
        self._reported_us = {neighbor: self._delay_us(neighbor) for neighbor in self._neighbors.up}
        promises = (
            PromiseRow(interface.device.port_id, group.digest, rate)
            for interface, groups in self._admission.promised.items()
            for group, rate in groups.items()
        )
        links = tuple(sorted(map(self._row, self._neighbors.up)))
        return Room(0, 0, self._context.settings.drain, links, tuple(sorted(islice(promises, MOST_PROMISES))))

    def _study(self, reports: dict[RouterId, Room]) -> Work[LinkMap] | None:
        def found() -> Work[LinkMap]:
            yield WORK_PER_GROUP * len(reports)
            return links

        links = LinkMap(reports)
        return found() if links.is_connected else None

    def _delay_us(self, neighbor: Neighbor) -> int:
        if self._context.settings.delay_metric != MEASURED:
            return neighbor.cost * 1000
        measured = neighbor.round_trip.hop_us
        before = self._reported_us.get(neighbor, measured)
        return measured if abs(measured - before) > MEASURED_TOLERANCE_US else before

    def _row(self, neighbor: Neighbor) -> RoomRow:
        port, capacity = neighbor.interface.device.port_id, kbps(neighbor.interface.settings.capacity_mbps)
        return RoomRow(port, neighbor.id, neighbor.port_id, self._reported_us[neighbor], capacity)
