"""Reads the kernel's counts of flows, and carries them over when its table is replaced."""

import contextlib
from collections.abc import Iterator, Sequence

from coretree.linux import netlink
from coretree.linux.nftables import Nftables
from coretree.linux.ruleset import FRAME_TABLE
from coretree.linux.ruleset.counting import DELIVERED, ENTERING
from coretree.linux.ruleset.families import AddressFamily
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.timers import Clock
from coretree.protocol.hosts.traffic import FLOW_LASTS, Passage, Tally
from coretree.wire.addresses import Flow, Group, Source

_ETHERNET_HEADER, _IFINDEX = 14, 4


class TrafficMeter:
    def __init__(self, nft: Nftables, clock: Clock) -> None:
        self._nft = nft
        self._clock = clock
        self._families: Sequence[AddressFamily] = ()
        self._interfaces: dict[int, str] = {}
        self._earlier: dict[Passage, Tally] = {}

    def before_new_table(self) -> None:
        self._earlier = {tally.passage: tally for tally in self.tallies()}

    def use(self, families: Sequence[AddressFamily], devices: Sequence[Device]) -> None:
        self._families, self._interfaces = families, {device.ifindex: device.name for device in devices}

    def tallies(self) -> list[Tally]:
        long_ago = self._clock.now - FLOW_LASTS
        total = dict(self._earlier)
        for family in self._families:
            # The table may be out of the kernel.
            with contextlib.suppress(OSError):
                for tally in (*self._read(family, ENTERING), *self._read(family, DELIVERED)):
                    _, packets, size, at = total.get(tally.passage, (None, 0, 0, long_ago))
                    total[tally.passage] = Tally(
                        tally.passage, tally.packets + packets, tally.size + size, max(tally.last_at, at)
                    )
        self._earlier = {key: tally for key, tally in self._earlier.items() if total[key].last_at > long_ago}
        return [tally for tally in total.values() if tally.last_at > long_ago]

    def _read(self, family: AddressFamily, name: str) -> Iterator[Tally]:
        width, now = family.version.bits // 8, self._clock.now
        for key, packets, size, expires_in in self._nft.counted_elements(FRAME_TABLE, family.named(name)):
            ifindex, rest = netlink.number(key[:_IFINDEX]), key[_IFINDEX:]
            source, group = rest[:width], rest[width:][:width]
            # It has been lowered by the time that it is counted.
            ttl = rest[2 * width] + 1 if name == ENTERING else None
            if interface := self._interfaces.get(ifindex):
                passage = Passage(Flow(Source.from_bytes(source), Group.from_bytes(group)), interface, ttl)
                yield Tally(passage, packets, size - _ETHERNET_HEADER * packets, now - FLOW_LASTS + expires_in)
