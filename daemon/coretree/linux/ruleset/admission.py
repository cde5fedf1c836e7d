"""The rules for `allow_send` and `raise_ttl`. A router that uses neither has none of them, nor their sets.

They see the copy of a host's frame, whose TTL has been lowered already.
"""

from collections.abc import Iterator

from coretree.linux.plane_limits import MOST_RAISED_FLOWS, MOST_RAISED_PACKETS, WAY_OUTLASTS_MS
from coretree.linux.ruleset.counting import count, declare_dropped_flows, note
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.fingerprint import fingerprint
from coretree.linux.ruleset.syntax import SOURCE_MAC, NftTable, braces
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.mfib.entries import HIGHEST_RAISED, RAISED_TTL, WAY_LASTS, LinkRules
from coretree.wire.addresses import Prefix


class Admission:
    def __init__(self, table: NftTable, family: AddressFamily) -> None:
        self._table = table
        self._family = family
        self._declared: set[DropReason] = set()
        self._subnets: tuple[Prefix, ...] | None = None
        # The mark stands in for the interface, or is the packet's fingerprint.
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
            yield from self._table.chain(self._of("once", device), self._once(device))
            yield from self._table.chain(self._of("usual", device), self._usual(device))
            yield from self._table.chain(self._of("raise", device), self._raise(device, links))

    def refusing(self, device: Device, links: LinkRules) -> list[str]:
        lists = links.allow_lists(device.name)
        return [f"jump {self._of(f'allow{position}', device)}" for position in range(len(lists))]

    def raising(self, device: Device, links: LinkRules) -> list[str]:
        """No packet matches two of these rules: the second would take it for one that has come back."""
        listed = dict.fromkeys(self._own(links.raised_ranges(device.name)))
        ranges = [one for one in listed if not any(p.length < one.length and p.holds(one.first) for p in listed)]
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
        flow_ms = WAY_LASTS * 1000
        for name, key, lasts in (("raised", self._entry, flow_ms), ("ways", self._way, flow_ms + WAY_OUTLASTS_MS)):
            yield self._table.dynamic_set(self._family.named(name), f"typeof {key}", MOST_RAISED_FLOWS, f"{lasts}ms")
        packets = self._family.named("packets")
        yield self._table.dynamic_set(packets, f"typeof {self._entry}", MOST_RAISED_PACKETS, f"{WAY_LASTS}s")
        yield from self._table.chain(self._family.named("fingerprint"), list(fingerprint(self._family)))

    def _own_sources(self, subnets: tuple[Prefix, ...]) -> Iterator[str]:
        """The chain clears the mark of a packet from one of this network's hosts. All interfaces share it."""
        self._subnets, own = subnets, self._own(subnets)
        rules = [f"{self._family.source} {braces(own)} meta mark set 0"] if own else []
        return self._table.chain(self._family.named("own_sources"), rules)

    def _from_elsewhere(self, device: Device, links: LinkRules) -> str | None:
        """The test, after `own_sources`, for a source in a subnet that this network has on another link."""
        if (local := links.local_sources(device.name, self._family.version)) is None:
            return None
        # A program on this node may use any of its addresses.
        not_own = f"{SOURCE_MAC} != 0x{device.mac.hex()}"
        return " ".join(["meta mark 0", not_own, *(f"{self._family.source} != {prefix}" for prefix in local)])

    def _come_back(self, device: Device, links: LinkRules, elsewhere: str) -> list[str]:
        """Such a packet keeps a TTL that we cannot have raised. Another network may use the same addresses, though."""
        family = self._family
        if device.name in links.upstreams:
            if not (
                sent_out := [each for each in links.sent_out.get(device.name, ()) if each.family is family.version]
            ):
                return []
            elsewhere += f" {family.group} {braces(sent_out)}"
        return [
            f"{elsewhere} {family.ttl} 1-{HIGHEST_RAISED - 1} return",
            f"{elsewhere} goto {self._of(DropReason.RETURNED, device)}",
        ]

    def _raise(self, device: Device, links: LinkRules) -> list[str]:
        family, lowered, once = self._family, RAISED_TTL - 1, self._of("once", device)
        here, elsewhere = f"meta mark set {device.ifindex}", self._from_elsewhere(device, links)
        rules = [f"{family.ttl} >= {lowered} return"]
        if elsewhere:
            rules += [here, f"jump {family.named('own_sources')}", *self._come_back(device, links, elsewhere)]
        rules.append(f"{family.ttl} < {HIGHEST_RAISED} {family.named_ttl} set {lowered}")
        if elsewhere and device.name in links.upstreams:
            # If it is ours after all, its first way in here is a circle.
            rules.append(f"{elsewhere} goto {once}")
        return [
            *rules,
            f"{self._way} @{family.named('ways')} goto {self._of('usual', device)}",
            f"{here} {self._entry} @{family.named('raised')} goto {once}",
            *self._refuse_known(device),
            f"goto {self._of('usual', device)}",
        ]

    def _refuse_known(self, device: Device) -> list[str]:
        named = self._family.named
        return [
            f"jump {named('fingerprint')}",
            f"{self._entry} @{named('packets')} goto {self._of(DropReason.RETURNED, device)}",
        ]

    def _once(self, device: Device) -> list[str]:
        """By any way but its flow's usual one, a packet enters only if it is new."""
        return [*self._refuse_known(device), *self._note_or_drop(device, self._remember)]

    def _usual(self, device: Device) -> list[str]:
        """By the usual way a sender may repeat itself."""
        named = self._family.named
        renew = f"update @{named('ways')} {{ {self._way} }} update @{named('raised')} {{ {self._entry} }}"
        noting = self._note_or_drop(device, f"meta mark set {device.ifindex} {renew}")
        return [f"jump {named('fingerprint')}", self._remember, *noting]

    @property
    def _remember(self) -> str:
        return f"update @{self._family.named('packets')} {{ {self._entry} }}"

    def _note_or_drop(self, device: Device, update: str) -> list[str]:
        """What a full set cannot hold could circle."""
        return [f"{update} return", f"goto {self._of(DropReason.RETURNED, device)}"]
