"""A stand-in for the kernel of one router: it forwards by the MFIB as installed."""

import math
from collections import OrderedDict

from coretree.protocol.mfib.entries import LEASE, Iif, Oif
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.tools.sim.scheduler import Scheduler
from coretree.wire.addresses import Group, Source


class SimulatedKernel(InstalledMfib):
    def __init__(self, scheduler: Scheduler, hello_ms: int) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.set_hello_ms(hello_ms)
        self._leased_until: dict[str, float] = {}
        self._seen_until: OrderedDict[object, float] = OrderedDict()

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

    def filter_copies(self, oifs: list[Oif], number: object) -> list[Oif]:
        """Those of the oifs that this copy of a numbered packet takes."""
        window_ms, now = oifs[-1].once_in_ms if oifs else 0, self._scheduler.now
        if not window_ms:
            return oifs
        while self._seen_until and next(iter(self._seen_until.values())) <= now:
            self._seen_until.popitem(last=False)
        if self._seen_until.get(number, now) > now:
            return [oif for oif in oifs if not oif.once_in_ms]
        self._seen_until[number] = now + window_ms / 1000
        return oifs

    def forward(self, iif: Iif, source: Source, group: Group, length: int = 0) -> list[Oif]:
        """Those that a packet's first copy takes."""
        if (iif.label is None and not self.takes(iif.interface, group)) or self.links.bars(iif.interface, group):
            return []
        installed = self.sets.__getitem__
        return [
            oif
            for oif in self.oifs.get(iif, ())
            if oif.carries(group, installed, source, length)
            and (oif.label or self.serves_hosts(oif.interface))
            and not self.links.bars(oif.interface, group)
        ]
