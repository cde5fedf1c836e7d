"""The one way in which the primary learns of the whole network.

Every router routes its report to the primary whenever it changes, until that version is acknowledged. When the primary
has a report from every router that it reaches, it studies them, a slice at a time. A survey may name
another router to collect its reports.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, TypeVar

from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.slices import Slices, Work
from coretree.protocol.cores.candidacy import Candidacy
from coretree.protocol.cores.election import Election
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Adjacencies, AdjacenciesAck, OwnLinks, OwnLinksAck, Room, RoomAck, Table, TableAck

REVIEW_AFTER, REVIEW_BY = 0.1, 2.0
RESEND_AFTER = 2.0

_Report = TypeVar("_Report", Table, Adjacencies, Room, OwnLinks)
_Findings = TypeVar("_Findings")


@dataclass(slots=True)
class SurveyFinished(Event):
    """The primary has new findings."""


class SurveyParts(NamedTuple):
    context: Context
    neighbors: Neighbors
    routing: Routing
    adverts: Adverts
    routed: RoutedMessages
    candidacy: Candidacy
    election: Election


class Survey(ABC, Generic[_Report, _Findings]):
    ack: ClassVar[type[TableAck | AdjacenciesAck | RoomAck | OwnLinksAck]]

    def __init__(self, parts: SurveyParts, is_on: Callable[[], bool]) -> None:
        context, self._neighbors, self._routing, self._adverts, self._routed, self._candidacy, self._election = parts
        self._context = context
        self._is_on = is_on
        self.findings: _Findings | None = None
        self._sent: tuple[object, ...] = ()
        self._version = 0
        # Each router's last session and version. Its report is kept without them, to be compared by content.
        self._versions: dict[RouterId, tuple[int, int]] = {}
        self._received: dict[RouterId, _Report] = {}
        self._studied: dict[RouterId, _Report] = {}
        self._work = Slices(context, self._finished)
        self._due = context.debounce(REVIEW_AFTER, REVIEW_BY, self._review)
        self._resend_timer = context.timer(self._resend)

    @abstractmethod
    def _report(self) -> _Report | None:
        """This router's, with 0 for its session and version. None puts the survey off."""

    @abstractmethod
    def _study(self, reports: dict[RouterId, _Report]) -> Work[_Findings] | None:
        """None if the reports do not fit together yet."""

    @property
    def settled(self) -> bool:
        return not ((self._due.running or self._resend_timer.running or self._work.running) and self._is_on())

    def review_soon(self) -> None:
        if self._is_on():
            self._due.poke()

    def study_again(self) -> None:
        """The same reports may give other findings."""
        self._studied = {}
        self.review_soon()

    def receive(self, sender: RouterId, report: _Report) -> None:
        if sender not in self._routing.reachable:
            return
        session, version = self._versions.get(sender, (None, 0))
        if session != report.session or version < report.version:
            self._versions[sender] = report.session, report.version
            self._received[sender] = replace(report, session=0, version=0)
            self._due.poke()
        self._routed.send(sender, self.ack(report.version))

    def acknowledge(self, version: int) -> None:
        if version == self._version:
            self._resend_timer.cancel()

    @property
    def _collector(self) -> RouterId | None:
        return self._election.primary

    @property
    def _of_reachable(self) -> dict[RouterId, _Report]:
        return {router: self._received[router] for router in sorted(self._routing.reachable & self._received.keys())}

    def _review(self) -> None:
        # Reports outlast their routers' routes: one that was frozen never learns that it was given up, to send again.
        if len(self._received) > self._context.settings.limits.routers:
            for router in [router for router in self._received if not self._routing.knows(router)]:
                del self._received[router], self._versions[router]
        if (collector := self._collector) is None:
            return
        if not self._election.settled:
            self._due.poke()
        elif self._is_on() and (report := self._report()):
            self._send(collector, report)
            if collector == self._context.id:
                self._study_if_complete()

    def _send(self, collector: RouterId, report: _Report) -> None:
        # A restarted collector has a new session, and has lost what it was sent.
        advert = self._adverts.by_origin.get(collector)
        if (sent := (collector, advert and advert.session, report)) != self._sent:
            self._sent = sent
            self._version += 1
            self._routed.send(collector, replace(report, session=self._context.session, version=self._version))
            self._resend_timer.restart(RESEND_AFTER + self._context.timing.reply)

    def _resend(self) -> None:
        self._sent = ()
        self._review()

    def _study_if_complete(self) -> None:
        reports = self._of_reachable
        is_new = len(reports) == len(self._routing.reachable) and reports != self._studied
        if is_new and (work := self._study(reports)):
            self._studied = reports
            self._work.start(work)

    def _finished(self, findings: _Findings) -> None:
        self.findings = findings
        self._context.emit(SurveyFinished())
