"""The host's side of IGMP or MLD on one upstream link (RFC 3376, 5 and 7.2; RFC 3810, 6 and 8.2).

It hides no report because another host has made the same one, since a snooping switch must hear from every port.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Topic
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.members import NOTHING, SourceFilter
from coretree.protocol.hosts.querier import STANDARD_INTERVAL, STANDARD_RESPONSE_TIME, STANDARD_ROBUSTNESS
from coretree.wire.addresses import Address, Group, Source
from coretree.wire.group_codecs import encode_reports, protocol_name
from coretree.wire.group_management import NEWEST_VERSION, GroupRecord, Query, RecordType

# Between the copies of a report that tells of a change (RFC 3376, 8.11).
UNSOLICITED_INTERVAL = 1.0


@dataclass(slots=True)
class _Change:
    copies_left: int = 0
    is_of_mode: bool = False
    sources: set[Source] = field(default_factory=set)


@dataclass(slots=True)
class _Answer:
    due: float
    # None for the whole of the group's state.
    sources: Set[Source] | None


class Proxy:
    def __init__(
        self,
        context: Context,
        interface: Interface,
        address: Address,
        send: Callable[[Datagram], None],
        querier_changed: Callable[[], None],
    ) -> None:
        """`querier_changed` is called when it has fallen silent, is heard again, or speaks another version."""
        self._context = context
        self._interface = interface
        self._send = send
        self._querier_changed = querier_changed
        self.address = address
        self.filters: dict[Group, SourceFilter] = {}
        self.querier: Address | None = None
        self.has_lost_querier = False
        self._robustness = STANDARD_ROBUSTNESS
        # Until when a querier of each older version counts as present.
        self._older_until: dict[int, float] = {}
        self.version = self._version_now()
        self._changes: dict[Group, _Change] = {}
        self._answers: dict[Group, _Answer] = {}
        self._agenda: list[tuple[float, Group]] = []
        self._general_answer_by = math.inf
        self._repeat_timer = context.timer(lambda: self._report_changes(list(self._changes)))
        self._answer_timer = context.timer(self._answer_groups)
        self._general_timer = context.timer(self._answer_general)
        self._version_timer = context.timer(self.review_version)
        self._querier_timer = context.timer(self._lose_querier)

    @property
    def protocol(self) -> str:
        return protocol_name(self.address.family, self.version)

    def close(self) -> None:
        timers = self._repeat_timer, self._answer_timer, self._general_timer, self._version_timer, self._querier_timer
        for timer in timers:
            timer.cancel()

    def set_filters(self, filters: Mapping[Group, SourceFilter]) -> None:
        changed = []
        for group, new in filters.items():
            if new != (old := self.filters.get(group, NOTHING)):
                self._store(group, new)
                if self.version == NEWEST_VERSION or NOTHING in (old, new):
                    self._note_change(group, old.mode is not new.mode, old.sources ^ new.sources)
                    changed.append(group)
        self._report_changes(changed)

    def repeat(self, groups: Iterable[Group]) -> None:
        """Tells afresh of those that are wanted, for a switch that may have forgotten them."""
        wanted = [group for group in groups if group in self.filters]
        for group in wanted:
            mode, sources = self.filters[group]
            self._note_change(group, mode is FilterMode.EXCLUDE, sources)
        self._report_changes(wanted)

    def receive(self, query: Query) -> None:
        now = self._context.clock.now
        if not query.group:
            self._hear_querier(query)
        due = now + self._context.rng.uniform(0, query.max_response)
        if not query.group:
            self._general_answer_by = min(self._general_answer_by, now + query.max_response)
            self._general_timer.by(due if self.version == NEWEST_VERSION else now)
        elif query.group in self.filters:
            self._answer_by(due, query.group, set(query.sources) if self.version == NEWEST_VERSION else set())

    def review_version(self) -> None:
        now = self._context.clock.now
        self._version_timer.cancel()
        self._version_timer.by(min((until for until in self._older_until.values() if until > now), default=math.inf))
        if (version := self._version_now()) != self.version:
            self.version = version
            text = f"speaking {self.protocol} on {self._interface.name}"
            self._context.journal.log(Topic.QUERIER, text, self._interface.name)
            self._querier_changed()
            # What was said in the other version may have gone unheard.
            self._changes.clear()
            self.repeat(self.filters)

    def _version_now(self) -> int:
        present = (version for version, until in self._older_until.items() if until > self._context.clock.now)
        return min([self._interface.settings.version(self.address.family), *present])

    def _hear_querier(self, query: Query) -> None:
        self._robustness = query.robustness or STANDARD_ROBUSTNESS
        # RFC 3376, 8.12.
        lasts = self._robustness * (query.interval or STANDARD_INTERVAL) + min(
            query.max_response, STANDARD_RESPONSE_TIME
        )
        if query.version < NEWEST_VERSION:
            self._older_until[query.version] = self._context.clock.now + lasts
        if self.querier is None:
            text = f"{query.sender} is the querier on {self._interface.name}"
            self._context.journal.log(Topic.QUERIER, text, self._interface.name)
            self._querier_changed()
        self.querier, self.has_lost_querier = query.sender, False
        self._querier_timer.restart(lasts)
        self.review_version()

    def _lose_querier(self) -> None:
        self.querier, self.has_lost_querier = None, True
        self._querier_changed()

    def _store(self, group: Group, new: SourceFilter) -> None:
        if new == NOTHING:
            del self.filters[group]
        else:
            self.filters[group] = new

    def _note_change(self, group: Group, is_of_mode: bool, sources: Set[Source]) -> None:
        change = self._changes.setdefault(group, _Change())
        change.copies_left = self._robustness
        change.is_of_mode |= is_of_mode
        change.sources |= sources

    def _report_changes(self, groups: list[Group]) -> None:
        self._report([record for group in groups for record in self._records_of_change(group, self._changes[group])])
        for group in groups:
            self._changes[group].copies_left -= 1
            if not self._changes[group].copies_left:
                del self._changes[group]
        if self._changes and not self._repeat_timer.running:
            self._repeat_timer.within(self._context.rng.uniform(0, UNSOLICITED_INTERVAL))

    def _records_of_change(self, group: Group, change: _Change) -> Iterator[GroupRecord]:
        mode, sources = self.filters.get(group, NOTHING)
        excludes = mode is FilterMode.EXCLUDE
        if self.version < NEWEST_VERSION:
            if group in self.filters or self.version > 1:
                yield GroupRecord(RecordType.TO_EX if group in self.filters else RecordType.TO_IN, group)
        elif change.is_of_mode:
            yield GroupRecord(RecordType.TO_EX if excludes else RecordType.TO_IN, group, frozenset(sources))
        else:
            wanted = frozenset(change.sources - sources if excludes else change.sources & sources)
            kinds = (RecordType.ALLOW, wanted), (RecordType.BLOCK, frozenset(change.sources - wanted))
            yield from (GroupRecord(kind, group, listed) for kind, listed in kinds if listed)

    def _answer_by(self, due: float, group: Group, sources: set[Source]) -> None:
        """RFC 3376, 5.2: an answer that is waiting takes in the new question."""
        answer = self._answers.setdefault(group, _Answer(math.inf, sources))
        answer.sources = answer.sources | sources if answer.sources and sources else None
        if due < answer.due:
            answer.due = due
            heapq.heappush(self._agenda, (due, group))
            self._answer_timer.by(due)

    def _answer_general(self) -> None:
        now, latest, self._general_answer_by = self._context.clock.now, self._general_answer_by, math.inf
        if self.version == NEWEST_VERSION:
            self._report([record for group in sorted(self.filters) for record in self._records_of_state(group, None)])
            return
        # Each takes a packet, so they are spread over the time allowed.
        for group in sorted(self.filters.keys() - self._answers.keys()):
            self._answer_by(self._context.rng.uniform(now, latest), group, set())

    def _answer_groups(self) -> None:
        records: list[GroupRecord] = []
        while self._agenda and self._agenda[0][0] <= self._context.clock.now:
            due, group = heapq.heappop(self._agenda)
            if group in self._answers and self._answers[group].due == due:
                records += self._records_of_state(group, self._answers.pop(group).sources)
        self._report(records)
        self._answer_timer.by(self._agenda[0][0] if self._agenda else math.inf)

    def _records_of_state(self, group: Group, asked: Set[Source] | None) -> Iterator[GroupRecord]:
        mode, sources = self.filters.get(group, NOTHING)
        if mode is FilterMode.EXCLUDE and asked is None:
            yield GroupRecord(RecordType.IS_EX, group, frozenset(sources))
        elif wanted := sources if asked is None else asked - sources if mode is FilterMode.EXCLUDE else asked & sources:
            yield GroupRecord(RecordType.IS_IN, group, frozenset(wanted))

    def _report(self, records: list[GroupRecord]) -> None:
        for packet in encode_reports(self.address, records, self._interface.device.mtu, self.version):
            self._send(Datagram(self._interface.name, packet))
