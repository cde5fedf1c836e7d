"""IGMP's querier on one interface: its election (RFC 3376, 6.6.2), and the queries that it sends."""

import math
from enum import Enum, auto

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Topic
from coretree.wire import igmp
from coretree.wire.addresses import Address, Group
from coretree.wire.igmp import EVERY_GROUP, Query

ROBUSTNESS = 3
RESPONSE_TIME = 2.0
# A router that has just come up wants to hear of members at once, and asks twice.
STARTUP_RESPONSE_TIMES = (0.2, 1.0)
STARTUP_INTERVAL = 1.0
SHORTEST_QUERY_GAP = 0.5
# What to assume of a querier that does not state its own (RFC 3376, 8.1 and 8.2).
STANDARD_INTERVAL, STANDARD_ROBUSTNESS = 125, 2


class QuerierState(Enum):
    QUERIER = auto()
    NON_QUERIER = auto()


class Querier:
    def __init__(self, context: Context, interface: Interface, outbox: list[Datagram]) -> None:
        self._context = context
        self._interface = interface
        self._outbox = outbox
        self._own_address = interface.device.address
        self._interval = context.settings.igmp_query_s
        self._own_membership_interval = ROBUSTNESS * self._interval + RESPONSE_TIME
        self._startup = list(STARTUP_RESPONSE_TIMES)
        self._queried_at = -math.inf
        self._query_timer = context.timer(self._tick)
        self._other_querier_timer = context.timer(self.take_over)
        self._follow(self._own_address, self._own_membership_interval)
        self._query_timer.within(0)

    @property
    def is_ours(self) -> bool:
        return self.state is QuerierState.QUERIER

    @property
    def starting(self) -> bool:
        return self.is_ours and self._queried_at == -math.inf

    def close(self) -> None:
        self._query_timer.cancel()
        self._other_querier_timer.cancel()

    def take_over(self) -> None:
        self._other_querier_timer.cancel()
        self._follow(self._own_address, self._own_membership_interval)
        text = f"this router is the querier on {self._interface.name}: the last one is gone"
        self._context.journal.log(Topic.QUERIER, text)
        self._query_timer.within(0)

    def receive(self, query: Query) -> None:
        # Snooping switches query from 0.0.0.0, and do not stand for election (RFC 4541, 2.1.1).
        if not query.sender:
            return
        if query.sender <= self.address and query.sender != self._own_address:
            self._yield_to(query)
        elif self.is_ours and query.group == EVERY_GROUP:
            # A router that has just started: let it know that it need not query.
            self._query_soon()

    def ask_for_newcomer(self) -> None:
        """A router that was parted from the link has missed its reports, and may be about to serve it."""
        if self.is_ours and not self._startup:
            self._startup = [STARTUP_RESPONSE_TIMES[0]]
            self._query_soon()

    def ask(self, group: Group, response_time: float) -> None:
        self._send(igmp.encode_query(Query(self._own_address, group, response_time, self._interval, ROBUSTNESS)))

    def _query_soon(self) -> None:
        self._query_timer.by(max(self._queried_at + SHORTEST_QUERY_GAP, self._context.clock.now))

    def _yield_to(self, query: Query) -> None:
        if query.sender != self.address:
            self._context.journal.log(Topic.QUERIER, f"{query.sender} is the querier on {self._interface.name}")
        silence = (query.robustness or STANDARD_ROBUSTNESS) * (query.interval or STANDARD_INTERVAL)
        self._follow(query.sender, silence + max(query.max_response, RESPONSE_TIME))
        self._other_querier_timer.restart(silence + query.max_response / 2)  # RFC 3376, 8.5

    def _follow(self, address: Address, membership_interval: float) -> None:
        self.state = QuerierState.QUERIER if address == self._own_address else QuerierState.NON_QUERIER
        self.address = address
        # How long a member counts after its last report (RFC 3376, 8.4).
        self.membership_interval = membership_interval

    def _tick(self) -> None:
        # Snooping switches learn from this that a router is here, querier or not (RFC 4286, 3).
        self._send(igmp.encode_router_advert(self._own_address, self._interval, ROBUSTNESS))
        response_time = self._startup.pop(0) if self._startup else min(RESPONSE_TIME, self._interval / 2)
        if self.is_ours:
            self._queried_at = self._context.clock.now
            self.ask(EVERY_GROUP, response_time)
        self._query_timer.within(STARTUP_INTERVAL if self._startup else self._interval)

    def _send(self, packet: bytes) -> None:
        self._outbox.append(Datagram(self._interface.name, packet))
