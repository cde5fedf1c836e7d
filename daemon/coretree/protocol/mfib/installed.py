"""A copy of the MFIB as installed, and what must change to bring it up to date."""

from typing import Any, NamedTuple

from coretree.protocol.mfib.entries import NO_ENTRIES, Entries, Iif, distinct
from coretree.protocol.mfib.group_set import Elements, KeySet


class Delta(NamedTuple):
    new_sets: list[KeySet[Any]]
    dropped_sets: list[KeySet[Any]]
    added: Elements
    removed: Elements
    new_iifs: list[Iif]
    changed_iifs: list[Iif]
    dropped_iifs: list[Iif]
    links_changed: bool

    def __bool__(self) -> bool:
        return any(self)


class InstalledMfib:
    def __init__(self) -> None:
        self.oifs, self.links = NO_ENTRIES.oifs, NO_ENTRIES.links
        # Only the sets that some entry refers to, or that are kept ready.
        self.sets: Elements = {}

    def update(self, entries: Entries, edits: Elements) -> Delta:
        delta = Delta([], [], {}, {}, [], [], [], self.links != entries.links)
        if entries.oifs is not self.oifs:
            self._replace_entries(entries, delta)
        for key_set, touched in edits.items():
            if (installed := self.sets.get(key_set)) is not None:
                if added := (touched & key_set.keys) - installed:
                    delta.added[key_set] = added
                    installed |= added
                if removed := (touched - key_set.keys) & installed:
                    delta.removed[key_set] = removed
                    installed -= removed
        return delta

    def whole(self) -> Delta:
        """What would install it all."""
        return Delta(list(self.sets), [], self.sets, {}, list(self.oifs), [], [], links_changed=True)

    def _replace_entries(self, entries: Entries, delta: Delta) -> None:
        used = dict.fromkeys(entries.ready_sets)
        for iif, oifs in entries.oifs.items():
            if iif not in self.oifs:
                delta.new_iifs.append(iif)
            elif oifs != self.oifs[iif] or delta.links_changed:
                delta.changed_iifs.append(iif)
        for oif in distinct(entries.oifs.values()):
            used.update(dict.fromkeys(oif.sets))
        delta.dropped_iifs.extend(iif for iif in self.oifs if iif not in entries.oifs)
        delta.dropped_sets.extend(key_set for key_set in self.sets if key_set not in used)
        delta.new_sets.extend(key_set for key_set in used if key_set not in self.sets)
        for key_set in delta.dropped_sets:
            del self.sets[key_set]
        for key_set in delta.new_sets:
            self.sets[key_set] = set(key_set.keys)
            delta.added[key_set] = key_set.keys
        self.oifs, self.links = entries.oifs, entries.links
