"""A stand-in for the kernel of one router: it forwards by the MFIB as installed."""

from collections.abc import Sequence

from coretree.protocol.mfib.entries import Entries, Oif
from coretree.protocol.mfib.group_set import Elements
from coretree.protocol.mfib.installed import Delta
from coretree.protocol.mfib.rule import ForwardingRule, for_later_copies, window_of
from coretree.protocol.mfib.table import MfibUpdate
from coretree.wire.addresses import Flow, Group

# Stands for the number that a packet is given in mode redundant: until when each kernel that has met it remembers it.
Number = dict["SimulatedKernel", float]


class SimulatedKernel(ForwardingRule):
    def update(self, entries: Entries, edits: Elements) -> Delta:
        self._before_change(entries.links)
        return super().update(entries, edits)

    def would_change(self, update: MfibUpdate) -> bool:
        oifs, links, *_ = update.entries
        return (oifs, links) != (self.oifs, self.links) or any(edited in self.sets for edited in update.edits)

    def takes(self, interface: str, group: Group) -> bool:
        """Whether what hosts there send to the group is routed."""
        return self.serves_hosts(interface) and not self.refusal(interface, group)

    def filter_copies(self, oifs: Sequence[Oif], number: Number) -> tuple[Sequence[Oif], bool]:
        """Those of the oifs that this copy of a packet takes, and whether it comes too late to be known for a copy."""
        if not (window := window_of(oifs)):
            return oifs, False
        now = self._clock.now
        if number.get(self, now) > now:
            return for_later_copies(oifs), False
        is_late, number[self] = self in number, now + window
        return oifs, is_late

    def forward(
        self, interface: str, label: bytes | None, flow: Flow, length: int = 0, has_number: bool = True
    ) -> Sequence[Oif]:
        """Those that a packet's first copy takes."""
        if label is None and not self.takes(interface, flow.group):
            return ()
        oifs, needs_lease, _ = self.choose(interface, label, flow, length, has_number)
        return self.under_lease(oifs) if needs_lease else oifs
