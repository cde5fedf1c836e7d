"""Reads what packets have left in the rules' sets and counters, and carries counts over when a table is replaced."""

from collections import Counter
from collections.abc import Iterator

from coretree.linux import netlink
from coretree.linux.ethernet import ETHERNET_HEADER
from coretree.linux.links import LOOPBACK
from coretree.linux.nft_reader import NftReader
from coretree.linux.plane_limits import DROP_COUNTERS
from coretree.linux.ruleset import FRAME_TABLE, Wiring
from coretree.linux.ruleset.counting import ALWAYS_NOTED, DELIVERED, ENTERING, forwarded_counter
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.slow_path import ENTERED, LEFT, packet_table
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.timers import Clock
from coretree.protocol.hosts.drops import Drop, DropReason
from coretree.protocol.hosts.traffic import FLOW_LASTS, Passage, Tally
from coretree.protocol.mfib.entries import LinkRules
from coretree.wire.addresses import Address, Flow, Group, Source

_IFINDEX = 4


def _flow(family: AddressFamily, key: bytes) -> tuple[Flow, bytes]:
    """The one that follows the key's interface, and the rest of the key."""
    width, rest = family.version.bits // 8, key[_IFINDEX:]
    return Flow(Source.from_bytes(rest[:width]), Group.from_bytes(rest[width : 2 * width])), rest[2 * width :]


class Meter:
    def __init__(self, reader: NftReader, clock: Clock) -> None:
        self._reader = reader
        self._clock = clock
        self._families: list[AddressFamily] = []
        self._devices: dict[int, Device] = {}
        self._earlier_tallies: dict[Passage, Tally] = {}
        self._earlier_counts: Counter[str] = Counter()
        self._earlier_forwarded: dict[int, int] = {}

    def use(self, wiring: Wiring) -> None:
        self._families, self._devices = wiring.families, {each.ifindex: each for each in (LOOPBACK, *wiring.devices)}
        self._earlier_forwarded = {index: n for index, n in self._earlier_forwarded.items() if index in self._devices}

    def before_new_table(self) -> None:
        self._earlier_counts, self._earlier_forwarded = self.counters(), self._forwarded_by_ifindex()
        self._earlier_tallies = {tally.passage: tally for tally in self.tallies()}

    def counters(self) -> Counter[str]:
        counted = self._reader.counters(FRAME_TABLE)
        return Counter({name: self._earlier_counts[name] + counted[name] for name in DROP_COUNTERS})

    def forwarded(self) -> dict[str, int]:
        return {self._devices[index].name: packets for index, packets in self._forwarded_by_ifindex().items()}

    def slow_path(self) -> tuple[int, int]:
        """How many copies have been handed to the IP layer, and how many of them it has let by."""
        counted = sum((self._reader.counters(packet_table(family)) for family in self._families), Counter[str]())
        return counted[ENTERED], counted[LEFT]

    def senders(self) -> Iterator[Group]:
        for family in self._families:
            yield from map(Group.from_bytes, self._reader.keys_as_asked_for(FRAME_TABLE, family.named("senders")))

    def speakers(self) -> Iterator[tuple[str, Address]]:
        for _, key in self._keys("speakers"):
            if device := self._device(key):
                yield device.name, Address.from_bytes(key[_IFINDEX:])

    def drops(self, links: LinkRules, numbers_packets: bool) -> Iterator[Drop]:
        for reason in DropReason if links.allowed or links.raised or numbers_packets else ALWAYS_NOTED:
            for family, key in self._keys(reason):
                if device := self._device(key):
                    yield Drop(reason, device.name, device.mtu, _flow(family, key)[0])

    def tallies(self) -> list[Tally]:
        long_ago = self._clock.now - FLOW_LASTS
        total = dict(self._earlier_tallies)
        for tally in (*self._read_tallies(ENTERING), *self._read_tallies(DELIVERED)):
            passage, packets, size, at = total.get(tally.passage, Tally(tally.passage, 0, 0, long_ago))
            total[passage] = Tally(passage, tally.packets + packets, tally.size + size, max(tally.last_at, at))
        self._earlier_tallies = {k: each for k, each in self._earlier_tallies.items() if total[k].last_at > long_ago}
        return [tally for tally in total.values() if tally.last_at > long_ago]

    def _forwarded_by_ifindex(self) -> dict[int, int]:
        counted, indexes = self._reader.counters(FRAME_TABLE), self._devices.keys() - {LOOPBACK.ifindex}
        return {index: self._earlier_forwarded.get(index, 0) + counted[forwarded_counter(index)] for index in indexes}

    def _read_tallies(self, name: str) -> Iterator[Tally]:
        long_ago = self._clock.now - FLOW_LASTS
        for family in self._families:
            for key, packets, size, expires_in in self._reader.counted_elements(FRAME_TABLE, family.named(name)):
                if device := self._device(key):
                    flow, rest = _flow(family, key)
                    # The TTL has been lowered by the time that it is counted.
                    passage = Passage(flow, device.name, rest[0] + 1 if name == ENTERING else None)
                    yield Tally(passage, packets, size - ETHERNET_HEADER * packets, long_ago + expires_in)

    def _keys(self, name: str) -> Iterator[tuple[AddressFamily, bytes]]:
        return ((each, key) for each in self._families for key in self._reader.keys(FRAME_TABLE, each.named(name)))

    def _device(self, key: bytes) -> Device | None:
        return self._devices.get(netlink.number(key[:_IFINDEX]))
