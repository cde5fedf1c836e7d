"""Every router's part: it tells each border what its members want and, if it is one too, what it claims.

Only changes are sent, in numbered messages. One is lost only when a route fails, so then the router just begins a new
round, and tells everything again.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import partial
from itertools import count

from coretree.protocol.common.batches import ROWS_PER_MESSAGE, batches
from coretree.protocol.common.context import Context
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.members import NOTHING, SourceFilter
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import BorderAck, ClaimRow, Claims, FlowRow, WantRow, Wants

# A group with more is asked for from every source, since its row must fit one message.
MOST_SOURCES = 1024
# With the time that a reply takes, for an ack. It doubles with each round that fails.
FIRST_PATIENCE, MOST_DOUBLINGS = 0.05, 6
# A claim has two addresses of 16 bytes.
CLAIMS_PER_MESSAGE = ROWS_PER_MESSAGE // 2

_Rows = tuple[tuple[WantRow, ...], tuple[FlowRow, ...]]


def _in_messages(filters: Mapping[Group, SourceFilter]) -> Iterator[_Rows]:
    groups: list[WantRow] = []
    flows: list[FlowRow] = []
    for group in sorted(filters):
        if groups and (len(groups) + len(flows) >= ROWS_PER_MESSAGE or group.family is not groups[0].group.family):
            yield tuple(groups), tuple(flows)
            groups, flows = [], []
        mode, sources = filters[group]
        is_too_long = len(sources) > MOST_SOURCES
        groups.append(WantRow(group, is_too_long or mode is FilterMode.EXCLUDE))
        flows += () if is_too_long else (FlowRow(group, source) for source in sorted(sources))
    if groups:
        yield tuple(groups), tuple(flows)


class _Round:
    def __init__(self, context: Context, serial: int, send: Callable[[Wants | Claims], None]) -> None:
        self._head = context.session, serial
        self._send = send
        self.sent = self.acknowledged = self._claims_end = 0

    @property
    def has_our_claims(self) -> bool:
        return self.acknowledged >= self._claims_end

    def tell_wants(self, messages: Iterable[_Rows]) -> None:
        for rows in messages:
            self._send(Wants(*self._head, self.sent, *rows))
            self.sent += 1

    def tell_claims(self, claims: list[ClaimRow]) -> None:
        parts = list(batches(claims, CLAIMS_PER_MESSAGE)) or [()]
        self._claims_end = self.sent + len(parts)
        for rows in parts:
            self._send(Claims(*self._head, self.sent, self.sent + 1 < self._claims_end, rows))
            self.sent += 1

    def acknowledge(self, ack: BorderAck) -> bool:
        """Returns whether that is news."""
        if is_news := (ack.session, ack.round) == self._head and self.acknowledged < ack.count <= self.sent:
            self.acknowledged = ack.count
        return is_news


class BorderReports:
    def __init__(self, context: Context, routed: RoutedMessages, hosts: Hosts) -> None:
        self._context = context
        self._routed = routed
        self._hosts = hosts
        self._serials = count(1)
        self._rounds: dict[RouterId, _Round] = {}
        self._failures: dict[RouterId, int] = {}
        self._overdue_at: dict[RouterId, float] = {}
        # As the borders have been told.
        self._wants: dict[Group, SourceFilter] = {}
        self._claims: list[ClaimRow] = []
        self._changed: set[Group] = set()
        self._change_timer = context.timer(self._tell_changes)
        self._overdue_timer = context.timer(self._begin_overdue)

    @property
    def settled(self) -> bool:
        return not self._overdue_at and not self._changed

    @property
    def are_claims_known(self) -> bool:
        return all(each.has_our_claims for each in self._rounds.values())

    def set_borders(self, borders: Set[RouterId]) -> None:
        """The others that are alive."""
        for gone in self._rounds.keys() - borders:
            del self._rounds[gone], self._failures[gone]
            self._overdue_at.pop(gone, None)
        if not self._rounds:
            self._wants, self._changed = self._filters(self._hosts.groups_with_members()) if borders else {}, set()
        for border in sorted(borders - self._rounds.keys()):
            self._failures[border] = 0
            self._begin(border)

    def groups_changed(self, groups: set[Group]) -> None:
        if self._rounds:
            self._changed |= groups
            self._change_timer.within(0)

    def set_claims(self, claims: list[ClaimRow]) -> None:
        if claims != self._claims:
            self._claims = claims
            for border, current in self._rounds.items():
                current.tell_claims(claims)
                self._await_ack(border)

    def routes_changed(self) -> None:
        """The way that lost a message may have been mended."""
        for border in self._overdue_at:
            self._failures[border] = 0
            self._await_ack(border)

    def receive(self, border: RouterId, ack: BorderAck) -> None:
        if border in self._rounds and not ack.round:
            self._begin(border)
        elif border in self._rounds and self._rounds[border].acknowledge(ack):
            del self._overdue_at[border]
            if self._rounds[border].acknowledged < self._rounds[border].sent:
                self._await_ack(border)
            else:
                self._failures[border] = 0

    def _filters(self, groups: Iterable[Group]) -> dict[Group, SourceFilter]:
        return {group: wanted for group in groups if (wanted := self._hosts.wanted_inside(group))}

    def _begin(self, border: RouterId) -> None:
        current = self._rounds[border] = _Round(self._context, next(self._serials), partial(self._routed.send, border))
        current.tell_wants(_in_messages(self._wants))
        current.tell_claims(self._claims)
        self._overdue_at.pop(border, None)
        self._await_ack(border)

    def _tell_changes(self) -> None:
        groups, self._changed = self._changed, set()
        now = dict.fromkeys(groups, NOTHING) | self._filters(groups)
        changes = {group: wanted for group, wanted in now.items() if wanted != self._wants.get(group, NOTHING)}
        self._wants |= changes
        for group in (group for group, wanted in changes.items() if wanted == NOTHING):
            del self._wants[group]
        messages = list(_in_messages(changes))
        for border, current in self._rounds.items() if messages else ():
            current.tell_wants(messages)
            self._await_ack(border)

    def _await_ack(self, border: RouterId) -> None:
        patience = (FIRST_PATIENCE + 2 * self._context.timing.reply) * 2 ** min(self._failures[border], MOST_DOUBLINGS)
        due = self._context.clock.now + patience
        self._overdue_at[border] = min(due, self._overdue_at.get(border, due))
        self._overdue_timer.by(due)

    def _begin_overdue(self) -> None:
        for border, due in list(self._overdue_at.items()):
            if due <= self._context.clock.now:
                self._failures[border] += 1
                self._begin(border)
            else:
                self._overdue_timer.by(due)
