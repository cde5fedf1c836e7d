"""What a border has been told by the other routers: what their members want, and what other borders claim."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from coretree.protocol.border.borders import BorderParts
from coretree.protocol.border.claims import ClaimedSpans, claims_from
from coretree.protocol.common.journal import LINGER
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.members import SourceFilter
from coretree.protocol.routing.capabilities import BORDERS
from coretree.wire.addresses import Group, RouterId, Source
from coretree.wire.messages import BorderAck, ClaimRow, Claims, Wants

# With the time that a reply takes, before a router that has told us nothing is asked again.
ASK_AGAIN_AFTER = 0.25


@dataclass(slots=True)
class _Record:
    session: int = 0
    round: int = 0
    count: int = 0
    groups: set[Group] = field(default_factory=set)
    # Those of an earlier round that this one has yet to tell of.
    stale: set[Group] = field(default_factory=set)
    # None until a round has been told in full.
    claims: ClaimedSpans | None = None
    unfinished_claims: list[ClaimRow] = field(default_factory=list)
    ask_at: float = -math.inf
    # Set while the router is lost.
    forget_at: float = math.inf


class Demand:
    def __init__(
        self, parts: BorderParts, review_soon: Callable[[], None], changed: Callable[[set[Group]], None]
    ) -> None:
        """`review_soon` has `review_routers` called. `changed` is given the groups whose wants may have."""
        self._context = context = parts.context
        self._routing = parts.routing
        self._routed = parts.routed
        self._capabilities = parts.capabilities
        self._presence = parts.presence
        self._changed = changed
        self._records: dict[RouterId, _Record] = {}
        self.wants: dict[Group, dict[RouterId, SourceFilter]] = {}
        self.highest_rank = 0
        self._timer = context.timer(review_soon)

    @property
    def settled(self) -> bool:
        return all(record.claims is not None for record in self._records.values() if record.forget_at == math.inf)

    @property
    def claims(self) -> Iterator[ClaimedSpans]:
        return (record.claims for record in self._records.values() if record.claims)

    def has_heard(self, router: RouterId) -> bool:
        return router in self._records and self._records[router].claims is not None

    def close(self) -> None:
        self._timer.cancel()

    def review_routers(self) -> None:
        """Asks those that have told us nothing, and forgets those that are gone."""
        context, now = self._context, self._context.clock.now
        for router in sorted(self._routing.reachable - self._records.keys() - {context.id}):
            if self._capabilities.has(router, BORDERS):
                self._records[router] = _Record()
        for router, record in list(self._records.items()):
            if self._presence.is_present(router):
                record.forget_at = math.inf
                if record.ask_at <= now:
                    self._ask(router, record)
                self._timer.by(record.ask_at)
            elif record.forget_at == math.inf:
                # It may come back as another run. Its wants stay a while, in case it is only a route that has failed.
                self._records[router] = _Record(groups=record.groups, forget_at=now + context.timing.switchover)
                self._timer.by(self._records[router].forget_at)
            elif record.forget_at <= now:
                self._withdraw(router, self._records.pop(router).groups)
            else:
                self._timer.by(record.forget_at)

    def receive(self, router: RouterId, message: Wants | Claims) -> None:
        if not self._presence.is_present(router):
            return
        record = self._records.setdefault(router, _Record())
        if not message.number and (message.session != record.session or message.round > record.round):
            record.session, record.round, record.count = message.session, message.round, 0
            record.stale, record.unfinished_claims, record.ask_at = set(record.groups), [], math.inf
        if (message.session, message.round, message.number) != (record.session, record.round, record.count):
            return
        record.count += 1
        self._routed.send(router, BorderAck(record.session, record.round, record.count))
        if isinstance(message, Wants):
            self._take_wants(router, record, message)
        else:
            self._take_claims(router, record, message)

    def _ask(self, router: RouterId, record: _Record) -> None:
        if not self._capabilities.has(router, BORDERS):
            self._withdraw(router, self._records.pop(router).groups)  # it has gone back to an older release
            return
        record.ask_at = self._context.clock.now + ASK_AGAIN_AFTER + 2 * self._context.timing.reply
        self._routed.send(router, BorderAck(0, 0, 0))

    def _take_wants(self, router: RouterId, record: _Record, message: Wants) -> None:
        listed: dict[Group, set[Source]] = {}
        for group, source in message.sources:
            if source.family is group.family:
                listed.setdefault(group, set()).add(source)
        unwanted = {group for group, excludes in message.groups if not excludes and group not in listed}
        for group, excludes in message.groups:
            if group not in unwanted and group.is_routable and self._has_room_for(group, record):
                mode = FilterMode.EXCLUDE if excludes else FilterMode.INCLUDE
                self.wants.setdefault(group, {})[router] = SourceFilter(mode, frozenset(listed.get(group, ())))
                record.groups.add(group)
            record.stale.discard(group)
        self._withdraw(router, unwanted & record.groups)
        record.groups -= unwanted
        self._changed({row.group for row in message.groups if row.group.is_routable})

    def _has_room_for(self, group: Group, record: _Record) -> bool:
        if group in self.wants or len(self.wants) < self._context.settings.limits.groups:
            return True
        self._context.over_limit("groups", f"not asking upstream for {group}", lasts=2 * LINGER)
        # There may be room by then.
        record.ask_at = self._context.clock.now + LINGER
        self._timer.by(record.ask_at)
        return False

    def _take_claims(self, router: RouterId, record: _Record, message: Claims) -> None:
        record.unfinished_claims += message.claims[
            : self._context.settings.limits.groups - len(record.unfinished_claims)
        ]
        if not message.more:
            record.claims, record.unfinished_claims = claims_from(router, record.unfinished_claims), []
            self.highest_rank = max([self.highest_rank, *(precedence.rank for precedence in record.claims)])
            self._withdraw(router, record.stale)
            record.groups, record.stale = record.groups - record.stale, set()

    def _withdraw(self, router: RouterId, groups: set[Group]) -> None:
        for group in groups:
            del self.wants[group][router]
            if not self.wants[group]:
                del self.wants[group]
        self._changed(groups)
