"""Tells the engine how the MFIB and the settings have changed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import Entries, Iif, LinkRules, Oif
from coretree.protocol.mfib.group_set import Elements, KeySet
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.rule import ForwardingRule
from coretree.wire.addresses import GroupSpan


class Setup(NamedTuple):
    """What forwarding depends on, other than the MFIB."""

    devices: Sequence[Device] = ()
    has_ipv6: bool = False
    noticed: Sequence[GroupSpan] = ()
    hello_ms: int = 0
    most_senders: int = 0
    # Their MACs begin as labels do.
    stations: frozenset[bytes] = frozenset()


class MfibChange(NamedTuple):
    entries: Mapping[Iif, tuple[Oif, ...]]
    dropped_iifs: list[Iif]
    links: LinkRules | None
    dropped_sets: list[KeySet[Any]]
    # A new set is among these, even if it is empty.
    added: Elements
    removed: Elements

    @property
    def alters_entries(self) -> bool:
        """Or only what is in the sets."""
        return bool(self.entries or self.dropped_iifs or self.links)


def change_to(installed: InstalledMfib, entries: Entries, edits: Elements) -> MfibChange | None:
    """Brings `installed` up to date, and returns what will do the same for a `MirroredMfib`."""
    if not (delta := installed.update(entries, edits)):
        return None
    changed = {iif: installed.oifs[iif] for iif in (*delta.new_iifs, *delta.changed_iifs)}
    links = installed.links if delta.links_changed else None
    return MfibChange(changed, delta.dropped_iifs, links, delta.dropped_sets, delta.added, delta.removed)


class MirroredMfib(ForwardingRule):
    def follow(self, change: MfibChange) -> None:
        links = change.links or self.links
        self._before_change(links)
        self.links = links
        if change.entries or change.dropped_iifs:
            oifs = {**self.oifs, **change.entries}
            for iif in change.dropped_iifs:
                del oifs[iif]
            self.oifs = oifs
        for key_set in change.dropped_sets:
            del self.sets[key_set]
        for key_set, keys in change.added.items():
            self.sets.setdefault(key_set, set()).update(keys)
        for key_set, keys in change.removed.items():
            self.sets[key_set] -= keys
