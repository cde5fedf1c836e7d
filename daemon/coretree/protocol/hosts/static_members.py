"""The groups that an interface's settings have sent there, with no report."""

from collections.abc import Iterable, Iterator

from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.protocol.common.settings import StaticGroup
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.members import NOTHING, SourceFilter, merged
from coretree.protocol.hosts.querier import ALL_SNOOPERS
from coretree.wire.addresses import Group
from coretree.wire.group_management import GroupRecord, RecordType

# This record asks for nothing, and no kernel sends it. It tells a router's report of its static groups from those of
# its programs, which come from the same address.
STATIC_MARKS = {family: GroupRecord(RecordType.IS_IN, group) for family, group in ALL_SNOOPERS.items()}
# So few fit in one packet with the mark, even with three IPv6 sources each.
RECORDS_TO_A_MARK = 16


class StaticMembers:
    def __init__(self, context: Context, interface: str) -> None:
        self._context = context
        self._interface = interface
        self.filters: dict[Group, SourceFilter] = {}
        self._ignored: set[Group] = set()

    def filter_of(self, group: Group) -> SourceFilter | None:
        return self.filters.get(group)

    def records(self, groups: Iterable[Group], is_change: bool) -> Iterator[GroupRecord]:
        """What a host would report that wanted the same. One that is not wanted is left."""
        for group in sorted(groups):
            mode, sources = self.filters.get(group, NOTHING)
            including = RecordType.TO_IN if is_change else RecordType.IS_IN
            yield GroupRecord(including if mode is FilterMode.INCLUDE else RecordType.IS_EX, group, frozenset(sources))

    def use(self, entries: Iterable[StaticGroup]) -> set[Group]:
        """Returns the groups whose filters have changed."""
        listed: dict[Group, list[SourceFilter]] = {}
        ignored = set()
        for group, source in entries:
            if source:
                listed.setdefault(group, []).append(SourceFilter(FilterMode.INCLUDE, {source}))
            elif self._context.settings.is_source_specific(group):
                ignored.add(group)
            else:
                listed.setdefault(group, []).append(SourceFilter(FilterMode.EXCLUDE))
        self._ignored, already = ignored, self._ignored
        for group in sorted(ignored - already):
            self._report_ignored(group)
        before, self.filters = self.filters, {group: merged(filters) for group, filters in listed.items()}
        return {group for group in before.keys() | self.filters.keys() if before.get(group) != self.filters.get(group)}

    def _report_ignored(self, group: Group) -> None:
        text = (
            f"static_groups on {self._interface} has {group} without a source, which mode source ignores: "
            f'write {{ group = "{group}", source = "ADDRESS" }}, or give the group another mode'
        )
        problem = Problem("join_without_source", text, self._interface, group)
        self._context.journal.warn(problem, lambda: group in self._ignored)
