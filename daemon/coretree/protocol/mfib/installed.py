"""A copy of the forwarding table as installed, and what must change to bring it up to date."""

from typing import NamedTuple

from coretree.protocol.mfib.table import GroupSet, Inlet, Output, Table


class Delta(NamedTuple):
    new_sets: list[GroupSet]
    dropped_sets: list[GroupSet]
    added: dict[GroupSet, set[int]]
    removed: dict[GroupSet, set[int]]
    new_inlets: list[Inlet]
    changed_inlets: list[Inlet]
    dropped_inlets: list[Inlet]

    def __bool__(self) -> bool:
        return any(self)


class Mirror:
    def __init__(self) -> None:
        self.inlets: dict[Inlet, tuple[Output, ...]] = {}
        self.leased: frozenset[str] = frozenset()
        # Only the sets that some output refers to.
        self.sets: dict[GroupSet, set[int]] = {}

    def carries(self, output: Output, group: int) -> bool:
        if not output.span[0] <= group <= output.span[1]:
            return False
        for group_set in output.inside:
            if group not in self.sets[group_set]:
                return False
        return not (output.outside and group in self.sets[output.outside])

    def update(self, table: Table, edits: dict[GroupSet, set[int]]) -> Delta:
        delta = Delta([], [], {}, {}, [], [], [])
        if table.inlets is not self.inlets:
            self._reshape(table, delta)
        for group_set, touched in edits.items():
            if (installed := self.sets.get(group_set)) is not None:
                if added := (touched & group_set.groups) - installed:
                    delta.added[group_set] = added
                    installed |= added
                if removed := (touched - group_set.groups) & installed:
                    delta.removed[group_set] = removed
                    installed -= removed
        return delta

    def _reshape(self, table: Table, delta: Delta) -> None:
        leases_differ = self.leased != table.leased
        used: dict[GroupSet, None] = {}
        for inlet, outputs in table.inlets.items():
            if inlet not in self.inlets:
                delta.new_inlets.append(inlet)
            elif outputs != self.inlets[inlet] or leases_differ:
                delta.changed_inlets.append(inlet)
            for output in outputs:
                used.update(dict.fromkeys(output.inside))
                if output.outside:
                    used[output.outside] = None
        delta.dropped_inlets.extend(inlet for inlet in self.inlets if inlet not in table.inlets)
        delta.dropped_sets.extend(group_set for group_set in self.sets if group_set not in used)
        delta.new_sets.extend(group_set for group_set in used if group_set not in self.sets)
        for group_set in delta.dropped_sets:
            del self.sets[group_set]
        for group_set in delta.new_sets:
            self.sets[group_set] = set(group_set.groups)
            delta.added[group_set] = group_set.groups
        self.inlets, self.leased = table.inlets, table.leased
