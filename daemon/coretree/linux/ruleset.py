"""Writes the forwarding table as nftables commands. docs/data-plane.md walks through the result.

Headers are addressed by offset (`@ll`), because nft's `ether` expressions do not match on the loopback.
Interfaces are addressed by index, except in the hooks, which take only names.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from coretree.linux.links import LOOPBACK_INDEX
from coretree.protocol.forwarding import EVERY_GROUP, LOCAL, GroupSet, Inlet, Output
from coretree.protocol.interface import Device
from coretree.protocol.mirror import Delta, Mirror
from coretree.wire import igmp
from coretree.wire.addresses import dotted
from coretree.wire.packet import DELIVERED_PREFIX, PORT

TABLE = "netdev coretree"
LOOPBACK = Device(LOCAL, LOOPBACK_INDEX, bytes(6), 0, ())
MOST_EXPIRED_FLOWS = 256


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

    def skeleton(self) -> Iterator[str]:
        """A table that forwards nothing yet. It vanishes with the process that owns it."""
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
            yield from self._hooks(device)

    def renew_leases(self) -> Iterator[str]:
        indexes = ",".join(str(device.ifindex) for device in self._devices.values())
        yield f"add element {TABLE} lease {{ {indexes} }}"

    def changes(self, mirror: Mirror, delta: Delta) -> Iterator[str]:
        """Additions come first and deletions last: nothing may be deleted while a rule refers to it."""
        yield from (f"add set {TABLE} {group_set.name} {{ type ipv4_addr; }}" for group_set in delta.new_sets)
        yield from _elements("add", delta.added)
        yield from _elements("delete", delta.removed)
        yield from (f"flush chain {TABLE} {self._name(inlet)}" for inlet in delta.changed_inlets)
        for inlet in (*delta.new_inlets, *delta.changed_inlets):
            yield from _chain(self._name(inlet), self._inlet_rules(inlet, mirror))
        for interface in dict.fromkeys(
            inlet.interface for inlet in (*delta.new_inlets, *delta.dropped_inlets)
        ):
            chain = f"multicast_{self._devices[interface].ifindex}"
            yield f"flush chain {TABLE} {chain}"
            yield from _rules(chain, self._dispatch(interface, mirror.inlets))
        yield from (f"flush chain {TABLE} {self._name(inlet)}" for inlet in delta.dropped_inlets)
        yield from (f"delete chain {TABLE} {self._name(inlet)}" for inlet in delta.dropped_inlets)
        yield from (f"delete set {TABLE} {group_set.name}" for group_set in delta.dropped_sets)

    def _ttl_chains(self) -> Iterator[str]:
        """nftables cannot subtract, so each TTL has a chain that sets the next lower one."""
        yield from _chain(
            "ttl_expired", ["counter name data_ttl_expired update @expired { ip saddr . ip daddr }"]
        )
        # A host's packet that is not meant to leave its link still reaches programs on this node.
        yield from _rules("ttl_expired", ["@ll,0,24 0x01005e accept", "drop"])
        for ttl in range(2, 256):
            yield from _chain(f"ttl_{ttl}", [f"ip ttl set {ttl - 1}"])
        verdicts = ",".join(f"{ttl}: jump ttl_{ttl if ttl > 1 else 'expired'}" for ttl in range(256))
        yield f"add map {TABLE} decrement {{ typeof ip ttl : verdict; elements = {{ {verdicts} }}; }}"

    def _hooks(self, device: Device) -> Iterator[str]:
        index, routable = device.ifindex, _in_span(EVERY_GROUP)
        yield from _chain(f"multicast_{index}", self._dispatch(device.name, ()))
        hook = f'{{ type filter hook ingress device "{device.name}" priority 0; }}'
        # The EtherType is read from the frame, so that a VLAN's packets are left to its own interface.
        yield from _chain(f"ingress_{index}", [f"{routable} @ll,96,16 0x0800 goto multicast_{index}"], hook)
        if device is LOOPBACK:
            return
        # What programs on this node send, by whichever interface, is handled on the loopback.
        own_rules = [
            f"udp dport {PORT} ip ttl 1 meta mark set {index} update @lease {{ meta mark }} accept",
            f"ip protocol igmp @th,0,8 != {igmp.QUERY} @th,0,8 != {igmp.ROUTER_ADVERT} dup to {LOOPBACK_INDEX}",
            f"{routable} ip ttl > 1 fwd to {LOOPBACK_INDEX}",
        ]
        yield from _chain(f"own_{index}", own_rules)
        hook = f'{{ type filter hook egress device "{device.name}" priority 0; }}'
        own_frame = f"@ll,48,48 0x{device.mac.hex()} @ll,0,24 0x01005e goto own_{index}"
        yield from _chain(f"egress_{index}", [own_frame], hook)

    def _name(self, inlet: Inlet) -> str:
        return (
            f"label_{inlet.label.hex()}" if inlet.label else f"hosts_{self._devices[inlet.interface].ifindex}"
        )

    def _dispatch(self, interface: str, inlets: Iterable[Inlet]) -> Iterator[str]:
        here = [inlet for inlet in inlets if inlet.interface == interface]
        yield from (
            f"@ll,48,48 0x{inlet.label.hex()} goto {self._name(inlet)}" for inlet in here if inlet.label
        )
        yield "ip protocol igmp accept"
        delivered = f"@ll,48,24 0x{DELIVERED_PREFIX.hex()}"
        hosts = Inlet(interface, None)
        if interface == LOCAL:
            yield f"{delivered} accept"
            yield from [f"ip saddr != 127.0.0.0/8 goto {self._name(hosts)}"] * (hosts in here)
            return
        yield f"{delivered} drop"
        yield from [f"@ll,0,24 0x01005e goto {self._name(hosts)}"] * (hosts in here)
        yield "@ll,0,24 0x01005e ip ttl 1 accept"
        yield f"@ll,0,48 0x{self._devices[interface].mac.hex()} counter name data_wrong_way"
        yield "drop"

    def _inlet_rules(self, inlet: Inlet, mirror: Mirror) -> Iterator[str]:
        if inlet.label is None and inlet.interface in mirror.leased:
            yield f"{self._lease(inlet.interface)} != @lease drop"
        yield "ip ttl vmap @decrement"
        if inlet.label is None:
            yield from (f"{_in_span(span)} update @senders {{ ip daddr }}" for span in self._noticed)
        outputs = mirror.inlets[inlet]
        # The last output takes the packet itself, unless programs on this node are still to see it.
        keep = inlet.interface == LOCAL
        for position, output in enumerate(outputs, 1):
            verb = "fwd" if position == len(outputs) and not keep else "dup"
            index = self._devices[output.interface].ifindex
            yield " ".join(
                [*self._conditions(output, mirror), self._addressing(output), f"{verb} to {index}"]
            )
        yield (
            f"@ll,0,48 set 0x01005e000000 @ll,48,24 set 0x{DELIVERED_PREFIX.hex()} accept" if keep else "drop"
        )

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
