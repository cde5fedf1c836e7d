"""Writes the forwarding table as nftables commands. docs/data-plane.md walks through the result.

Headers are addressed by offset (`@ll`), because nft's `ether` expressions do not match on the loopback.
Interfaces are addressed by index, except in the hooks, which take only names.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from coretree.linux.links import LOOPBACK_INDEX
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.installed import Delta, Mirror
from coretree.protocol.mfib.table import EVERY_GROUP, LOCAL, GroupSet, Inlet, Output
from coretree.wire import igmp
from coretree.wire.addresses import dotted
from coretree.wire.packet import DELIVERED_PREFIX, PORT

TABLE = "netdev coretree"
LOOPBACK = Device(LOCAL, LOOPBACK_INDEX, bytes(6), 0, ())
MOST_EXPIRED_FLOWS = 256

_DECREMENT = "ip ttl vmap @decrement"
_UNSERVED = ["ip ttl 1 accept"]


def can_name(interface: str) -> bool:
    """Linux allows quotes and wildcards in a name; a ruleset has no way to escape them."""
    return re.fullmatch(r"[\w.@+=-]+", interface, re.ASCII) is not None and not interface.isdigit()


def _in_span(span: tuple[int, int]) -> str:
    return f"ip daddr {dotted(span[0])}" + (f"-{dotted(span[1])}" if span[1] > span[0] else "")


def _rules(chain: str, rules: Iterable[str]) -> Iterator[str]:
    return (f"add rule {TABLE} {chain} {rule}" for rule in rules)


def _chain(name: str, rules: Iterable[str], hook: str = "") -> Iterator[str]:
    yield f"add chain {TABLE} {name} {hook}"
    yield from _rules(name, rules)


def _hook(direction: str, device: Device, policy: str) -> str:
    return f'{{ type filter hook {direction} device "{device.name}" priority 0; policy {policy}; }}'


def _elements(verb: str, changes: Mapping[GroupSet, set[int]]) -> Iterator[str]:
    for group_set, groups in changes.items():
        if groups:
            yield f"{verb} element {TABLE} {group_set.name} {{ {','.join(map(dotted, groups))} }}"


class Ruleset:
    def __init__(
        self, devices: Sequence[Device], noticed: Sequence[tuple[int, int]], lease_ms: int, most_senders: int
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

    def changes(self, mirror: Mirror, delta: Delta) -> Iterator[str]:
        """Additions come first and deletions last: nothing may be deleted while a rule refers to it."""
        yield from (f"add set {TABLE} {group_set.name} {{ type ipv4_addr; }}" for group_set in delta.new_sets)
        yield from _elements("add", delta.added)
        yield from _elements("delete", delta.removed)
        for inlet in (*delta.new_inlets, *delta.changed_inlets):
            yield from self._inlet(inlet, mirror)
        for inlet in delta.dropped_inlets:
            yield from self._set_rules(self._name(inlet), [] if inlet.label else _UNSERVED)
        for interface in dict.fromkeys(i.interface for i in (*delta.new_inlets, *delta.dropped_inlets) if i.label):
            yield from self._labels(self._devices[interface], mirror.inlets)
        for inlet in delta.dropped_inlets:
            if inlet.label:
                del self._chains[self._name(inlet)]
                yield f"delete chain {TABLE} {self._name(inlet)}"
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
        rules = [f"{_in_span(EVERY_GROUP)} goto multicast_{index}", "accept"]
        yield from _chain(f"ingress_{index}", rules, _hook("ingress", device, "drop"))

    def _egress(self, device: Device) -> Iterator[str]:
        """What programs on this node send, by whichever interface, is handled on the loopback."""
        index = device.ifindex
        own_rules = [
            f"udp dport {PORT} ip ttl 1 meta mark set {index} update @lease {{ meta mark }} accept",
            f"ip protocol igmp @th,0,8 != {igmp.QUERY} @th,0,8 != {igmp.ROUTER_ADVERT} dup to {LOOPBACK_INDEX}",
            f"{_in_span(EVERY_GROUP)} ip ttl > 1 fwd to {LOOPBACK_INDEX}",
        ]
        yield from _chain(f"own_{index}", own_rules)
        own_frame = f"@ll,48,48 0x{device.mac.hex()} @ll,0,24 0x01005e goto own_{index}"
        yield from _chain(f"egress_{index}", [own_frame], _hook("egress", device, "accept"))

    def _name(self, inlet: Inlet) -> str:
        return f"label_{inlet.label.hex()}" if inlet.label else f"hosts_{self._devices[inlet.interface].ifindex}"

    def _labels(self, device: Device, inlets: Iterable[Inlet]) -> Iterator[str]:
        labels = [inlet.label.hex() for inlet in inlets if inlet.label and inlet.interface == device.name]
        rules = [_DECREMENT, *(f"@ll,48,48 0x{label} goto label_{label}" for label in labels)]
        return self._set_rules(f"labels_{device.ifindex}", [*rules, "counter name data_wrong_way"])

    def _inlet(self, inlet: Inlet, mirror: Mirror) -> Iterator[str]:
        outputs = mirror.inlets[inlet]
        if inlet.label:
            yield from self._set_rules(self._name(inlet), self._copies(outputs, mirror, last=True))
            return
        # Every host's packets go onto the trees alike, so one chain does that for all interfaces.
        noticing = [f"{_in_span(span)} update @senders {{ ip daddr }}" for span in self._noticed]
        onto_trees = self._copies([output for output in outputs if output.label], mirror, last=True)
        yield from self._set_rules("onto_trees", [*noticing, *onto_trees])
        unleased = [f"{self._lease(inlet.interface)} != @lease drop"] if inlet.interface in mirror.leased else []
        nearby = self._copies([output for output in outputs if not output.label], mirror, last=False)
        yield from self._set_rules(self._name(inlet), [*unleased, _DECREMENT, *nearby, "goto onto_trees"])

    def _copies(self, outputs: Sequence[Output], mirror: Mirror, last: bool) -> list[str]:
        """The very last output takes the packet itself, which saves a copy."""
        rules = []
        for position, output in enumerate(outputs, 1):
            verb = "fwd" if last and position == len(outputs) else "dup"
            index = self._devices[output.interface].ifindex
            rules.append(" ".join([*self._conditions(output, mirror), self._addressing(output), f"{verb} to {index}"]))
        return rules

    def _conditions(self, output: Output, mirror: Mirror) -> Iterator[str]:
        if output.span != EVERY_GROUP:
            yield _in_span(output.span)
        yield from (f"ip daddr @{group_set.name}" for group_set in output.inside)
        if output.outside:
            yield f"ip daddr != @{output.outside.name}"
        if output.label is None and output.interface in mirror.leased:
            yield f"{self._lease(output.interface)} @lease"

    def _lease(self, interface: str) -> str:
        # A set is looked up by a field of the packet, so the mark stands in for the interface.
        return f"meta mark set {self._devices[interface].ifindex} meta mark"

    def _addressing(self, output: Output) -> str:
        if output.mac and output.label:
            return f"@ll,0,96 set 0x{output.mac.hex()}{output.label.hex()}"
        source = DELIVERED_PREFIX + self._devices[output.interface].mac[3:]
        return f"@ll,0,96 set 0x01005e000000{source.hex()} @ll,24,24 set @nh,136,24 & 0x7fffff"
