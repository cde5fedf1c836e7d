"""A copy of the MFIB as installed, and what must change to bring it up to date."""

from collections.abc import Mapping
from typing import NamedTuple

from coretree.protocol.mfib.entries import NO_ENTRIES, Entries, Iif
from coretree.protocol.mfib.group_set import GroupSet
from coretree.wire.addresses import Group


class Delta(NamedTuple):
    new_sets: list[GroupSet]
    dropped_sets: list[GroupSet]
    added: dict[GroupSet, set[Group]]
    removed: dict[GroupSet, set[Group]]
    new_iifs: list[Iif]
    changed_iifs: list[Iif]
    dropped_iifs: list[Iif]

    def __bool__(self) -> bool:
        return any(self)


class InstalledMfib:
    def __init__(self) -> None:
        self.oifs, self.leased = NO_ENTRIES
        # Only the sets that some entry refers to.
        self.sets: dict[GroupSet, set[Group]] = {}

    def update(self, entries: Entries, edits: Mapping[GroupSet, set[Group]]) -> Delta:
        delta = Delta([], [], {}, {}, [], [], [])
        if entries.oifs is not self.oifs:
            self._replace_entries(entries, delta)
        for group_set, touched in edits.items():
            if (installed := self.sets.get(group_set)) is not None:
                if added := (touched & group_set.groups) - installed:
                    delta.added[group_set] = added
                    installed |= added
                if removed := (touched - group_set.groups) & installed:
                    delta.removed[group_set] = removed
                    installed -= removed
        return delta

    def _replace_entries(self, entries: Entries, delta: Delta) -> None:
        leases_differ = self.leased != entries.leased
        used: dict[GroupSet, None] = {}
        for iif, oifs in entries.oifs.items():
            if iif not in self.oifs:
                delta.new_iifs.append(iif)
            elif oifs != self.oifs[iif] or leases_differ:
                delta.changed_iifs.append(iif)
            for oif in oifs:
                used.update(dict.fromkeys(oif.inside))
                if oif.outside:
                    used[oif.outside] = None
        delta.dropped_iifs.extend(iif for iif in self.oifs if iif not in entries.oifs)
        delta.dropped_sets.extend(group_set for group_set in self.sets if group_set not in used)
        delta.new_sets.extend(group_set for group_set in used if group_set not in self.sets)
        for group_set in delta.dropped_sets:
            del self.sets[group_set]
        for group_set in delta.new_sets:
            self.sets[group_set] = set(group_set.groups)
            delta.added[group_set] = group_set.groups
        self.oifs, self.leased = entries
