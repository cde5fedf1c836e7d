"""The chains that sort frames as they pass an interface. They change only when the interfaces do.

A host's frame goes on its way untouched, to whoever would have had it with no daemon. What is routed is a copy, which
is handed to the loopback's egress hook and never gets past it. For as long as that takes, the head of the destination
MAC, which can be put back, carries a tag that says how the frame came.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum

from coretree.linux.links import LOOPBACK_INDEX
from coretree.linux.ruleset import detours
from coretree.linux.ruleset.drops import count
from coretree.linux.ruleset.syntax import (
    DESTINATION_MAC,
    GROUP_MAC_HEAD,
    IS_ROUTABLE,
    MAC_HEAD,
    SOURCE_MAC,
    NftTable,
    braces,
)
from coretree.linux.ruleset.ttl import LOWER_TTL, declare_arithmetic
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import LOCAL
from coretree.wire import igmp
from coretree.wire.addresses import MULTICAST
from coretree.wire.packet import ALL_ROUTERS, DELIVERED_PREFIX, LABEL_PREFIX, PORT

LOOPBACK = Device(LOCAL, LOOPBACK_INDEX, bytes(6), 1500, ())
# Linux shows a VLAN's frames, 802.1ad's too, to its parent first. VLAN 0 is only a priority (IEEE 802.1Q, 9.6).
_LEAVE_VLANS = "@ll,96,16 != 0x0800 @ll,116,12 != 0 accept"
_IS_LINK_LOCAL = "@nh,128,32 & 0xffffff00 == 0xe0000000"
_LEAVE_IGMP = f"@nh,72,8 {igmp.PROTOCOL} accept"
_IS_TAGGED = "@ll,0,8 & 0xf3 == 0x03"


class Arrival(IntEnum):
    """The first byte of a tag. It has the group bit, so no neighbour's MAC is taken for one."""

    # Sent to the group, for all on the link to hear.
    WIRE = 0x03
    # Sent to this router alone, as by a host whose route for groups has a gateway.
    DIRECT = 0x07
    # Sent by a program on this node.
    OWN = 0x0B

    def chain(self, device: Device) -> str:
        return f"{self.name.lower()}_{device.ifindex}"


class Hooks:
    def __init__(self, table: NftTable, devices: Sequence[Device]) -> None:
        self._table = table
        self._devices = [LOOPBACK, *devices]

    def leaves(self) -> Iterator[str]:
        """What the chains that follow the MFIB refer to."""
        table = self._table
        yield from declare_arithmetic(table)
        # Each copy is given its own destination, so a frame that still has its first has gone nowhere.
        own_macs = braces({f"0x{device.mac.hex()}": None for device in self._devices})
        nowhere = [f"{match} {count('no_receivers')}" for match in (_IS_TAGGED, f"{DESTINATION_MAC} {own_macs}")]
        yield from table.chain("done", [*nowhere, "drop"])
        yield table.noticing_set("stations", f"typeof {SOURCE_MAC}", 4096, "1h")
        yield table.noticing_set("speakers", "typeof meta iif . ip saddr", 256, "3s")
        # Those heard here, and not by the daemon, are being stopped on their way to it.
        speaker = f"ip daddr {ALL_ROUTERS} udp dport {PORT} update @speakers {{ meta iif . ip saddr }}"
        yield from table.chain("link_local", [_LEAVE_VLANS, speaker])
        for device in self._devices[1:]:
            yield from self._unlabelled(device)

    def roots(self) -> Iterator[str]:
        """What refers to those chains."""
        yield from self._loopback()
        for device in self._devices[1:]:
            yield from self._ingress(device)
            yield from self._egress(device)

    def _tag(self, arrival: Arrival, device: Device) -> str:
        return f"0x{arrival:02x}{self._devices.index(device):04x}"

    def _copy(self, arrival: Arrival, device: Device, head: str) -> str:
        return f"{MAC_HEAD} set {self._tag(arrival, device)} dup to {LOCAL} {MAC_HEAD} set {head} accept"

    def _loopback(self) -> Iterator[str]:
        ways = [(Arrival.OWN, LOOPBACK), *((arrival, device) for device in self._devices[1:] for arrival in Arrival)]
        verdicts = braces(f"{self._tag(arrival, device)}: goto {arrival.chain(device)}" for arrival, device in ways)
        yield from self._table.chain("copied", [*LOWER_TTL, f"{MAC_HEAD} vmap {verdicts}", "drop"])
        rules = [
            f"{detours.IS_ON_ONE} accept",
            _LEAVE_IGMP,
            f"{MAC_HEAD} 0 ip saddr != 127.0.0.0/8 {self._copy(Arrival.OWN, LOOPBACK, '0')}",
        ]
        yield from self._table.chain("sent_1", rules)
        kinds = [f"{_IS_TAGGED} goto copied", f"{IS_ROUTABLE} goto sent_1"]
        yield from self._table.hook("egress_1", f'egress device "{LOCAL}"', 0, kinds)

    def _unlabelled(self, device: Device) -> Iterator[str]:
        index, mac, label = device.ifindex, device.mac.hex(), LABEL_PREFIX.hex()
        to_us = [
            f"{SOURCE_MAC} @stations update @stations {{ {SOURCE_MAC} }}",
            f"@ll,48,8 0x{label} {SOURCE_MAC} != @stations {count('wrong_way')} drop",
            self._copy(Arrival.DIRECT, device, f"0x{mac[:6]}"),
        ]
        yield from self._table.chain(f"unicast_{index}", to_us)
        kinds = [
            f"{_IS_LINK_LOCAL} goto link_local",
            _LEAVE_VLANS,
            _LEAVE_IGMP,
            f"@ll,48,24 0x{DELIVERED_PREFIX.hex()} accept",
            *(f"{MAC_HEAD} {head} {self._copy(Arrival.WIRE, device, head)}" for head in (GROUP_MAC_HEAD, "0xffffff")),
            f"{DESTINATION_MAC} 0x{mac} goto unicast_{index}",
        ]
        yield from self._table.chain(f"unlabelled_{index}", kinds)

    def _ingress(self, device: Device) -> Iterator[str]:
        index, label = device.ifindex, LABEL_PREFIX.hex()
        rules = [
            f"ip daddr {MULTICAST} goto multicast_{index}",
            # One random MAC in 64 begins as labels do, but no label ever asks for an address.
            f"meta protocol arp @ll,48,8 0x{label} update @stations {{ {SOURCE_MAC} }}",
        ]
        yield from self._table.hook(f"ingress_{index}", f'ingress device "{device.name}"', 0, rules)

    def _egress(self, device: Device) -> Iterator[str]:
        index, reports = device.ifindex, braces((igmp.V1_REPORT, igmp.V2_REPORT, igmp.V2_LEAVE, igmp.V3_REPORT))
        rules = [
            _LEAVE_VLANS,
            "meta protocol != ip accept",
            f"udp dport {PORT} ip daddr {ALL_ROUTERS} meta mark set {index} update @lease {{ meta mark }} accept",
            # They tell the daemon that a program here has joined or left.
            f"ip protocol igmp @th,0,8 {reports} dup to {LOCAL}",
            _LEAVE_IGMP,
            f"{IS_ROUTABLE} {detours.IS_ON_ONE} goto {detours.fragments_chain(device)}",
            f"{IS_ROUTABLE} {self._copy(Arrival.OWN, device, GROUP_MAC_HEAD)}",
        ]
        yield from self._table.chain(f"sent_{index}", rules)
        own_frame = f"{SOURCE_MAC} 0x{device.mac.hex()} {MAC_HEAD} {GROUP_MAC_HEAD} goto sent_{index}"
        yield from self._table.hook(f"egress_{index}", f'egress device "{device.name}"', 0, [own_frame])
