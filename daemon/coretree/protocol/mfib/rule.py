"""The rule of forwarding: where the installed MFIB sends a packet.

The simulator and the data plane `user` both follow it. `linux.ruleset` says the same in nftables' language.
"""

import math
from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple, Protocol

from coretree.protocol.common.labels import HEAD_SIZE, with_head
from coretree.protocol.mfib.entries import LEASE, Iif, LinkRules, Oif
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.wire.addresses import Flow, Group
from coretree.wire.packet import forwarder_claim

LOOKUPS_KEPT = 256


class TellsTime(Protocol):
    @property
    def now(self) -> float: ...


class Refusal(StrEnum):
    """Why a packet is not let in, or a copy that is wanted is not sent."""

    NOT_FORWARDER = "not_forwarder"
    BOUNDARY = "boundary"
    NOT_ALLOWED = "not_allowed"
    SOURCE_FILTERED = "source_filtered"


class Choice(NamedTuple):
    """What becomes of a packet's first copy, while all leases hold."""

    oifs: Sequence[Oif]
    # Whether some of them may have to be left out, by `ForwardingRule.under_lease`.
    needs_lease: bool = False
    withheld: Sequence[Refusal] = ()


def window_of(oifs: Sequence[Oif]) -> float:
    """For how many seconds a numbered packet that takes these is remembered. 0 if it need not be."""
    # The simulator asks at every hop, and `max` takes several times as long.
    longest = 0
    for oif in oifs:
        if oif.once_in_ms > longest:
            longest = oif.once_in_ms
    return longest / 1000


def for_later_copies(oifs: Sequence[Oif]) -> list[Oif]:
    """Those that a numbered packet takes while it is remembered."""
    return [oif for oif in oifs if not oif.once_in_ms]


def is_unprotected(oif: Oif, group: Group, length: int) -> bool:
    return any(length >= least and (span is None or span.holds(group)) for least, span in oif.unprotected)


def may_fragment(oif: Oif, is_unbreakable: bool) -> bool:
    """If not, a packet that is too long for the oif's link is dropped."""
    return oif.may_fragment and not is_unbreakable


class ForwardingRule(InstalledMfib):
    def __init__(self, clock: TellsTime, hello_ms: int) -> None:
        super().__init__()
        self._clock = clock
        self.set_hello_ms(hello_ms)
        self._leased_until: dict[str, float] = {}
        # The handovers in which the forwarder has given way.
        self._given: set[str] = set()
        # Until the next update the tables say the same of every packet of a stream. Only leases run out meanwhile.
        self.refusal = lru_cache(LOOKUPS_KEPT)(self._look_up_refusal)
        self.choose = lru_cache(LOOKUPS_KEPT)(self._look_up_choice)

    def set_hello_ms(self, hello_ms: int) -> None:
        self._lease = LEASE * hello_ms / 1000

    def renew_lease(self, interface: str) -> None:
        self._leased_until[interface] = self._clock.now + self._lease

    def overhear(self, interface: str, control: bytes) -> None:
        """A control packet comes or goes there."""
        handover = self.links.handovers.get(interface)
        if handover and (claims := forwarder_claim(control, handover.mac)) is not None:
            self._given = self._given - {interface} if claims else self._given | {interface}

    def holds_lease(self, interface: str) -> bool:
        """Or needs none. In a handover, it must also be this router's turn."""
        handover = self.links.handovers.get(interface)
        if handover and handover.is_successor != (interface in self._given):
            return False
        return interface not in self.links.leased or self._clock.now < self._leased_until.get(interface, -math.inf)

    def serves_hosts(self, interface: str) -> bool:
        return (interface, None) in self.oifs and self.holds_lease(interface)

    def under_lease(self, oifs: Sequence[Oif]) -> list[Oif]:
        return [oif for oif in oifs if oif.label or oif.inward or self.holds_lease(oif.interface)]

    def entry(self, iif: Iif) -> tuple[tuple[str, ...], tuple[Oif, ...]]:
        """The interfaces that such a frame counts as coming in by, and its oifs."""
        swap = self.links.bypasses.get(Iif(iif.interface, iif.label[:HEAD_SIZE])) if iif.label else None
        if not (swap and swap.label and iif.label):
            return (iif.interface,), self.oifs.get(iif, ())
        label = with_head(swap.label, iif.label)
        if swap.mac:
            return (iif.interface,), (swap._replace(label=label),)
        return (iif.interface, swap.interface), self.oifs.get(Iif(swap.interface, label), ())

    def _before_change(self, links: LinkRules) -> None:
        self.refusal.cache_clear()
        self.choose.cache_clear()
        self._given = {name for name in self._given if links.handovers.get(name) == self.links.handovers[name]}

    def _look_up_refusal(self, interface: str, group: Group) -> Refusal | None:
        """Of what a host there sends."""
        upstream = self.links.upstreams.get(interface)
        if upstream is not None and group not in self.sets[upstream]:
            return Refusal.NOT_FORWARDER
        if self.links.bars(interface, group):
            return Refusal.BOUNDARY
        return None if self.links.allows(interface, group) else Refusal.NOT_ALLOWED

    def _look_up_choice(self, interface: str, label: bytes | None, flow: Flow, length: int, has_number: bool) -> Choice:
        """A host's packet must have been let in. `has_number` matters only on a blue or red tree."""
        (source, group), links, installed = flow, self.links, self.sets.__getitem__
        came_by, oifs = self.entry(Iif(interface, label))
        if label and any(links.bars(name, group) for name in came_by):
            return Choice((), withheld=[Refusal.BOUNDARY])
        if label and oifs and (oifs[-1].amid_unnumbered or oifs[-1].needs_number != oifs[0].needs_number):
            oifs = tuple(oif for oif in oifs if oif.needs_number == has_number)
        taken, withheld = [], []
        for oif in oifs:
            if not oif.wants(group, installed, source, length):
                continue
            if links.boundaries and any(links.bars(name, group) for name in oif.links_crossed):
                withheld.append(Refusal.BOUNDARY)
            elif not oif.admits_source(group, installed, source):
                withheld.append(Refusal.SOURCE_FILTERED)
            elif oif.label or oif.inward or not links.is_echo(oif.interface, source):
                taken.append(oif)
        host_links = (oif.interface for oif in taken if not oif.label)
        return Choice(taken, any(name in links.leased or name in links.handovers for name in host_links), withheld)
