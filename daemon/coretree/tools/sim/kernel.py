"""A stand-in for the kernel of one router: it forwards by the MFIB as installed."""

import math

from coretree.protocol.mfib.entries import LEASE, Iif, Oif
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.tools.sim.scheduler import Scheduler
from coretree.wire.addresses import Group, Source

# Stands for the number that a packet is given in mode redundant: until when each kernel that has met it remembers it.
Number = dict["SimulatedKernel", float]


def is_unprotected(oif: Oif, group: Group, length: int) -> bool:
    return any(length >= least and (span is None or span.holds(group)) for least, span in oif.unprotected)


class SimulatedKernel(InstalledMfib):
    def __init__(self, scheduler: Scheduler, hello_ms: int) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.set_hello_ms(hello_ms)
        self._leased_until: dict[str, float] = {}

    def would_change(self, update: MfibUpdate) -> bool:
        oifs, links, *_ = update.entries
        return (oifs, links) != (self.oifs, self.links) or any(edited in self.sets for edited in update.edits)

    def set_hello_ms(self, hello_ms: int) -> None:
        self._lease = LEASE * hello_ms / 1000

    def renew_lease(self, interface: str) -> None:
        self._leased_until[interface] = self._scheduler.now + self._lease

    def serves_hosts(self, interface: str) -> bool:
        return Iif(interface, None) in self.oifs and (
            interface not in self.links.leased or self._scheduler.now < self._leased_until.get(interface, -math.inf)
        )

    def takes(self, interface: str, group: Group) -> bool:
        """Whether what hosts there send to the group is routed."""
        upstream = self.links.upstreams.get(interface)
        return (
            self.serves_hosts(interface)
            and (upstream is None or group in self.sets[upstream])
            and self.links.allows(interface, group)
        )

    def filter_copies(self, oifs: list[Oif], number: Number | None) -> tuple[list[Oif], bool]:
        """Those of the oifs that this copy of a packet takes, and whether it comes too late to be known for a copy."""
        window_ms, now = (
            max((oif.once_in_ms for oif in oifs), default=0) if number is not None else 0,
            self._scheduler.now,
        )
        if number is None or not window_ms:
            return oifs, False
        if number.get(self, now) > now:
            return [oif for oif in oifs if not oif.once_in_ms], False
        is_late, number[self] = self in number, now + window_ms / 1000
        return oifs, is_late

    def forward(self, iif: Iif, source: Source, group: Group, length: int = 0, has_number: bool = True) -> list[Oif]:
        """Those that a packet's first copy takes. `has_number` matters only on a blue or red tree."""
        if (iif.label is None and not self.takes(iif.interface, group)) or self.links.bars(iif.interface, group):
            return []
        installed, oifs = self.sets.__getitem__, self.oifs.get(iif, ())
        if iif.label and oifs and oifs[-1].needs_number:
            oifs = tuple(oif for oif in oifs if oif.needs_number == has_number)
        return [
            oif
            for oif in oifs
            if oif.carries(group, installed, source, length)
            and (oif.label or self.serves_hosts(oif.interface))
            and not self.links.bars(oif.interface, group)
        ]
