"""What every router keeps the primary told of. Each version is routed to it until it is acknowledged."""

from collections.abc import Callable
from typing import Generic, TypeVar

from coretree.protocol.common.context import Context
from coretree.protocol.cores.election import Election
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Adjacencies, Table

REVIEW_AFTER, REVIEW_BY = 0.1, 2.0
RESEND_AFTER = 2.0

_Report = TypeVar("_Report", Table, Adjacencies)


class Reports(Generic[_Report]):
    def __init__(
        self,
        context: Context,
        routing: Routing,
        adverts: Adverts,
        routed: RoutedMessages,
        election: Election,
        review: Callable[[RouterId], None],
    ) -> None:
        """`review` is given the primary, once changes have died down and the election has settled."""
        self._context = context
        self._routing = routing
        self._adverts = adverts
        self._routed = routed
        self._election = election
        self._review = review
        self._sent: tuple[object, ...] = ()
        self._version = 0
        self._received: dict[RouterId, _Report] = {}
        self._due = context.debounce(REVIEW_AFTER, REVIEW_BY, self._review_if_settled)
        self._resend_timer = context.timer(self._resend)

    @property
    def settled(self) -> bool:
        return not self._due.running and not self._resend_timer.running

    @property
    def of_reachable(self) -> dict[RouterId, _Report]:
        """In order of id."""
        return {router: self._received[router] for router in sorted(self._routing.reachable & self._received.keys())}

    def review_soon(self) -> None:
        self._due.poke()

    def send(self, primary: RouterId, content: object, numbered: Callable[[int, int], _Report]) -> None:
        """Unless it has this content already. `numbered` makes the report from our session and its version."""
        # A restarted primary has a new session, and has lost what it was sent.
        advert = self._adverts.by_origin.get(primary)
        report = primary, advert and advert.session, content
        if report != self._sent:
            self._sent = report
            self._version += 1
            self._routed.send(primary, numbered(self._context.session, self._version))
            self._resend_timer.restart(RESEND_AFTER + self._context.timing.reply)

    def receive(self, sender: RouterId, report: _Report, ack: Message) -> None:
        if sender not in self._routing.reachable:
            return
        known = self._received.get(sender)
        if known is None or known.session != report.session or known.version < report.version:
            self._received[sender] = report
            self._due.poke()
        self._routed.send(sender, ack)

    def acknowledge(self, version: int) -> None:
        if version == self._version:
            self._resend_timer.cancel()

    def _resend(self) -> None:
        self._sent = ()
        self._review_if_settled()

    def _review_if_settled(self) -> None:
        # Reports outlast their routers' routes: one that was frozen never learns that it was given up, to send again.
        if len(self._received) > self._context.settings.limits.routers:
            self._received = {router: kept for router, kept in self._received.items() if self._routing.knows(router)}
        if (primary := self._election.primary) is None:
            return
        if self._election.settled:
            self._review(primary)
        else:
            self._due.poke()
