"""What the hosts on one link want of one group: the tables of RFC 3376, 6.4, which are also those of RFC 3810, 7.4.

A timer is the time at which it runs out. In EXCLUDE mode, the sources that have timers are the tables' X, which some
host still asks for, and `blocked` is their Y, which none does.

Those tables forget which sources are asked for by name, once a host takes any source. Mode source heeds only the names,
and a group may be given that mode at any time, so they are kept beside the tables.
"""

import math
from collections.abc import Collection, Mapping, Set
from enum import Enum
from types import MappingProxyType
from typing import NamedTuple

from coretree.wire.addresses import Source
from coretree.wire.group_management import NEWEST_VERSION, GroupRecord, RecordType

_NONE: frozenset[Source] = frozenset()
_NO_TIMERS: Mapping[Source, float] = MappingProxyType({})


class FilterMode(Enum):
    INCLUDE = "include"
    EXCLUDE = "exclude"


class Questions(NamedTuple):
    """The tables' "Send Q(G)" and "Send Q(G,sources)"."""

    group: bool = False
    sources: Set[Source] = _NONE


class GroupState:
    """A new one is INCLUDE with no sources, which is no membership."""

    __slots__ = ("_interval", "_named", "_older_hosts", "blocked", "group_timer", "mode", "source_timers")

    def __init__(self) -> None:
        self.mode = FilterMode.INCLUDE
        self.group_timer = math.inf
        self.source_timers: dict[Source, float] = {}
        self.blocked: Set[Source] = _NONE
        # In EXCLUDE mode, the timers of the sources that are asked for by name.
        self._named = _NO_TIMERS
        # The Group Membership Interval that its timers allow for.
        self._interval = 0.0
        # Until when a host of version 1 is present, and one of version 2.
        self._older_hosts = (-math.inf, -math.inf)

    @property
    def has_members(self) -> bool:
        return self.mode is FilterMode.EXCLUDE or bool(self.source_timers)

    @property
    def listed(self) -> Set[Source]:
        """The only sources to forward in INCLUDE mode, and the only ones not to in EXCLUDE mode (RFC 3376, 6.3)."""
        return self.blocked if self.mode is FilterMode.EXCLUDE else self.source_timers.keys()

    @property
    def named(self) -> Mapping[Source, float]:
        """The sources that some host asks for by name, with their timers."""
        return self._named if self.mode is FilterMode.EXCLUDE else self.source_timers

    @property
    def source_records(self) -> int:
        hidden = self._named.keys() - self.source_timers.keys() - self.blocked if self._named else _NONE
        return len(self.source_timers) + len(self.blocked) + len(hidden)

    @property
    def next_timeout(self) -> float:
        return min([self.group_timer, *self.source_timers.values(), *self._named.values()])

    @property
    def ends_at(self) -> float:
        return max([*self.source_timers.values(), *([self.group_timer] if self.mode is FilterMode.EXCLUDE else [])])

    def version(self, now: float) -> int:
        """The group's compatibility mode (RFC 3376, 7.3.2)."""
        v1_until, v2_until = self._older_hosts
        return 1 if now < v1_until else 2 if now < v2_until else NEWEST_VERSION

    def note_older_host(self, version: int, until: float) -> None:
        self._older_hosts = (until, self._older_hosts[1]) if version == 1 else (self._older_hosts[0], until)

    def note_interval(self, interval: float) -> None:
        self._interval = interval

    def receive(self, record: GroupRecord, version: int, expires_at: float) -> Questions:
        """`expires_at` is the Group Membership Interval from now."""
        kind, sources = record.kind, record.sources
        # RFC 3376, 7.3.2: older hosts cannot speak up for a source, and those of version 1 not in time for the group.
        if (version < NEWEST_VERSION and kind is RecordType.BLOCK) or (version == 1 and kind is RecordType.TO_IN):
            return Questions()
        if version < NEWEST_VERSION and kind is RecordType.TO_EX:
            sources = _NONE
        if kind is RecordType.BLOCK:
            return self._block(sources)
        if kind.excludes:
            return self._exclude(sources, kind is RecordType.TO_EX, expires_at)
        others = self.source_timers.keys() - sources
        self.source_timers.update(dict.fromkeys(sources, expires_at))
        self.blocked -= sources
        if self.mode is FilterMode.EXCLUDE:
            self._named = {**self._named, **dict.fromkeys(sources, expires_at)}
        return Questions(self.mode is FilterMode.EXCLUDE, others) if kind is RecordType.TO_IN else Questions()

    def lower_group_timer(self, deadline: float) -> bool:
        """Returns whether it was higher."""
        lowered = self.mode is FilterMode.EXCLUDE and self.group_timer > deadline
        if lowered:
            self.group_timer = deadline
            self._lower_named(self._named, deadline)  # a query for the group has their hosts answer too
        return lowered

    def lower_source_timers(self, sources: Collection[Source], deadline: float) -> list[Source]:
        """Returns those that were higher."""
        self._lower_named(sources, deadline)
        lowered = [source for source in sources if self.source_timers.get(source, deadline) > deadline]
        self.source_timers.update(dict.fromkeys(lowered, deadline))
        return lowered

    def end_unnamed(self, now: float) -> None:
        """In EXCLUDE mode. Once it has expired, it is as if no host had joined without naming a source."""
        self.source_timers = dict(self._named)
        self._enter(FilterMode.EXCLUDE, now, self.blocked - self._named.keys())

    def allow_for(self, interval: float, now: float, beyond: float) -> None:
        """Its timers gain what this interval adds to the longest so far, so no run of queries can add it twice."""
        if interval > self._interval:
            self.postpone(interval - self._interval, beyond, latest=now + interval)
            self._interval = interval

    def end_by(self, deadline: float) -> None:
        self.lower_group_timer(deadline)
        self.lower_source_timers({*self.source_timers, *self._named}, deadline)
        self._older_hosts = min(self._older_hosts[0], deadline), min(self._older_hosts[1], deadline)

    def postpone(self, seconds: float, beyond: float, latest: float = math.inf) -> None:
        """Moves the timers that would run out after `beyond`."""

        def later(time: float) -> float:
            return max(time, min(time + seconds, latest)) if time > beyond else time

        self.group_timer = later(self.group_timer)
        self.source_timers = {source: later(time) for source, time in self.source_timers.items()}
        self._named = {source: later(time) for source, time in self._named.items()} or _NO_TIMERS
        self._older_hosts = later(self._older_hosts[0]), later(self._older_hosts[1])

    def expire(self, now: float) -> None:
        """RFC 3376, 6.3 and 6.5."""
        silent = {source for source, time in self.source_timers.items() if time <= now}
        for source in silent:
            del self.source_timers[source]
        if self.group_timer <= now:
            self._enter(FilterMode.INCLUDE, math.inf, _NONE)
        elif self.mode is FilterMode.EXCLUDE:
            self.blocked |= silent
            self._named = {source: time for source, time in self._named.items() if time > now} or _NO_TIMERS

    def _lower_named(self, sources: Collection[Source], deadline: float) -> None:
        if lowered := [source for source in sources if self._named.get(source, deadline) > deadline]:
            self._named = {**self._named, **dict.fromkeys(lowered, deadline)}

    def _block(self, sources: frozenset[Source]) -> Questions:
        if self.mode is FilterMode.EXCLUDE:
            for source in sources - self.blocked:
                self.source_timers.setdefault(source, self.group_timer)
        return Questions(sources=self.source_timers.keys() & sources)

    def _exclude(self, sources: frozenset[Source], is_change: bool, expires_at: float) -> Questions:
        if self.mode is FilterMode.INCLUDE:
            requested = sources.intersection(self.source_timers)
        else:
            requested = sources - self.blocked
        self._named = self.named or _NO_TIMERS
        if_new = self.group_timer if is_change else expires_at
        self.source_timers = {source: self.source_timers.get(source, if_new) for source in requested}
        self._enter(FilterMode.EXCLUDE, expires_at, sources - requested or _NONE)
        return Questions(sources=requested if is_change else _NONE)

    def _enter(self, mode: FilterMode, group_timer: float, blocked: Set[Source]) -> None:
        self.mode, self.group_timer, self.blocked = mode, group_timer, blocked
        if mode is FilterMode.INCLUDE:
            self._named = _NO_TIMERS
