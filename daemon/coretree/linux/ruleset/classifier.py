"""The chains that classify frames as they pass an interface. They change only with the interfaces and their rules.

A host's frame goes on its way untouched, to whoever would have had it with no daemon. What is routed is a copy, which
is handed to the loopback's egress hook and never gets past it. For as long as that takes, the head of the destination
MAC, which can be put back, carries a tag that says how the frame came.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum

from coretree.linux.links import LOOPBACK, LOOPBACK_INDEX
from coretree.linux.plane_limits import MOST_SPEAKERS, SPEAKER_LASTS
from coretree.linux.ruleset import slow_path
from coretree.linux.ruleset.counting import DELIVERED, count, count_forwarded, tally
from coretree.linux.ruleset.families import AddressFamily
from coretree.linux.ruleset.handover import watching
from coretree.linux.ruleset.syntax import DESTINATION_MAC, MAC_HEAD, SOURCE_MAC, NftTable, braces
from coretree.linux.ruleset.ttl import lower_ttl
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import LOCAL, LinkRules
from coretree.wire.addresses import IPV4, IPV6
from coretree.wire.packet import ALL_ROUTERS, DELIVERED_PREFIX, LABEL_PREFIX, PORT, delivery_mac

_IS_TAGGED, _TAG_IN_ITS_WORD = "@ll,0,32 & 0xf3000000 == 0x03000000", "@ll,0,32 & 0xffffff00"
_IS_DELIVERED = f"@ll,48,24 0x{DELIVERED_PREFIX.hex()}"
_LOOKS_LABELLED = f"@ll,48,8 0x{LABEL_PREFIX.hex()}"
# One random MAC in 64 begins as labels do, but no label ever asks for an address.
_NOTE_STATION = f"{_LOOKS_LABELLED} update @stations {{ {SOURCE_MAC} }}"
_LOOPBACK_SOURCES = {IPV4: "127.0.0.0/8", IPV6: "::1"}


class Arrival(IntEnum):
    """The first byte of a tag. It has the group bit, so no neighbour's MAC is taken for one."""

    # Sent to the group, for all on the link to hear.
    WIRE = 0x03
    # Sent to this router alone, as by a host whose route for groups has a gateway.
    DIRECT = 0x07
    # Sent by a program on this node.
    OWN = 0x0B

    def chain(self, family: AddressFamily, device: Device) -> str:
        return family.named(f"{self.name.lower()}_{device.ifindex}")


def _macs(devices: Sequence[Device]) -> str:
    return braces({f"0x{device.mac.hex()}": None for device in devices})


def declare_done(table: NftTable, devices: Sequence[Device]) -> Iterator[str]:
    """Where both families' chains end."""
    # Each copy is given its own destination, so a frame that still has its first has gone nowhere.
    own_macs = _macs([LOOPBACK, *devices])
    nowhere = [f"{match} {count('no_receivers')}" for match in (_IS_TAGGED, f"{DESTINATION_MAC} {own_macs}")]
    yield from table.chain("done", [*nowhere, "drop"])


def declare_renewal(table: NftTable, lease_ms: int) -> Iterator[str]:
    """For the interface that the mark names. A rule's timeout can be changed, and a set's cannot."""
    return table.chain("renew_lease", [f"update @lease {{ meta mark timeout {lease_ms}ms }} accept"])


def declare_hooks(table: NftTable, families: Sequence[AddressFamily], devices: Sequence[Device]) -> Iterator[str]:
    """The first family is the one that a frame is taken for if it is of no other."""
    tagged = [f"{_IS_TAGGED} meta protocol {each.ip} goto {each.named('copied')}" for each in families[1:]]
    sent = [f"{each.is_routable} goto {each.named('sent_1')}" for each in families]
    yield from table.hook("egress_1", f'egress device "{LOCAL}"', 0, [*tagged, f"{_IS_TAGGED} goto copied", *sent])
    for device in devices:
        index = device.ifindex
        rules = [f"{each.is_multicast} goto {each.named(f'multicast_{index}')}" for each in families]
        rules.append(f"meta protocol arp {_NOTE_STATION}")
        yield from table.hook(f"ingress_{index}", f'ingress device "{device.name}"', 0, rules)
        rules = [f"{each.has_group_mac} goto {each.named(f'to_group_{index}')}" for each in families]
        yield from table.hook(f"egress_{index}", f'egress device "{device.name}"', 0, rules)


def remove_hooks(table: NftTable, ifindex: int) -> Iterator[str]:
    for direction in ("ingress", "egress"):
        yield from table.unhook(f"{direction}_{ifindex}")


class Classifier:
    """One family's chains, between the hooks and those that follow the MFIB."""

    def __init__(self, table: NftTable, family: AddressFamily, generation: int) -> None:
        self._table = table
        self._generation = generation
        self._family = family
        self._devices = [LOOPBACK]
        # By ifindex, which is too long for a tag.
        self._slots = {LOOPBACK_INDEX: 0}
        # Linux shows a VLAN's frames, 802.1ad's too, to its parent first. VLAN 0 is only a priority (802.1Q, 9.6).
        self._leave_vlans = f"@ll,96,16 != {family.version.ethertype:#06x} @ll,116,12 != 0 accept"
        self._leave_group_management = f"{family.is_group_management} accept"
        self._is_control = f"{family.group} {ALL_ROUTERS[family.version]} udp dport {PORT}"

    def use_devices(self, devices: Sequence[Device]) -> None:
        """One that stays keeps its slot, since a copy may be on its way with that in its tag."""
        self._devices, taken = [LOOPBACK, *devices], set(self._slots.values())
        free = (slot for slot in range(1 << 15) if slot not in taken)
        self._slots = {
            ifindex: self._slots[ifindex] if ifindex in self._slots else next(free)
            for ifindex in (device.ifindex for device in self._devices)
        }

    def skeleton(self) -> Iterator[str]:
        speakers, speaker = self._family.named("speakers"), f"meta iif . {self._family.source}"
        yield self._table.dynamic_set(speakers, f"typeof {speaker}", MOST_SPEAKERS, f"{SPEAKER_LASTS}s")
        # Those heard here, and not by the daemon, are being stopped on their way to it.
        rules = [self._leave_vlans, f"{self._is_control} update @{speakers} {{ {speaker} }}"]
        yield from self._chain("link_local", [*rules, _NOTE_STATION] if self._family.version is IPV6 else rules)
        yield from self._chain(slow_path.LEAVING, [f"{_IS_DELIVERED} {tally(self._family, DELIVERED)}"])

    def interface(self, device: Device, links: LinkRules) -> Iterator[str]:
        """The chains for what comes in by it with no label, and for what leaves by it for a group."""
        yield from self._unlabelled(device, links)
        yield from self._sent(device, links)

    def _chain(self, name: str, rules: list[str]) -> Iterator[str]:
        return self._table.chain(self._family.named(name), rules)

    def _tag(self, arrival: Arrival, device: Device) -> str:
        """A replaced table's hooks outlive it for a moment. Their copies must mean nothing to this one's."""
        return f"0x{arrival:02x}{self._generation % 2 << 15 | self._slots[device.ifindex]:04x}"

    def _copy(self, arrival: Arrival, device: Device, head: str | None = None) -> str:
        """`head` is what to put back, if it is not a group's."""
        restore = f"{MAC_HEAD} set {head}" if head else self._family.restore_group_mac
        return f"{MAC_HEAD} set {self._tag(arrival, device)} dup to {LOCAL} {restore} accept"

    def loopback(self) -> Iterator[str]:
        """It refers to every interface's chains."""
        family = self._family
        ways = [(Arrival.OWN, LOOPBACK), *((arrival, device) for device in self._devices[1:] for arrival in Arrival)]
        verdicts = braces(f"{self._tag(how, device)}00: goto {how.chain(family, device)}" for how, device in ways)
        yield from self._chain("copied", [*lower_ttl(family, then=f"{_TAG_IN_ITS_WORD} vmap {verdicts}"), "drop"])
        may_leave = f"{MAC_HEAD} 0 {family.source} != {_LOOPBACK_SOURCES[family.version]}"
        rules = [
            f"{slow_path.IS_INWARD} {tally(family, DELIVERED)}",
            *slow_path.to_fragmenter(family),
            f"{slow_path.IS_ON_SLOW_PATH} accept",
            self._leave_group_management,
            f"{may_leave} {self._copy(Arrival.OWN, LOOPBACK, '0')}",
        ]
        yield from self._chain("sent_1", rules)

    def _unlabelled(self, device: Device, links: LinkRules) -> Iterator[str]:
        family, index, mac = self._family, device.ifindex, device.mac.hex()
        stale_labels = [
            f"{SOURCE_MAC} @stations update @stations {{ {SOURCE_MAC} }}",
            f"{_LOOKS_LABELLED} {SOURCE_MAC} != @stations {count('wrong_way')} drop",
        ]
        routed_already = [f"{_IS_DELIVERED} accept"]
        if device.name in links.upstreams:
            # Labels and deliveries there are the other network's.
            stale_labels, routed_already = [], []
        if links.sends_as_host(device.name):
            routed_already.append(f"{SOURCE_MAC} {_macs(self._devices[1:])} accept")
        yield from self._chain(f"unicast_{index}", [*stale_labels, self._copy(Arrival.DIRECT, device, f"0x{mac[:6]}")])
        kinds = [
            *watching(device, links, self._is_control),
            f"{family.is_link_local} goto {family.named('link_local')}",
            self._leave_vlans,
            self._leave_group_management,
            *routed_already,
            # Once it is lowered, a TTL of 0 would pass for 1, and be raised.
            *([f"{family.ttl} 0 {count('ttl_expired')} accept"] if links.raised_ranges(device.name) else []),
            f"{family.has_group_mac} {self._copy(Arrival.WIRE, device)}",
            f"{MAC_HEAD} 0xffffff {self._copy(Arrival.WIRE, device, '0xffffff')}",
            f"{DESTINATION_MAC} 0x{mac} goto {family.named(f'unicast_{index}')}",
        ]
        yield from self._chain(f"unlabelled_{index}", kinds)

    def _sent(self, device: Device, links: LinkRules) -> Iterator[str]:
        family, index = self._family, device.ifindex
        forwarded, fragments = count_forwarded(index), slow_path.fragments_chain(family, device)
        rules = [
            self._leave_vlans,
            f"meta protocol != {family.ip} accept",
            *watching(device, links, self._is_control),
            f"{self._is_control} meta mark set {index} goto renew_lease",
            # They tell the daemon that a program here has joined or left.
            f"{family.is_report} dup to {LOCAL}",
            self._leave_group_management,
            f"{family.is_routable} {slow_path.IS_ON_SLOW_PATH} {forwarded} goto {fragments}",
            f"{family.is_routable} {self._copy(Arrival.OWN, device)}",
        ]
        yield from self._chain(f"sent_{index}", rules)
        # One that is too big is offered to the device all the same, which nearly always drops it.
        fits = f"{family.length('<=', device.mtu)} " if device.mtu < max(each.mtu for each in self._devices) else ""
        is_delivery, is_own = (f"{SOURCE_MAC} 0x{mac.hex()}" for mac in (delivery_mac(device.mac), device.mac))
        counted, sent = f"{is_delivery} {fits}{tally(family, DELIVERED)}", family.named(f"sent_{index}")
        kinds = [f"{counted} accept", f"{is_own} goto {sent}"]
        if links.sends_as_host(device.name):
            # It comes last, so that no delivery is taken for a program's. Fragments return to it as deliveries.
            kinds = [counted, f"{is_own} jump {sent}", f"{is_delivery} {SOURCE_MAC} set 0x{device.mac.hex()}"]
        yield from self._chain(f"to_group_{index}", kinds)
