"""Which groups have members on one interface, by their IGMP reports.

Membership is kept per group. A source-specific join counts as a join of its group; the host's own
kernel discards the other sources.
"""

import math
from dataclasses import dataclass

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic, abridged
from coretree.protocol.hosts.querier import Querier
from coretree.protocol.mfib.group_set import GroupSet
from coretree.wire.addresses import Group
from coretree.wire.igmp import Query, Report

# RFC 3376, 8.8 to 8.10.
LAST_MEMBER_INTERVAL, LAST_MEMBER_COUNT = 1.0, 2
# Each pass over the timers reads every group, so passes are spaced.
EXPIRY_GAP = 0.05


@dataclass(slots=True)
class GroupsChanged(Event):
    """These groups' members or senders here may have changed, or the trees that they should be on."""

    groups: set[Group]


class Membership:
    def __init__(self, context: Context, interface: Interface, querier: Querier, members: GroupSet) -> None:
        self._context = context
        self._interface = interface
        self._querier = querier
        self.members = members
        # The group timers of RFC 3376, 6.2.2.
        self.expiry: dict[Group, float] = {}
        self._v1_until: dict[Group, float] = {}
        self._ask_again_at: dict[Group, float] = {}
        self._expiry_timer = context.timer(self._expire)

    def close(self) -> None:
        self._expiry_timer.cancel()
        self._lose(list(self.expiry), "the interface is down")

    def receive_query(self, query: Query) -> None:
        """RFC 3376, 6.6.1: routers that do not query follow the querier's check for a last member."""
        if query.group and not query.suppress:
            self._shorten(query.group, LAST_MEMBER_COUNT * query.max_response)

    def receive_report(self, report: Report) -> None:
        for group in report.left:
            self._check_for_last_member(group)
        expires_at = self._context.clock.now + self._querier.membership_interval
        joined = []
        for group in report.joined:
            if group.is_routable and self._has_room_for(group):
                joined.append(group)
                self.expiry[group] = expires_at
                self._ask_again_at.pop(group, None)
                if report.version == 1:
                    self._v1_until[group] = expires_at
        self._expiry_timer.by(expires_at)
        if added := self.members.add(joined):
            text = f"{report.sender} on {self._interface.name} joined {abridged(sorted(added))}"
            self._context.journal.log(Topic.JOIN, text)
            self._context.emit(GroupsChanged(added))

    def _has_room_for(self, group: Group) -> bool:
        if group in self.expiry or len(self.expiry) < self._context.settings.limits.groups:
            return True
        self._context.over_limit("groups", f"ignoring joins on {self._interface.name}")
        return False

    def _check_for_last_member(self, group: Group) -> None:
        """RFC 3376, 6.6.3.1."""
        now = self._context.clock.now
        # A version 1 host would not answer the question in time (RFC 3376, 7.3.2).
        if not self._querier.is_ours or self._v1_until.get(group, now) > now:
            return
        if self._shorten(group, LAST_MEMBER_COUNT * LAST_MEMBER_INTERVAL):
            self._querier.ask(group, LAST_MEMBER_INTERVAL)
            self._ask_again_at[group] = now + LAST_MEMBER_INTERVAL
            self._expiry_timer.within(LAST_MEMBER_INTERVAL)

    def _shorten(self, group: Group, remaining: float) -> bool:
        deadline = self._context.clock.now + remaining
        if self.expiry.get(group, deadline) <= deadline:
            return False
        self.expiry[group] = deadline
        self._expiry_timer.by(deadline)
        return True

    def _expire(self) -> None:
        now = self._context.clock.now
        for group in [group for group, at in self._ask_again_at.items() if at <= now]:
            del self._ask_again_at[group]
            self._querier.ask(group, LAST_MEMBER_INTERVAL)
        self._lose([group for group, at in self.expiry.items() if at <= now], "no member answered")
        soonest = min([*self.expiry.values(), *self._ask_again_at.values()], default=math.inf)
        self._expiry_timer.by(max(soonest, now + EXPIRY_GAP))

    def _lose(self, groups: list[Group], reason: str) -> None:
        for group in groups:
            del self.expiry[group]
            self._v1_until.pop(group, None)
            self._ask_again_at.pop(group, None)
        if removed := self.members.remove(groups):
            text = f"no members of {abridged(sorted(removed))} on {self._interface.name}: {reason}"
            self._context.journal.log(Topic.LEAVE, text)
            self._context.emit(GroupsChanged(removed))
