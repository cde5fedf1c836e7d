"""The members that IGMP and MLD tell of on one interface: the router's side of RFC 3376, 6, and of RFC 3810, 7."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem, Topic, abridged
from coretree.protocol.common.slices import GROUPS_PER_SLICE, PAUSE, WORK_PER_MESSAGE, WORK_PER_SLICE, Backlog
from coretree.protocol.common.timers import Pacer
from coretree.protocol.hosts.group_state import FilterMode, GroupState, Questions
from coretree.protocol.hosts.members import LinkMembers, SourceFilter
from coretree.protocol.hosts.policy import WirePolicy, join_refused
from coretree.protocol.hosts.querier import OlderQuerier, Querier
from coretree.protocol.hosts.static_members import STATIC_MARKS
from coretree.wire.addresses import Address, Family, Group
from coretree.wire.group_management import NEWEST_VERSION, GroupRecord, Query, RecordType, Report
from coretree.wire.mld import SITE_ROUTERS

# The queries that follow a leave (RFC 3376, 8.9).
LAST_MEMBER_COUNT = 2
# Groups that run out together are given up together.
EXPIRY_GAP = 0.01
# Between the queries that ask refused hosts to try again.
LEAST_ASKING_GAP = 2.0


def join_without_source(group: Group, interface: str, host: Address | None) -> Problem:
    who = f"{host} on {interface}" if host is not None else "a program on this node"
    text = (
        f"{who} has joined {group} without naming a source, which mode source ignores: have every program "
        "there join it by source, with IGMPv3 or MLDv2, or give the group another mode"
    )
    return Problem("join_without_source", text, interface, group)


def _sources_silenced(group: Group, interface: str, querier: OlderQuerier) -> Problem:
    text = (
        f"joins of {group} on {interface} name no source, which mode source ignores, because {querier.who} makes hosts "
        f"there speak {querier.protocol}: {querier.remedy}, or give the group another mode"
    )
    return Problem("join_without_source", text, interface, group, querier.address)


class Membership:
    def __init__(
        self,
        context: Context,
        interface: Interface,
        queriers: Mapping[Family, Querier],
        members: LinkMembers,
        is_router: Callable[[Address], bool],
    ) -> None:
        """`queriers` is a live view, with one for each family that the interface has."""
        self._context = context
        self._interface = interface
        self._queriers = queriers
        self._members = members
        self._is_router = is_router
        self.policy = WirePolicy.of([interface.settings])
        self.states: dict[Group, GroupState] = {}
        self._source_records = 0
        # A heap of when to look at which group, and for each group the one entry that counts.
        self._agenda: list[tuple[float, Group]] = []
        self._due: dict[Group, float] = {}
        self._expiry_timer = context.timer(self._expire)
        self._repeats: deque[tuple[float, Group, Questions]] = deque()
        self._repeat_timer = context.timer(self._repeat)
        self._backlog = Backlog(context)
        # The families in which a join has been refused for want of room, since hosts were last asked.
        self._refused: set[Family] = set()
        self._room_pacer = Pacer(context.clock, lambda: LEAST_ASKING_GAP, self._ask_the_refused)

    def filter_of(self, group: Group) -> SourceFilter | None:
        state = self.states.get(group)
        return SourceFilter(state.mode, state.listed) if state else None

    def named_filter_of(self, group: Group) -> SourceFilter | None:
        """The joins by source that `filter_of` hides behind one that names none."""
        state = self.states.get(group)
        is_hiding = state and state.mode is FilterMode.EXCLUDE and state.named
        return SourceFilter(FilterMode.INCLUDE, set(state.named)) if state and is_hiding else None

    def close(self) -> None:
        self._expiry_timer.cancel()
        self._repeat_timer.cancel()
        self._refused.clear()
        self._agenda.clear()
        self._forget_all(lambda group: True, "the interface is down")

    def use(self, policy: WirePolicy) -> None:
        before, self.policy = self.policy, policy
        if policy.boundary != before.boundary:
            self._forget_all(lambda group: self.policy.bars(group), "the boundary stops them")
        if policy.allow_join != before.allow_join:
            self._forget_all(lambda group: not self.policy.may_join(group), "allow_join refuses them")

    def forget_family(self, family: Family) -> None:
        self._forget_all(lambda group: group.family is family, f"the interface has no {family}")

    def postpone(self, family: Family, interval: float) -> None:
        """A slower querier has taken over, so members will not be asked as soon as their timers assume."""
        now, beyond = self._context.clock.now, self._last_member_deadline
        self._for_each_state(family, lambda _, state: state.allow_for(interval, now, beyond))

    def hasten(self, family: Family) -> None:
        """The querier has become quicker, so any member that is still there will soon have answered."""

        def end_sooner(group: Group, state: GroupState) -> None:
            interval = self._queriers[family].membership_interval(self._version(group, state))
            state.end_by(self._context.clock.now + interval)
            self._schedule(group, state)

        self._for_each_state(family, end_sooner)

    def follow_modes(self) -> None:
        """Mode source ignores a join that names no source. So if a group has left it, the hosts must say again."""

        def end_unnamed(group: Group, state: GroupState) -> None:
            if state.mode is FilterMode.EXCLUDE and self._context.settings.is_source_specific(group):
                self._source_records -= state.source_records
                state.end_unnamed(self._context.clock.now)
                self._source_records += state.source_records
                self._schedule(group, state)

        for family, querier in self._queriers.items():
            self._for_each_state(family, end_unnamed)
            querier.ask_afresh()

    def receive_query(self, query: Query) -> None:
        """RFC 3376, 6.6.1: every router follows another's check for a last member."""
        state, now = self.states.get(query.group), self._context.clock.now
        # A version 1 host would answer too late.
        if state is None or query.suppress or self._version(query.group, state) == 1:
            return
        deadline = now + LAST_MEMBER_COUNT * query.max_response
        if query.sources:
            state.lower_source_timers(query.sources, deadline)
        else:
            state.lower_group_timer(deadline)
        self._schedule(query.group, state)

    def receive_report(self, report: Report) -> None:
        is_static = STATIC_MARKS[report.sender.family] in report.records
        records = [record for record in self._within_limit(report) if self._is_admitted(record, report, is_static)]
        for record in records:
            self._take(record, report.version)
        if joined := sorted(self._members.review(record.group for record in records)):
            text = f"{report.sender} on {self._interface.name} joined {abridged(joined)}"
            self._context.journal.log(Topic.JOIN, text, self._interface.name, groups=joined)

    @property
    def _last_member_interval(self) -> float:
        return self._context.settings.last_member_ms / 1000

    @property
    def _last_member_deadline(self) -> float:
        return self._context.clock.now + LAST_MEMBER_COUNT * self._last_member_interval

    def _for_each_state(self, family: Family, act: Callable[[Group, GroupState], None]) -> None:
        def act_on(groups: list[Group]) -> None:
            for group in groups if family in self._queriers else ():
                if group.family is family and group in self.states:
                    act(group, self.states[group])

        self._backlog.for_each_slice(self.states, act_on)

    def _within_limit(self, report: Report) -> Sequence[GroupRecord]:
        """A full link turns a flood away at little cost."""
        if len(self.states) < self._context.settings.limits.groups:
            return report.records
        joins = {record.group for record in report.records if record.group not in self.states and record.asks_for_data}
        if refused := {group for group in joins if group.is_routable and self.policy.may_join(group)}:
            self._refuse(report.sender.family)
            self._context.counters["limit_groups"] += len(refused) - 1
        return [record for record in report.records if record.group not in refused]

    def _refuse(self, family: Family) -> None:
        self._refused.add(family)
        name, lasts = self._interface.name, self._queriers[family].membership_interval(NEWEST_VERSION)
        self._context.over_limit("groups", f"ignoring joins on {name}", name, lasts)

    def _ask_the_refused(self) -> None:
        families, self._refused = self._refused, set()
        for family, querier in self._queriers.items():
            if family in families:
                querier.ask_out_of_turn()

    def _version(self, group: Group, state: GroupState) -> int:
        return min(state.version(self._context.clock.now), self._queriers[group.family].version)

    def _is_admitted(self, record: GroupRecord, report: Report, is_static: bool) -> bool:
        if not record.group.is_routable:
            return False
        if self.policy.bars(record.group):
            self._context.counters["joins_at_boundary"] += record.asks_for_data
            return False
        if not self.policy.may_join(record.group) and not (is_static and self._is_router(report.sender)):
            # Neither a kernel's own join nor another router's static group is a host's doing.
            if record.asks_for_data and record.group != SITE_ROUTERS and not is_static:
                self._report_refused(record.group, report)
            return False
        takes_any_source = record.kind.excludes
        names_no_source = takes_any_source or report.version < NEWEST_VERSION
        if names_no_source and self._context.settings.is_source_specific(record.group):
            # RFC 4604, 3.1 and 3.5.
            if takes_any_source:
                self._report_without_source(record.group, report)
            return False
        return True

    def _report_refused(self, group: Group, report: Report) -> None:
        problem = join_refused(group, self._interface.name, report.sender)
        self._warn(problem, report, lambda: not self.policy.may_join(group))

    def _report_without_source(self, group: Group, report: Report) -> None:
        """A host must answer in its querier's version (RFC 3376, 7.2.1), and is then not to blame."""
        querier, name = self._queriers[group.family], self._interface.name

        def cause() -> OlderQuerier | None:
            return querier.older if report.version < NEWEST_VERSION else None

        older = cause()
        problem = _sources_silenced(group, name, older) if older else join_without_source(group, name, report.sender)
        self._warn(problem, report, lambda: cause() == older)

    def _warn(self, problem: Problem, report: Report, holds: Callable[[], bool]) -> None:
        """It lasts as the membership would have, and no longer than its cause."""
        clock = self._context.clock
        until = clock.now + self._queriers[report.sender.family].membership_interval(report.version)
        self._context.journal.warn(problem, lambda: clock.now < until and holds())

    def _take(self, record: GroupRecord, version: int) -> None:
        state = self.states.get(record.group) or GroupState()
        if not self._has_room_for(record, state):
            return
        querier = self._queriers[record.group.family]
        now, interval = self._context.clock.now, querier.membership_interval
        if version < NEWEST_VERSION and record.asks_for_data:
            state.note_older_host(version, now + interval(version))
        version = self._version(record.group, state)
        self._source_records -= state.source_records
        questions = state.receive(record, version, now + interval(version))
        state.note_interval(interval(NEWEST_VERSION))
        self._source_records += state.source_records
        if state.has_members:
            self.states[record.group] = state
            if questions != Questions() and querier.is_ours:
                self._check_for_last_member(record.group, state, questions)
            self._schedule(record.group, state)

    def _has_room_for(self, record: GroupRecord, state: GroupState) -> bool:
        limit = self._context.settings.limits.groups
        new_sources = record.sources.difference(state.source_timers, state.blocked, state.named)
        if record.kind is RecordType.BLOCK and state.mode is FilterMode.INCLUDE:
            return True
        too_many_groups = record.asks_for_data and not state.has_members and len(self.states) >= limit
        if too_many_groups or (new_sources and self._source_records + len(new_sources) > limit):
            self._refuse(record.group.family)
            return False
        return True

    def _check_for_last_member(self, group: Group, state: GroupState, questions: Questions) -> None:
        """RFC 3376, 6.6.3. Whatever is being asked about already keeps its turn."""
        deadline = self._last_member_deadline
        sources = state.lower_source_timers(questions.sources, deadline)
        questions = Questions(questions.group and state.lower_group_timer(deadline), frozenset(sources))
        if questions != Questions():
            self._ask(group, state, questions)
            self._repeats.append((self._context.clock.now + self._last_member_interval, group, questions))
            self._repeat_timer.by(self._repeats[0][0])

    def _ask(self, group: Group, state: GroupState, questions: Questions) -> None:
        """Where a member has answered meanwhile, other routers are told to leave their timers alone."""
        deadline, interval, timers = self._last_member_deadline, self._last_member_interval, state.source_timers
        querier = self._queriers[group.family]
        if questions.group and state.mode is FilterMode.EXCLUDE:
            querier.ask(group, interval, suppress=state.group_timer > deadline)
        for answered in (True, False):
            if sources := sorted(s for s in questions.sources if s in timers and (timers[s] > deadline) == answered):
                querier.ask(group, interval, answered, sources)

    def _repeat(self) -> None:
        now = self._context.clock.now
        for _ in range(WORK_PER_SLICE // WORK_PER_MESSAGE):
            if not self._repeats or self._repeats[0][0] > now:
                self._repeat_timer.by(self._repeats[0][0] if self._repeats else math.inf)
                return
            _, group, questions = self._repeats.popleft()
            if group in self.states and (querier := self._queriers.get(group.family)) and querier.is_ours:
                self._ask(group, self.states[group], questions)
        self._repeat_timer.within(PAUSE)

    def _schedule(self, group: Group, state: GroupState) -> None:
        if (due := state.next_timeout) < self._due.get(group, math.inf):
            self._due[group] = due
            heapq.heappush(self._agenda, (due, group))
            self._expiry_timer.by(due)

    def _expire(self) -> None:
        now, remaining, silent = self._context.clock.now, [], []
        for _ in range(GROUPS_PER_SLICE):
            if not self._agenda or self._agenda[0][0] > now:
                break
            due, group = heapq.heappop(self._agenda)
            if self._due.get(group) != due:
                continue
            del self._due[group]
            state = self.states[group]
            self._source_records -= state.source_records
            state.expire(now)
            self._source_records += state.source_records
            if state.has_members:
                self._schedule(group, state)
                remaining.append(group)
            else:
                silent.append(group)
        self._members.review(remaining)
        self._forget(silent, "no member answered")
        if self._agenda:
            self._expiry_timer.restart(max(self._agenda[0][0] - now, EXPIRY_GAP))

    def _forget_all(self, is_unwanted: Callable[[Group], bool], reason: str) -> None:
        def forget(groups: list[Group]) -> None:
            self._forget([group for group in groups if group in self.states and is_unwanted(group)], reason)

        self._backlog.for_each_slice(self.states, forget)

    def _forget(self, groups: list[Group], reason: str) -> None:
        if groups and self._refused:
            self._room_pacer.poke_after_inputs()
        for group in groups:
            state = self.states.pop(group)
            self._source_records -= state.source_records
            self._due.pop(group, None)
        if removed := sorted(self._members.review(groups)):
            text = f"no members of {abridged(removed)} on {self._interface.name}: {reason}"
            self._context.journal.log(Topic.LEAVE, text, self._interface.name, groups=removed)
