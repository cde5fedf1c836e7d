"""Keeps the primary told of something that changes: each version is routed to it until it is acknowledged."""

from collections.abc import Callable

from coretree.protocol.common.context import Context
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import RouterId
from coretree.wire.codec import Message
from coretree.wire.messages import Adjacencies, Table

REPORT_AFTER, REPORT_BY = 0.1, 2.0
RESEND_AFTER = 2.0


def supersedes(report: Table | Adjacencies, known: Table | Adjacencies | None) -> bool:
    return known is None or known.session != report.session or known.version < report.version


class Reporter:
    def __init__(self, context: Context, adverts: Adverts, routed: RoutedMessages, retry: Callable[[], None]) -> None:
        self._context = context
        self._adverts = adverts
        self._routed = routed
        self._retry = retry
        self._reported: tuple[object, ...] = ()
        self._version = 0
        self._resend_timer = context.timer(self._resend)

    @property
    def settled(self) -> bool:
        return not self._resend_timer.running

    def report(self, primary: RouterId, content: object, numbered: Callable[[int, int], Message]) -> None:
        """Unless it has this content already. `numbered` makes the message from our session and its version."""
        # A restarted primary has a new session, and has lost what it was sent.
        advert = self._adverts.by_origin.get(primary)
        report = primary, advert and advert.session, content
        if report != self._reported:
            self._reported = report
            self._version += 1
            self._routed.send(primary, numbered(self._context.session, self._version))
            self._resend_timer.restart(RESEND_AFTER + self._context.timing.reply)

    def acknowledge(self, version: int) -> None:
        if version == self._version:
            self._resend_timer.cancel()

    def _resend(self) -> None:
        self._reported = ()
        self._retry()
