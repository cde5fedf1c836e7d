"""What is wanted on one link, whoever says so, as the sets that the MFIB refers to.

IGMP and MLD are one supplier of members. Any other is added to the list, and their filters merge as those of a host's
sockets do (RFC 3376, 3.2). Shared trees carry whole groups, so sources are filtered here, by the last router.
"""

from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.mfib.entries import Oif
from coretree.protocol.mfib.table import Mfib
from coretree.wire.addresses import Flow, Group, Source

_NONE: frozenset[Source] = frozenset()


@dataclass(slots=True)
class GroupsChanged(Event):
    """These groups' members or senders here may have changed, or the trees that they should be on."""

    groups: set[Group]


class SourceFilter(NamedTuple):
    mode: FilterMode
    # The only sources that are wanted in INCLUDE mode, and the only ones that are not in EXCLUDE mode.
    sources: Set[Source] = _NONE


NOTHING = SourceFilter(FilterMode.INCLUDE)
# Says what is wanted of a group, or None if nothing is.
Supplier = Callable[[Group], SourceFilter | None]


def _included(filters: Sequence[SourceFilter]) -> frozenset[Source]:
    return _NONE.union(*(each.sources for each in filters if each.mode is FilterMode.INCLUDE))


def merged(filters: Sequence[SourceFilter]) -> SourceFilter:
    """Admits whatever any of them does."""
    included = _included(filters)
    if excluded := [each.sources for each in filters if each.mode is FilterMode.EXCLUDE]:
        return SourceFilter(FilterMode.EXCLUDE, frozenset(excluded[0]).intersection(*excluded) - included)
    return SourceFilter(FilterMode.INCLUDE, included)


class LinkMembers:
    def __init__(self, context: Context, mfib: Mfib, interface: str) -> None:
        self._context = context
        self._mfib = mfib
        self.suppliers: list[Supplier] = []
        self.wanted = mfib.new_set("members")
        self._filters = mfib.new_source_filters()
        self._listed: dict[Group, Set[Source]] = {}
        # Of the groups that are wanted in EXCLUDE mode: the sources that some member asks for by name all the same.
        self._also_named: dict[Group, Set[Source]] = {}
        # Every other link's entry names one of these, and the same object is far quicker to compare.
        self._unfiltered = Oif(interface, inside=(self.wanted,))
        self._filtered = self._unfiltered._replace(sources=self._filters)

    @property
    def oif(self) -> Oif | None:
        return (self._filtered if self._listed else self._unfiltered) if self.wanted.groups else None

    def filter_of(self, group: Group) -> SourceFilter | None:
        mode = FilterMode.INCLUDE if group in self._filters.including.groups else FilterMode.EXCLUDE
        return SourceFilter(mode, self._listed.get(group, _NONE)) if group in self.wanted.groups else None

    def sources_of(self, group: Group) -> Set[Source]:
        """Those that are asked for by name."""
        return self._listed[group] if group in self._filters.including.groups else self._also_named.get(group, _NONE)

    def review(self, groups: Iterable[Group]) -> set[Group]:
        """A supplier calls it when its answers for these groups may have changed. Returns those that came or went."""
        wanted: list[Group] = []
        unwanted: list[Group] = []
        with_other_sources = set()
        for group in groups:
            filters = [answer for supplier in self.suppliers if (answer := supplier(group))]
            (wanted if filters else unwanted).append(group)
            lists_sources = group in self._listed or group in self._also_named or any(each.sources for each in filters)
            if lists_sources and self._install(group, merged(filters)) | self._note_named(group, filters):
                with_other_sources.add(group)
        came_or_went = self.wanted.add(wanted) | self.wanted.remove(unwanted)
        if changed := came_or_went | with_other_sources:
            self._context.emit(GroupsChanged(changed))
        return came_or_went

    def _note_named(self, group: Group, filters: Sequence[SourceFilter]) -> bool:
        """Returns whether they have changed."""
        before = self._also_named.pop(group, _NONE)
        if any(each.mode is FilterMode.EXCLUDE for each in filters) and (named := _included(filters)):
            self._also_named[group] = named
        return before != self._also_named.get(group, _NONE)

    def _install(self, group: Group, new: SourceFilter) -> bool:
        """Returns whether the group's filter has changed."""
        including, flows = self._filters
        before = self._listed.pop(group, _NONE)
        if new.sources:
            self._listed[group] = new.sources
        flows.remove(Flow(source, group) for source in before - new.sources)
        flows.add(Flow(source, group) for source in new.sources - before)
        is_including = new.mode is FilterMode.INCLUDE and new.sources
        if has_changed := bool((including.add if is_including else including.remove)([group]) or before != new.sources):
            self._mfib.expedite()
        return has_changed
