"""A stand-in for the kernel of one router: it forwards by the MFIB as installed."""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter

from coretree.protocol.mfib.entries import LEASE, Entries, Iif, Oif
from coretree.protocol.mfib.group_set import Elements
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.tools.sim.scheduler import Scheduler
from coretree.wire.addresses import Flow, Group
from coretree.wire.packet import forwarder_claim

# Stands for the number that a packet is given in mode redundant: until when each kernel that has met it remembers it.
Number = dict["SimulatedKernel", float]
LOOKUPS_KEPT = 256
_window_ms = attrgetter("once_in_ms")


def is_unprotected(oif: Oif, group: Group, length: int) -> bool:
    return any(length >= least and (span is None or span.holds(group)) for least, span in oif.unprotected)


class SimulatedKernel(InstalledMfib):
    def __init__(self, scheduler: Scheduler, hello_ms: int) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.set_hello_ms(hello_ms)
        self._leased_until: dict[str, float] = {}
        # The handovers in which the forwarder has given way.
        self._given: set[str] = set()
        # Until the next update the tables say the same of every packet of a stream. Only leases run out meanwhile.
        self._admits = lru_cache(LOOKUPS_KEPT)(self._look_up_admission)
        self._oifs_for = lru_cache(LOOKUPS_KEPT)(self._look_up_oifs)

    def update(self, entries: Entries, edits: Elements) -> Delta:
        self._admits.cache_clear()
        self._oifs_for.cache_clear()
        before, now = self.links.handovers, entries.links.handovers
        self._given = {name for name in self._given if now.get(name) == before[name]}
        return super().update(entries, edits)

    def overhear(self, interface: str, control: bytes) -> None:
        """A control packet comes or goes there."""
        handover = self.links.handovers.get(interface)
        if handover and (claims := forwarder_claim(control, handover.mac)) is not None:
            self._given = self._given - {interface} if claims else self._given | {interface}

    def would_change(self, update: MfibUpdate) -> bool:
        oifs, links, *_ = update.entries
        return (oifs, links) != (self.oifs, self.links) or any(edited in self.sets for edited in update.edits)

    def set_hello_ms(self, hello_ms: int) -> None:
        self._lease = LEASE * hello_ms / 1000

    def renew_lease(self, interface: str) -> None:
        self._leased_until[interface] = self._scheduler.now + self._lease

    def serves_hosts(self, interface: str) -> bool:
        return Iif(interface, None) in self.oifs and self._holds_lease(interface)

    def takes(self, interface: str, group: Group) -> bool:
        """Whether what hosts there send to the group is routed."""
        return self._admits(interface, group) and self._holds_lease(interface)

    def filter_copies(self, oifs: Sequence[Oif], number: Number) -> tuple[Sequence[Oif], bool]:
        """Those of the oifs that this copy of a packet takes, and whether it comes too late to be known for a copy."""
        if not any(map(_window_ms, oifs)):
            return oifs, False
        window_ms, now = max(map(_window_ms, oifs)), self._scheduler.now
        if number.get(self, now) > now:
            return [oif for oif in oifs if not oif.once_in_ms], False
        is_late, number[self] = self in number, now + window_ms / 1000
        return oifs, is_late

    def forward(
        self, interface: str, label: bytes | None, flow: Flow, length: int = 0, has_number: bool = True
    ) -> Sequence[Oif]:
        """Those that a packet's first copy takes. `has_number` matters only on a blue or red tree."""
        oifs, needs_lease = self._oifs_for(interface, label, flow, length, has_number)
        if not needs_lease:
            return oifs
        if label is None and not self._holds_lease(interface):
            return ()
        return [oif for oif in oifs if oif.label or self._holds_lease(oif.interface)]

    def _holds_lease(self, interface: str) -> bool:
        """Or needs none. In a handover, it must also be this router's turn."""
        handover = self.links.handovers.get(interface)
        if handover and handover.is_successor != (interface in self._given):
            return False
        return interface not in self.links.leased or self._scheduler.now < self._leased_until.get(interface, -math.inf)

    def _look_up_admission(self, interface: str, group: Group) -> bool:
        upstream = self.links.upstreams.get(interface)
        return (
            Iif(interface, None) in self.oifs
            and (upstream is None or group in self.sets[upstream])
            and self.links.allows(interface, group)
        )

    def _look_up_oifs(
        self, interface: str, label: bytes | None, flow: Flow, length: int, has_number: bool
    ) -> tuple[Sequence[Oif], bool]:
        """Those that a packet takes while all leases hold, and whether any lease matters to it."""
        source, group = flow
        if (label is None and not self._admits(interface, group)) or self.links.bars(interface, group):
            return (), False
        installed, oifs = self.sets.__getitem__, self.oifs.get(Iif(interface, label), ())
        if label and oifs and oifs[-1].amid_unnumbered:
            oifs = tuple(oif for oif in oifs if oif.needs_number == has_number)
        taken = [
            oif
            for oif in oifs
            if oif.carries(group, installed, source, length)
            and (oif.label or (Iif(oif.interface, None) in self.oifs and not self.links.is_echo(oif.interface, source)))
            and not self.links.bars(oif.interface, group)
        ]
        host_links = [oif.interface for oif in taken if not oif.label] + ([] if label else [interface])
        return taken, any(name in self.links.leased or name in self.links.handovers for name in host_links)
