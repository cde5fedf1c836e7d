"""Writes the MFIB as nftables commands. docs/data-plane.md walks through the result.

Headers are addressed by offset (`@ll`), because nft's `ether` expressions do not match on the loopback.
Interfaces are addressed by index, except in the hooks, which take only names.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from coretree.linux.links import LOOPBACK_INDEX
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import LOCAL, Iif, Oif
from coretree.protocol.mfib.group_set import GroupSet
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.wire import igmp
from coretree.wire.addresses import ROUTABLE, Group, GroupSpan
from coretree.wire.packet import DELIVERED_PREFIX, PORT

TABLE = "netdev coretree"
LOOPBACK = Device(LOCAL, LOOPBACK_INDEX, bytes(6), 0, ())
MOST_EXPIRED_FLOWS = 256

_DECREMENT = "ip ttl vmap @decrement"
_UNSERVED = ["ip ttl 1 accept"]


def can_name(interface: str) -> bool:
    """Linux allows quotes and wildcards in a name; a ruleset has no way to escape them."""
    return re.fullmatch(r"[\w.@+=-]+", interface, re.ASCII) is not None and not interface.isdigit()


def _in_span(span: GroupSpan) -> str:
    return f"ip daddr {span.first}" + (f"-{span.last}" if span.last > span.first else "")


def _rules(chain: str, rules: Iterable[str]) -> Iterator[str]:
    return (f"add rule {TABLE} {chain} {rule}" for rule in rules)


def _chain(name: str, rules: Iterable[str], hook: str = "") -> Iterator[str]:
    yield f"add chain {TABLE} {name} {hook}"
    yield from _rules(name, rules)


def _hook(direction: str, device: Device, policy: str) -> str:
    return f'{{ type filter hook {direction} device "{device.name}" priority 0; policy {policy}; }}'


def _elements(verb: str, changes: Mapping[GroupSet, set[Group]]) -> Iterator[str]:
    for group_set, groups in changes.items():
        if groups:
            yield f"{verb} element {TABLE} {group_set.name} {{ {','.join(map(str, groups))} }}"


class Ruleset:
    def __init__(
        self, devices: Sequence[Device], noticed: Sequence[GroupSpan], lease_ms: int, most_senders: int
    ) -> None:
        self._devices = {device.name: device for device in (LOOPBACK, *devices)}
        self._noticed = noticed
        self._lease_ms = lease_ms
        self._most_senders = most_senders
        self._chains: dict[str, list[str]] = {}

    def skeleton(self) -> Iterator[str]:
        """A table that forwards nothing yet. It vanishes with the process that owns it."""
        self._chains = {}
        yield f"add table {TABLE} {{ flags owner; }}"
        for name, key, size, timeout in (
            ("senders", "ipv4_addr", self._most_senders, "2s"),
            ("expired", "ipv4_addr . ipv4_addr", MOST_EXPIRED_FLOWS, "5s"),
            ("lease", "mark", 65535, f"{self._lease_ms}ms"),
        ):
            yield f"add set {TABLE} {name} {{ type {key}; flags dynamic,timeout; size {size}; timeout {timeout}; }}"
        yield from (f"add counter {TABLE} {name}" for name in ("data_ttl_expired", "data_wrong_way"))
        yield from self._ttl_chains()
        for device in self._devices.values():
            yield from self._ingress(device)
            yield from self._egress(device) if device is not LOOPBACK else ()

    def renew_leases(self) -> Iterator[str]:
        indexes = ",".join(str(device.ifindex) for device in self._devices.values())
        yield f"add element {TABLE} lease {{ {indexes} }}"

    def changes(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        """Additions come first and deletions last: nothing may be deleted while a rule refers to it."""
        yield from (f"add set {TABLE} {group_set.name} {{ type ipv4_addr; }}" for group_set in delta.new_sets)
        yield from _elements("add", delta.added)
        yield from _elements("delete", delta.removed)
        for iif in (*delta.new_iifs, *delta.changed_iifs):
            yield from self._iif(iif, installed)
        for iif in delta.dropped_iifs:
            yield from self._set_rules(self._name(iif), [] if iif.label else _UNSERVED)
        for interface in dict.fromkeys(i.interface for i in (*delta.new_iifs, *delta.dropped_iifs) if i.label):
            yield from self._labels(self._devices[interface], installed.oifs)
        for iif in delta.dropped_iifs:
            if iif.label:
                del self._chains[self._name(iif)]
                yield f"delete chain {TABLE} {self._name(iif)}"
        yield from (f"delete set {TABLE} {group_set.name}" for group_set in delta.dropped_sets)

    def _set_rules(self, chain: str, rules: list[str]) -> Iterator[str]:
        """Says nothing about a chain that has these rules already: each rule costs time in a repair."""
        before, self._chains[chain] = self._chains.get(chain), rules
        if before != rules:
            yield f"{'add' if before is None else 'flush'} chain {TABLE} {chain}"
            yield from _rules(chain, rules)

    def _ttl_chains(self) -> Iterator[str]:
        """nftables cannot subtract, so each TTL has a chain that sets the next lower one."""
        # A packet that is not meant to leave its link still reaches programs on this node.
        yield from _chain(
            "ttl_expired", ["counter name data_ttl_expired update @expired { ip saddr . ip daddr } accept"]
        )
        for ttl in range(2, 256):
            yield from _chain(f"ttl_{ttl}", [f"ip ttl set {ttl - 1}"])
        verdicts = ",".join(f"{ttl}: jump ttl_{ttl if ttl > 1 else 'expired'}" for ttl in range(256))
        yield f"add map {TABLE} decrement {{ typeof ip ttl : verdict; elements = {{ {verdicts} }}; }}"

    def _ingress(self, device: Device) -> Iterator[str]:
        """The policy drops whatever falls off the end of a chain: nothing but `accept` lets a packet by."""
        index, delivered = device.ifindex, f"@ll,48,24 0x{DELIVERED_PREFIX.hex()}"
        yield from self._set_rules(f"hosts_{index}", _UNSERVED)
        if device is LOOPBACK:
            kinds = [
                f"{delivered} accept",
                "ip saddr 127.0.0.0/8 accept",
                "ip protocol igmp accept",
                f"goto hosts_{index}",
            ]
        else:
            yield from self._labels(device, ())
            kinds = [
                # A VLAN's packets are left to its own interface.
                "@ll,96,16 0x8100 accept",
                f"@ll,0,48 0x{device.mac.hex()} goto labels_{index}",
                f"{delivered} drop",
                "ip protocol igmp accept",
                f"@ll,0,24 0x01005e goto hosts_{index}",
                # What is left is the kernel's echo of a local sender. If routed, it arrives by the loopback.
                *_UNSERVED,
            ]
        yield from _chain(f"multicast_{index}", kinds)
        rules = [f"{_in_span(ROUTABLE)} goto multicast_{index}", "accept"]
        yield from _chain(f"ingress_{index}", rules, _hook("ingress", device, "drop"))

    def _egress(self, device: Device) -> Iterator[str]:
        """What programs on this node send, by whichever interface, is handled on the loopback."""
        index = device.ifindex
        own_rules = [
            f"udp dport {PORT} ip ttl 1 meta mark set {index} update @lease {{ meta mark }} accept",
            f"ip protocol igmp @th,0,8 != {igmp.QUERY} @th,0,8 != {igmp.ROUTER_ADVERT} dup to {LOOPBACK_INDEX}",
            f"{_in_span(ROUTABLE)} ip ttl > 1 fwd to {LOOPBACK_INDEX}",
        ]
        yield from _chain(f"own_{index}", own_rules)
        own_frame = f"@ll,48,48 0x{device.mac.hex()} @ll,0,24 0x01005e goto own_{index}"
        yield from _chain(f"egress_{index}", [own_frame], _hook("egress", device, "accept"))

    def _name(self, iif: Iif) -> str:
        return f"label_{iif.label.hex()}" if iif.label else f"hosts_{self._devices[iif.interface].ifindex}"

    def _labels(self, device: Device, iifs: Iterable[Iif]) -> Iterator[str]:
        labels = [iif.label.hex() for iif in iifs if iif.label and iif.interface == device.name]
        rules = [_DECREMENT, *(f"@ll,48,48 0x{label} goto label_{label}" for label in labels)]
        return self._set_rules(f"labels_{device.ifindex}", [*rules, "counter name data_wrong_way"])

    def _iif(self, iif: Iif, installed: InstalledMfib) -> Iterator[str]:
        oifs = installed.oifs[iif]
        if iif.label:
            yield from self._set_rules(self._name(iif), self._copies(oifs, installed, last=True))
            return
        # Every host's packets go onto the trees alike, so one chain does that for all interfaces.
        noticing = [f"{_in_span(span)} update @senders {{ ip daddr }}" for span in self._noticed]
        onto_trees = self._copies([oif for oif in oifs if oif.label], installed, last=True)
        yield from self._set_rules("onto_trees", [*noticing, *onto_trees])
        unleased = [f"{self._lease(iif.interface)} != @lease drop"] if iif.interface in installed.leased else []
        nearby = self._copies([oif for oif in oifs if not oif.label], installed, last=False)
        yield from self._set_rules(self._name(iif), [*unleased, _DECREMENT, *nearby, "goto onto_trees"])

    def _copies(self, oifs: Sequence[Oif], installed: InstalledMfib, last: bool) -> list[str]:
        """The very last oif takes the packet itself, which saves a copy."""
        rules = []
        for position, oif in enumerate(oifs, 1):
            verb = "fwd" if last and position == len(oifs) else "dup"
            index = self._devices[oif.interface].ifindex
            rules.append(" ".join([*self._conditions(oif, installed), self._addressing(oif), f"{verb} to {index}"]))
        return rules

    def _conditions(self, oif: Oif, installed: InstalledMfib) -> Iterator[str]:
        if oif.span != ROUTABLE:
            yield _in_span(oif.span)
        yield from (f"ip daddr @{group_set.name}" for group_set in oif.inside)
        if oif.outside:
            yield f"ip daddr != @{oif.outside.name}"
        if oif.label is None and oif.interface in installed.leased:
            yield f"{self._lease(oif.interface)} @lease"

    def _lease(self, interface: str) -> str:
        # A set is looked up by a field of the packet, so the mark stands in for the interface.
        return f"meta mark set {self._devices[interface].ifindex} meta mark"

    def _addressing(self, oif: Oif) -> str:
        if oif.mac and oif.label:
            return f"@ll,0,96 set 0x{oif.mac.hex()}{oif.label.hex()}"
        source = DELIVERED_PREFIX + self._devices[oif.interface].mac[3:]
        return f"@ll,0,96 set 0x01005e000000{source.hex()} @ll,24,24 set @nh,136,24 & 0x7fffff"
