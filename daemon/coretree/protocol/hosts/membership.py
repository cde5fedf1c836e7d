"""IGMP's router side on one interface: who is the querier, and which groups have members.

Membership is kept per group. A source-specific join counts as a join of its group; the host's own
kernel discards the other sources.
"""

import math
from collections.abc import Callable

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.context import Context, abridged
from coretree.protocol.common.log import Kind
from coretree.protocol.common.timers import TokenBucket
from coretree.protocol.mfib.table import GroupSet
from coretree.wire import igmp
from coretree.wire.addresses import dotted, is_routable_group
from coretree.wire.igmp import Query, Report

ROBUSTNESS = 3
RESPONSE_TIME = 2.0
# A router that has just come up wants to hear of members at once, and asks twice.
STARTUP_RESPONSE_TIMES = (0.2, 1.0)
LAST_MEMBER_INTERVAL = 1.0
LAST_MEMBER_TIME = 2 * LAST_MEMBER_INTERVAL
# What RFC 3376 says to assume of a querier that does not state its own.
STANDARD_INTERVAL, STANDARD_ROBUSTNESS = 125, 2


class Membership:
    def __init__(
        self,
        context: Context,
        interface: Interface,
        members: GroupSet,
        send: Callable[[bytes], None],
        changed: Callable[[set[int]], None],
    ) -> None:
        self._context = context
        self._interface = interface
        self.members = members
        self._send = send
        self._changed = changed
        self._own_address = self.querier = interface.device.address
        self._own_lifetime = self._lifetime = ROBUSTNESS * context.settings.igmp_query_s + RESPONSE_TIME
        self.expiry: dict[int, float] = {}
        self._v1_until: dict[int, float] = {}
        self._ask_again_at: dict[int, float] = {}
        self._startup = list(STARTUP_RESPONSE_TIMES)
        self._queried_at = -math.inf
        self.rate = TokenBucket(context.clock, context.settings.limits.packets_per_second)
        self._query_timer = context.timer(self._query)
        self._querier_timer = context.timer(self.take_over)
        self._expiry_timer = context.timer(self._expire)
        self._query_timer.within(0)

    @property
    def is_querier(self) -> bool:
        return self.querier == self._own_address

    @property
    def starting(self) -> bool:
        return self.is_querier and len(self._startup) == len(STARTUP_RESPONSE_TIMES)

    def close(self) -> None:
        for timer in (self._query_timer, self._querier_timer, self._expiry_timer):
            timer.cancel()
        self._lose(list(self.expiry), "the interface is down")

    def take_over(self) -> None:
        self._querier_timer.cancel()
        self.querier, self._lifetime = self._own_address, self._own_lifetime
        self._context.log(Kind.QUERIER, f"this router is the querier on {self._interface.name}: the last one is gone")
        self._query_timer.within(0)

    def receive(self, message: Query | Report) -> None:
        if isinstance(message, Query):
            self._receive_query(message)
            return
        for group in message.left:
            self._check_for_last_member(group)
        now, limit = self._context.clock.now, self._context.settings.limits.groups
        joined = []
        for group in filter(is_routable_group, message.joined):
            if group not in self.expiry and len(self.expiry) >= limit:
                self._context.over_limit("groups", f"ignoring joins on {self._interface.name}")
                continue
            joined.append(group)
            self.expiry[group] = now + self._lifetime
            self._ask_again_at.pop(group, None)
            if message.version == 1:
                self._v1_until[group] = now + self._lifetime
        self._expiry_timer.within(self._lifetime)
        if added := self.members.add(joined):
            groups = abridged(map(dotted, sorted(added)))
            self._context.log(Kind.JOIN, f"{dotted(message.source)} on {self._interface.name} joined {groups}")
            self._changed(added)

    def _receive_query(self, query: Query) -> None:
        if query.group and not query.suppress:
            self._shorten(query.group, 2 * query.max_response)
        # Snooping switches query from 0.0.0.0, and do not stand for election.
        if not 0 < query.source <= self.querier or query.source == self._own_address:
            if self.is_querier and query.source and not query.group:
                # A router that has just started: let it know that it need not query.
                self._query_timer.by(max(self._queried_at + 0.5, self._context.clock.now))
            return
        if query.source != self.querier:
            self._context.log(Kind.QUERIER, f"{dotted(query.source)} is the querier on {self._interface.name}")
        self.querier = query.source
        silence = (query.robustness or STANDARD_ROBUSTNESS) * (query.interval or STANDARD_INTERVAL)
        self._lifetime = silence + max(query.max_response, RESPONSE_TIME)
        self._querier_timer.restart(silence + query.max_response / 2)

    def _check_for_last_member(self, group: int) -> None:
        now = self._context.clock.now
        # A version 1 host would not answer the question in time.
        if self.is_querier and self._v1_until.get(group, now) <= now and self._shorten(group, LAST_MEMBER_TIME):
            self._send_query(group, LAST_MEMBER_INTERVAL)
            self._ask_again_at[group] = now + LAST_MEMBER_INTERVAL
            self._expiry_timer.within(LAST_MEMBER_INTERVAL)

    def _shorten(self, group: int, remaining: float) -> bool:
        deadline = self._context.clock.now + remaining
        if self.expiry.get(group, deadline) <= deadline:
            return False
        self.expiry[group] = deadline
        self._expiry_timer.by(deadline)
        return True

    def _query(self) -> None:
        interval = self._context.settings.igmp_query_s
        # Snooping switches learn from this that a router is here, querier or not.
        self._send(igmp.encode_router_advert(self._own_address, interval, ROBUSTNESS))
        response_time = self._startup.pop(0) if self._startup else min(RESPONSE_TIME, interval / 2)
        if self.is_querier:
            self._queried_at = self._context.clock.now
            self._send_query(0, response_time)
        self._query_timer.within(1.0 if self._startup else interval)

    def _send_query(self, group: int, response_time: float) -> None:
        interval = self._context.settings.igmp_query_s
        self._send(igmp.encode_query(Query(self._own_address, group, response_time, interval, ROBUSTNESS)))

    def _expire(self) -> None:
        now = self._context.clock.now
        for group in [group for group, at in self._ask_again_at.items() if at <= now]:
            del self._ask_again_at[group]
            self._send_query(group, LAST_MEMBER_INTERVAL)
        self._lose([group for group, at in self.expiry.items() if at <= now], "no member answered")
        soonest = min([*self.expiry.values(), *self._ask_again_at.values()], default=math.inf)
        # Each pass reads every group, so passes are spaced.
        self._expiry_timer.by(max(soonest, now + 0.05))

    def _lose(self, groups: list[int], reason: str) -> None:
        for group in groups:
            del self.expiry[group]
            self._v1_until.pop(group, None)
            self._ask_again_at.pop(group, None)
        if removed := self.members.remove(groups):
            listed = abridged(map(dotted, sorted(removed)))
            self._context.log(Kind.LEAVE, f"no members of {listed} on {self._interface.name}: {reason}")
            self._changed(removed)
