"""The rules for `allow_send` and `raise_ttl`. A router that uses neither has none of them, nor their sets.

They see the copy of a host's frame, whose TTL has been lowered already.
"""

from collections.abc import Iterator

from coretree.linux.ruleset.counting import count, declare_dropped_flows, note
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.syntax import SOURCE_MAC, NftTable, braces
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.mfib.entries import HIGHEST_RAISED, RAISED_TTL, WAY_LASTS, LinkRules
from coretree.wire.addresses import Prefix

MOST_RAISED_FLOWS = 16384


class Admission:
    def __init__(self, table: NftTable, family: AddressFamily) -> None:
        self._table = table
        self._family = family
        self._declared: set[DropReason] = set()
        self._subnets: tuple[Prefix, ...] | None = None
        # The mark stands in for the interface.
        self._entry = f"meta mark . {family.flow}"
        self._way = f"{family.flow} . {SOURCE_MAC} . {family.named_ttl}"

    def chains(self, device: Device, links: LinkRules) -> Iterator[str]:
        """What `refusing` and `raising` refer to."""
        if links.allow_lists(device.name):
            yield from self._drop_chain(DropReason.NOT_ALLOWED, device)
        for position, allowed in enumerate(links.allow_lists(device.name)):
            rules = [f"{self._family.group} {prefix} return" for prefix in self._own(allowed)]
            refuse = f"goto {self._of(DropReason.NOT_ALLOWED, device)}"
            yield from self._table.chain(self._of(f"allow{position}", device), [*rules, refuse])
        if self.raising(device, links):
            yield from () if DropReason.RETURNED in self._declared else self._ways()
            yield from self._drop_chain(DropReason.RETURNED, device)
            yield from () if links.subnets is self._subnets else self._own_sources(links.subnets)
            yield from self._table.chain(self._of("raise", device), self._raise(device, links))

    def refusing(self, device: Device, links: LinkRules) -> list[str]:
        lists = links.allow_lists(device.name)
        return [f"jump {self._of(f'allow{position}', device)}" for position in range(len(lists))]

    def raising(self, device: Device, links: LinkRules) -> list[str]:
        ranges = self._own(links.raised_ranges(device.name))
        return [f"{self._family.group} {prefix} jump {self._of('raise', device)}" for prefix in ranges]

    def _own(self, prefixes: tuple[Prefix, ...]) -> list[Prefix]:
        return [prefix for prefix in prefixes if prefix.family is self._family.version]

    def _of(self, kind: str, device: Device) -> str:
        return self._family.named(f"{kind}_{device.ifindex}")

    def _drop_chain(self, reason: DropReason, device: Device) -> Iterator[str]:
        if reason not in self._declared:
            self._declared.add(reason)
            yield declare_dropped_flows(self._table, self._family, reason)
        noted = f"{count(reason)} {note(self._family, reason, device.ifindex)}"
        yield from self._table.chain(self._of(reason, device), [noted, "drop"])

    def _ways(self) -> Iterator[str]:
        """A way outlasts its flow, or a packet that came just as both lapsed could seem to have come by another."""
        for name, key, lasts in (("raised", self._entry, WAY_LASTS * 1000), ("ways", self._way, WAY_LASTS * 1000 + 50)):
            yield self._table.dynamic_set(self._family.named(name), f"typeof {key}", MOST_RAISED_FLOWS, f"{lasts}ms")

    def _own_sources(self, subnets: tuple[Prefix, ...]) -> Iterator[str]:
        """The chain clears the mark of a packet from one of this network's hosts. All interfaces share it."""
        self._subnets, own = subnets, self._own(subnets)
        rules = [f"{self._family.source} {braces(own)} meta mark set 0"] if own else []
        return self._table.chain(self._family.named("own_sources"), rules)

    def _from_elsewhere(self, device: Device, links: LinkRules) -> list[str]:
        """A packet from our own hosts on another link has come back. It keeps a TTL that we cannot have raised."""
        family = self._family
        if (local := links.local_sources(device.name, family.version)) is None:
            return []
        # A program on this node may use any of its addresses.
        not_own = f"{SOURCE_MAC} != 0x{device.mac.hex()}"
        test = " ".join(["meta mark 0", not_own, *(f"{family.source} != {prefix}" for prefix in local)])
        return [
            f"jump {family.named('own_sources')}",
            f"{test} {family.ttl} 1-{HIGHEST_RAISED - 1} return",
            f"{test} goto {self._of(DropReason.RETURNED, device)}",
        ]

    def _raise(self, device: Device, links: LinkRules) -> list[str]:
        family, returned = self._family, f"goto {self._of(DropReason.RETURNED, device)}"
        raised, ways, lowered = family.named("raised"), family.named("ways"), RAISED_TTL - 1
        return [
            # Overlapping ranges bring a packet here twice.
            f"{family.ttl} >= {lowered} return",
            f"meta mark set {device.ifindex}",
            *self._from_elsewhere(device, links),
            f"{family.ttl} < {HIGHEST_RAISED} {family.named_ttl} set {lowered}",
            f"meta mark set {device.ifindex} {self._way} != @{ways} {self._entry} @{raised} {returned}",
            f"update @{ways} {{ {self._way} }} update @{raised} {{ {self._entry} }} return",
            # The sets are full, and a flow that is not in them could circle.
            returned,
        ]
