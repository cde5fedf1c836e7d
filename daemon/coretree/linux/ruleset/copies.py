"""The rules that copy a packet to each of its oifs."""

from collections.abc import Iterator, Mapping, Sequence

from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.plane_limits import ANSWERS_A_SECOND
from coretree.linux.ruleset.counting import count, count_forwarded, note
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.handover import turn_test
from coretree.linux.ruleset.numbering import HAS_NO_NUMBER, Numbering
from coretree.linux.ruleset.slow_path import SlowPath, SlowPaths
from coretree.linux.ruleset.syntax import SOURCE_MAC, by_index
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.mfib.entries import ANY_LENGTH, LinkRules, Oif
from coretree.protocol.mfib.group_set import FlowSet
from coretree.wire.addresses import IPV6, ROUTABLE
from coretree.wire.packet import DELIVERED_PREFIX, delivery_mac

_MAY_FRAGMENT = "ip frag-off & 0x4000 == 0"
# Linux does not limit Packet Too Big, as RFC 4443, 2.4 asks.
_TOO_BIG_LIMIT = f"limit rate {ANSWERS_A_SECOND}/second burst {ANSWERS_A_SECOND} packets"


def lease_of(device: Device) -> str:
    # A set is looked up by a field of the packet, so the mark stands in for the interface.
    return f"meta mark set {device.ifindex} meta mark"


# For a copy that goes no further, or only round the loopback.
_SET_HANDLED = f"@ll,0,96 set 0x01005e000000{DELIVERED_PREFIX.hex()}000000"


def _may_share_packets(one: Oif, other: Oif) -> bool:
    are_other_ranges = one.span is not None and other.span is not None and one.span != other.span
    shortest = max(one.lengths.start, other.lengths.start)
    return not are_other_ranges and shortest in one.lengths and shortest in other.lengths


class Copies:
    def __init__(
        self, family: AddressFamily, devices: Mapping[str, Device], slow_paths: SlowPaths, numbering: Numbering
    ) -> None:
        self._family = family
        self._devices = devices
        self._slow_paths = slow_paths
        self._numbering = numbering
        # A longer packet is many, which the kernel will cut to size as they leave.
        self._longest = max(device.mtu for device in devices.values())

    def rules(self, oifs: Sequence[Oif], links: LinkRules, last: bool) -> list[str]:
        """The very last oif takes the packet itself, which saves a copy."""
        rules: list[list[str]] = []
        for position, oif in enumerate(oifs, 1):
            rules += self._oif(oif, links, "fwd" if last and position == len(oifs) else "dup")
        return [" ".join(rule) for rule in rules]

    def from_router(self, oifs: Sequence[Oif], links: LinkRules) -> list[str]:
        others = [oif for oif in oifs if not oif.needs_number]
        if len(others) == len(oifs):
            return self.rules(oifs, links, last=True)
        # The test slows every hop, so it is made only where such frames can come.
        is_mixed = others or any(oif.amid_unnumbered for oif in oifs)
        if_unnumbered = (*self.rules(others, links, last=True), "goto done") if is_mixed else ()
        unnumbered = [f"{HAS_NO_NUMBER} {rule}" for rule in if_unnumbered]
        once = [oif for oif in oifs if oif.once_in_ms]
        every_copy = self.rules([oif for oif in oifs if oif.numbered and not oif.once_in_ms], links, last=not once)
        filtering = [self._numbering.first_copy(oif.once_in_ms) for oif in once[:1]]
        return [*unnumbered, *every_copy, *filtering, *self.rules(once, links, last=True)]

    def onto_trees(self, oifs: Sequence[Oif], links: LinkRules) -> list[str]:
        """An oif with no number overwrites it, so comes later. A packet's last oif takes the packet itself."""
        numbered = [oif for oif in oifs if oif.numbered]
        ordered = [*numbered, *(oif for oif in oifs if not oif.numbered)]
        widest = {oif.span: oif for oif in sorted(numbered, key=lambda oif: oif.lengths.stop)}
        rules = [" ".join([*self._header_tests(oif), self._numbering.stamp(oif.once_in_ms)]) for oif in widest.values()]
        for position, oif in enumerate(ordered, 1):
            is_last = not any(_may_share_packets(oif, later) for later in ordered[position:])
            rules += self.rules([oif], links, is_last)
        return rules

    def too_long_for_any(self) -> str:
        """Only the loopback lets a program send such a packet."""
        return f"{self._family.length('>', self._longest)} {self._too_big(LOOPBACK_INDEX)}"

    def slow_path(self, oif: Oif) -> SlowPath | None:
        """The one that some of its packets take."""
        if oif.inward:
            return SlowPath(oif.inward, is_inward=True)
        device = self._devices[oif.interface]
        if device.mtu >= self._longest or not oif.may_fragment:
            return None
        return SlowPath(device.ifindex, addressing=None if self._family.version is IPV6 else self._addressing(oif))

    def _oif(self, oif: Oif, links: LinkRules, verb: str) -> Iterator[list[str]]:
        family, wanted = self._family, [*self._header_tests(oif), *self._set_tests(oif)]
        for least, span in oif.unprotected:
            if span is None or span.family is family.version:
                tests = self._header_tests(Oif(oif.interface, span=span, lengths=ANY_LENGTH[least:]))
                yield [*tests, *wanted, self._numbering.report(DropReason.UNPROTECTED)]
        if oif.inward:
            yield [*wanted, _SET_HANDLED, self._slow_paths.take(SlowPath(oif.inward, is_inward=True))]
            return
        for prefix in (each for name in oif.links_crossed for each in links.barred(name, family.version)):
            yield [*wanted, f"{family.group} {prefix}", count("boundary"), *([] if oif.numbered else [_SET_HANDLED])]
            wanted.append(f"{family.group} != {prefix}")
        if oif.label is None and oif.interface in links.leased:
            wanted.append(f"{lease_of(self._devices[oif.interface])} @lease")
        if oif.label is None and (handover := links.handovers.get(oif.interface)):
            wanted.append(f"{lease_of(self._devices[oif.interface])} {turn_test(handover, serves=True)}")
        echoes = () if oif.label else links.echoes.get(oif.interface, ())
        wanted += (f"{family.source} != {prefix.network}" for prefix in echoes if prefix.family is family.version)
        if oif.sources is None:
            yield from self._send(oif, wanted, verb)
            return
        including, listed = (family.named(each.name) for each in oif.sources)
        for test, opposite in (("", "!= "), ("!= ", "")):
            mode = f"{family.group} {test}@{including}"
            yield [*wanted, mode, f"{family.flow} {opposite}@{listed}", count("source_filtered"), _SET_HANDLED]
            yield from self._send(oif, [*wanted, mode, f"{family.flow} {test}@{listed}"], verb)

    def _send(self, oif: Oif, wanted: list[str], verb: str) -> Iterator[list[str]]:
        device, length = self._devices[oif.interface], self._family.length
        send = f"{self._addressing(oif)} {count_forwarded(device.ifindex)} {verb} to {by_index(device.ifindex)}"
        path = self.slow_path(oif)
        if oif.dscp is not None:
            yield [*wanted, f"{self._family.ip} dscp set {oif.dscp}"]
        if not oif.may_fragment and device.mtu < self._longest:
            # Only a repair, or a new MTU, can bring it to a link that the primary has not allowed for.
            yield [length(">", device.mtu), *wanted, self._too_big(device.ifindex)]
        if path is None:
            yield [*wanted, send]
            return
        too_long, divert = length("==", device.mtu + 1, self._longest), self._slow_paths.take(path)
        if path.addressing:
            yield [too_long, _MAY_FRAGMENT, *wanted, _SET_HANDLED, divert]
            unbreakable = [too_long, _MAY_FRAGMENT.replace("==", "!="), *wanted]
        else:
            unbreakable = [too_long, *wanted]
            yield [*unbreakable, _TOO_BIG_LIMIT, _SET_HANDLED, divert]
        yield [*unbreakable, self._too_big(device.ifindex)]
        # A tunnel may get it across all the same.
        yield [*unbreakable, self._addressing(oif), f"dup to {by_index(device.ifindex)}"]
        yield [length("!=", device.mtu + 1, self._longest), *wanted, send]

    def _too_big(self, ifindex: int) -> str:
        return f"{count('too_big')} {note(self._family, DropReason.TOO_BIG, ifindex)}"

    def _header_tests(self, oif: Oif) -> Iterator[str]:
        if oif.span and oif.span != ROUTABLE[self._family.version]:
            yield self._family.in_span(oif.span)
        if oif.lengths.start:
            yield self._family.length(">=", oif.lengths.start)
        if oif.lengths.stop < ANY_LENGTH.stop:
            yield self._family.length("<=", oif.lengths[-1])

    def _set_tests(self, oif: Oif) -> Iterator[str]:
        family = self._family
        for key_set, test in (*((each, "") for each in oif.inside), (oif.outside, "!= ")):
            if key_set:
                key = family.flow if isinstance(key_set, FlowSet) else family.group
                yield f"{key} {test}@{family.named(key_set.name)}"

    def _addressing(self, oif: Oif) -> str:
        if oif.numbered and oif.label:
            return f"{SOURCE_MAC} set 0x{oif.label.hex()}"
        if oif.mac and oif.label:
            return f"@ll,0,{8 * len(oif.mac + oif.label)} set 0x{oif.mac.hex()}{oif.label.hex()}"
        return self._family.address_to_group.format(delivery_mac(self._devices[oif.interface].mac).hex())
