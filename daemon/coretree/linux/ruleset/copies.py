"""The rules that copy a packet to each of its oifs."""

from collections.abc import Iterator, Mapping, Sequence

from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.ruleset.detours import Detour, Detours
from coretree.linux.ruleset.drops import count, note
from coretree.linux.ruleset.numbering import Numbering
from coretree.linux.ruleset.syntax import FLOW, SOURCE_MAC, by_index, in_span
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.mfib.entries import ANY_LENGTH, LinkRules, Oif
from coretree.wire.addresses import ROUTABLE
from coretree.wire.packet import DELIVERED_PREFIX

_MAY_FRAGMENT = "ip frag-off & 0x4000 == 0"


def delivery_mac(device: Device) -> bytes:
    return DELIVERED_PREFIX + device.mac[3:]


def lease_of(device: Device) -> str:
    # A set is looked up by a field of the packet, so the mark stands in for the interface.
    return f"meta mark set {device.ifindex} meta mark"


def _to_group(source: bytes) -> str:
    return f"@ll,0,96 set 0x01005e000000{source.hex()} @ll,24,24 set @nh,136,24 & 0x7fffff"


# For a copy that goes no further, or only round the loopback.
_DEALT_WITH = f"@ll,0,96 set 0x01005e000000{DELIVERED_PREFIX.hex()}000000"


class Copies:
    def __init__(self, devices: Mapping[str, Device], detours: Detours, numbering: Numbering) -> None:
        self._devices = devices
        self._detours = detours
        self._numbering = numbering
        # A longer packet is many, which the kernel will cut to size as they leave.
        self._longest = max(device.mtu for device in devices.values())

    def rules(self, oifs: Sequence[Oif], links: LinkRules, last: bool) -> list[str]:
        """The very last oif takes the packet itself, which saves a copy."""
        verbs = ["fwd" if last and position == len(oifs) else "dup" for position, _ in enumerate(oifs, 1)]
        return [" ".join(rule) for oif, verb in zip(oifs, verbs, strict=True) for rule in self._oif(oif, links, verb)]

    def from_router(self, oifs: Sequence[Oif], links: LinkRules) -> list[str]:
        once = [oif for oif in oifs if oif.once_in_ms]
        every_copy = self.rules([oif for oif in oifs if not oif.once_in_ms], links, last=not once)
        filtering = [self._numbering.first_copy(oif.once_in_ms) for oif in once[:1]]
        return [*every_copy, *filtering, *self.rules(once, links, last=True)]

    def onto_trees(self, oifs: Sequence[Oif], links: LinkRules) -> list[str]:
        """No packet takes both oifs that are numbered and others, which would overwrite its number."""
        stamps = {
            f"{in_span(oif.span)} {self._length_test(oif)} {self._numbering.stamp(oif.once_in_ms)}": None
            for oif in oifs
            if oif.numbered
        }
        return [*stamps, *self.rules(oifs, links, last=True)]

    def too_long_for_any(self) -> str:
        """Only the loopback lets a program send such a packet."""
        return f"ip length > {self._longest} {count('too_big')} {note(DropReason.TOO_BIG, LOOPBACK_INDEX)}"

    def detour(self, oif: Oif) -> Detour | None:
        """The one that some of its packets take."""
        if oif.inward:
            return Detour(oif.inward, None)
        device = self._devices[oif.interface]
        return (
            Detour(device.ifindex, self._addressing(oif)) if device.mtu < self._longest and not oif.numbered else None
        )

    def _oif(self, oif: Oif, links: LinkRules, verb: str) -> Iterator[list[str]]:
        wanted = list(self._packet_tests(oif))
        if oif.inward:
            yield [*wanted, _DEALT_WITH, self._detours.take(Detour(oif.inward, None))]
            return
        for prefix in links.boundaries.get(oif.interface, ()):
            yield [*wanted, f"ip daddr {prefix}", count("boundary"), *([] if oif.numbered else [_DEALT_WITH])]
            wanted.append(f"ip daddr != {prefix}")
        if oif.label is None and oif.interface in links.leased:
            wanted.append(f"{lease_of(self._devices[oif.interface])} @lease")
        if oif.sources is None:
            yield from self._send(oif, wanted, verb)
            return
        including, listed = (each.name for each in oif.sources)
        for test, opposite in (("", "!= "), ("!= ", "")):
            mode = f"ip daddr {test}@{including}"
            yield [*wanted, mode, f"{FLOW} {opposite}@{listed}", count("source_filtered"), _DEALT_WITH]
            yield from self._send(oif, [*wanted, mode, f"{FLOW} {test}@{listed}"], verb)

    def _send(self, oif: Oif, wanted: list[str], verb: str) -> Iterator[list[str]]:
        device = self._devices[oif.interface]
        send = f"{self._addressing(oif)} {verb} to {by_index(device.ifindex)}"
        detour = self.detour(oif)
        if oif.numbered and device.mtu < self._longest:
            # Only a repair can bring it to a link that the plan has not allowed for.
            yield [f"ip length > {device.mtu}", *wanted, count("too_big"), note(DropReason.TOO_BIG, device.ifindex)]
        if detour is None:
            yield [*wanted, send]
            return
        too_long = f"{device.mtu + 1}-{self._longest}" if device.mtu + 1 < self._longest else self._longest
        yield [f"ip length {too_long}", _MAY_FRAGMENT, *wanted, _DEALT_WITH, self._detours.take(detour)]
        unbreakable = [f"ip length {too_long}", _MAY_FRAGMENT.replace("==", "!="), *wanted]
        yield [*unbreakable, count("too_big"), note(DropReason.TOO_BIG, device.ifindex)]
        # A tunnel may get it across all the same.
        yield [*unbreakable, self._addressing(oif), f"dup to {by_index(device.ifindex)}"]
        yield [f"ip length != {too_long}", *wanted, send]

    @staticmethod
    def _length_test(oif: Oif) -> str:
        return f"ip length >= {oif.lengths.start}" if oif.lengths.start else f"ip length <= {oif.lengths[-1]}"

    def _packet_tests(self, oif: Oif) -> Iterator[str]:
        if oif.span != ROUTABLE:
            yield in_span(oif.span)
        if oif.lengths != ANY_LENGTH:
            yield self._length_test(oif)
        yield from (f"ip daddr @{group_set.name}" for group_set in oif.inside)
        if oif.outside:
            yield f"ip daddr != @{oif.outside.name}"

    def _addressing(self, oif: Oif) -> str:
        if oif.numbered and oif.label:
            return f"{SOURCE_MAC} set 0x{oif.label.hex()}"
        if oif.mac and oif.label:
            return f"@ll,0,96 set 0x{oif.mac.hex()}{oif.label.hex()}"
        return _to_group(delivery_mac(self._devices[oif.interface]))
