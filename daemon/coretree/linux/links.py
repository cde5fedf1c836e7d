"""Follows the namespace's interfaces, carriers and addresses."""

import socket
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from coretree.linux import netlink
from coretree.linux.buffers import enlarge_receive_buffer
from coretree.linux.netlink import (
    ADDRESS,
    KIND,
    KINDS_DATA,
    LINK,
    LINK_DETAILS,
    LINK_MAC,
    LINK_MTU,
    LINK_NAME,
    LINK_SCOPE,
    LOCAL_ADDRESS,
    PEER_ADDRESS,
    UP,
    Netlink,
    NetlinkMessage,
)
from coretree.protocol.adjacency.interface import Device, stand_in
from coretree.protocol.mfib.entries import LOCAL
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Prefix

LOOPBACK_INDEX = 1
# For groups. The loopback's own would let through packets too large for any link.
LOOPBACK_MTU = 1500
LOOPBACK = Device(LOCAL, LOOPBACK_INDEX, bytes(6), LOOPBACK_MTU, ())
_LINK_AND_ADDRESS_EVENTS = 0x1 | 0x10 | 0x100
_ETHERNET = 1
# Room for ten thousand events. Past that, everything must be read again in one turn.
_EVENTS_BUFFER = 8 << 20
# Each has the daemon review all its interfaces.
LOSSES_AT_ONCE = 2
_CARRIER = 0x10000
_PARENT, _MASTER, _PARENTS_NAMESPACE = 5, 10, 37
_MASTERS_KIND = 4
_MACVLAN_MODE, _BRIDGE_MODE = 1, 4
# An IPv6 address that has failed its test for duplicates, or has yet to pass it.
_UNPROVEN = 0x08 | 0x40
# These share their parent's wire. A VLAN does not.
_ON_PARENTS_PORT = ("macvlan", "macvtap", "ipvlan", "ipvtap")


class KernelAddress(NamedTuple):
    local: Address
    # The other end, where there is a `peer`.
    network: Prefix
    # Whether it means anything beyond its link.
    is_routable: bool

    @property
    def prefix(self) -> Prefix:
        return self.network if self.network.holds(self.local) else Prefix(self.local, self.local.family.bits)

    @property
    def subnets(self) -> set[Prefix]:
        return {self.network.network, self.prefix.network}


class KernelLink(NamedTuple):
    name: str
    ifindex: int
    mac: bytes
    mtu: int
    flags: int
    is_ethernet: bool
    # The bridge or bond that takes its frames.
    master: int | None
    port: Hashable
    reaches_guests: bool
    # Its parent hands it only the frames that are addressed to it.
    is_filtered: bool
    # As `ip link add` calls it, and the attributes that only this kind has. Hardware has neither.
    kind: str
    options: bytes
    # The interface that it is made on, or a veth's other end, if that is in this namespace.
    parent: int | None

    @property
    def is_enabled(self) -> bool:
        return bool(self.flags & UP)

    @property
    def has_carrier(self) -> bool:
        return self.flags & (UP | _CARRIER) == UP | _CARRIER


def _parse_link(hardware: int, index: int, flags: int, found: dict[int, bytes]) -> KernelLink:
    details = netlink.attributes(found.get(LINK_DETAILS, b""))
    kind, data = netlink.text(details.get(KIND, b"")), details.get(KINDS_DATA, b"")
    options = netlink.attributes(data) if kind == "macvlan" else {}
    on_parents_port = kind in _ON_PARENTS_PORT and _PARENT in found
    is_enslaved = _MASTER in found and netlink.text(details.get(_MASTERS_KIND, b"")) != "vrf"
    return KernelLink(
        netlink.text(found[LINK_NAME]),
        index,
        found.get(LINK_MAC, b""),
        netlink.number(found[LINK_MTU]),
        flags,
        is_ethernet=hardware == _ETHERNET and LINK_MAC in found,
        master=netlink.number(found[_MASTER]) if is_enslaved else None,
        port=(netlink.number(found[_PARENT]), found.get(_PARENTS_NAMESPACE)) if on_parents_port else (index, None),
        reaches_guests=kind == "macvlan" and netlink.number(options.get(_MACVLAN_MODE, b"")) == _BRIDGE_MODE,
        is_filtered=kind in _ON_PARENTS_PORT,
        kind=kind,
        options=data,
        parent=netlink.number(found[_PARENT]) if _PARENT in found and _PARENTS_NAMESPACE not in found else None,
    )


class Links:
    def __init__(self) -> None:
        self._events = Netlink(_LINK_AND_ADDRESS_EVENTS)
        enlarge_receive_buffer(self._events.socket, _EVENTS_BUFFER)
        self._requests = Netlink()
        self.by_index: dict[int, KernelLink] = {}
        self._addresses: dict[int, dict[KernelAddress, None]] = {}
        # An interface may have thousands of addresses. What follows from them is kept until they change.
        self._link_locals: dict[int, set[Address]] = {}
        self._devices: dict[int, Device] = {}
        self._subnets: dict[int, Counter[Prefix]] = {}
        # Linux takes them away while an interface is down, but it is the same interface that comes back.
        self._last_link_local: dict[int, Address] = {}
        self._read_all()

    def fileno(self) -> int:
        return self._events.socket.fileno()

    @property
    def addressed(self) -> list[Device]:
        """The Ethernet interfaces that have frames of their own. One that has no address counts only while it is up."""
        return self.addressed_among(lambda name: True)

    def addressed_among(self, is_wanted: Callable[[str], object]) -> list[Device]:
        links = (link for link in self.by_index.values() if link.is_ethernet and link.master is None)
        return [self._device(link) for link in links if is_wanted(link.name) and self._can_speak(link)]

    @property
    def without_carrier(self) -> set[str]:
        return {link.name for link in self.by_index.values() if not link.has_carrier}

    def is_up(self, device: Device) -> bool:
        has_carrier = self.by_index[device.ifindex].has_carrier
        return has_carrier and (device.address.family is IPV4 or device.link_local is not None or device.is_mute)

    def why_unfit(self, name: str) -> str | None:
        """What keeps an interface from being among the `addressed`, and what to do about it."""
        link = next((link for link in self.by_index.values() if link.name == name), None)
        if link is None:
            return "there is no such interface; make it, or correct the configuration"
        if not link.is_ethernet:
            return "it is not Ethernet; use a tap device in its place, or run VXLAN or gretap over it and list that"
        if link.master in self.by_index:
            return f"it is a port of {self.by_index[link.master].name}; list that instead, and give it the address"
        if not self._can_speak(link):
            return "it is down, and has no IPv4 address nor a link-local IPv6 one; bring it up"
        return None

    @property
    def loopback(self) -> list[Prefix]:
        addresses = self._addresses.get(LOOPBACK_INDEX, ())
        return [each.prefix for each in addresses if each.is_routable and each.local >> 24 != 127]

    @property
    def connected(self) -> set[Prefix]:
        """The subnets of every interface with a carrier, whether the router uses it or not."""
        working = (index for index, link in self.by_index.items() if link.flags & _CARRIER)
        return set().union(*(self._subnets.get(index, ()) for index in working))

    def addresses(self, ifindex: int) -> list[KernelAddress]:
        return list(self._addresses.get(ifindex, ()))

    def raise_loopback(self) -> None:
        self._requests.request([NetlinkMessage(netlink.NEW_LINK, LINK.pack(0, 0, LOOPBACK_INDEX, UP, UP))])
        list(self.changes())

    def changes(self) -> Iterator[None]:
        """Yields once after a burst, and before any loss is made good, so that even the shortest is seen.

        Of a long burst it takes one slice, and the socket stays readable.
        """
        lost: set[int] = set()
        losses = 0
        try:
            for _ in range(netlink.EVENTS_AT_ONCE):
                if losses >= LOSSES_AT_ONCE or not (messages := list(self._events.waiting(1))):
                    break
                for message in messages:
                    # Messages of links and of addresses have it in the same place.
                    index = ADDRESS.unpack_from(message.body)[-1]
                    if index in lost and message.kind in (netlink.NEW_LINK, netlink.NEW_ADDRESS):
                        yield
                        lost.clear()
                        losses += 1
                    if self._takes_away(message, index):
                        lost.add(index)
            yield
        except OSError:
            # The kernel's queue overflowed. What is left in it is older than a fresh look.
            self._events.discard_waiting()
            self._read_all()
            yield

    def _takes_away(self, message: NetlinkMessage, ifindex: int) -> bool:
        """Takes the message in, and returns whether the interface has lost anything by it."""
        holdings, addresses = self._holdings(ifindex), len(self._addresses.get(ifindex, ()))
        self._take(message)
        return not holdings <= self._holdings(ifindex) or len(self._addresses.get(ifindex, ())) < addresses

    def _holdings(self, ifindex: int) -> set[Hashable]:
        """What it would matter for an interface to have been without, other than an address."""
        link = self.by_index.get(ifindex)
        own = (link.name, link.flags & UP, link.flags & _CARRIER) if link else ()
        return set(filter(None, own))

    def _of_family(self, link: KernelLink, family: Family) -> list[KernelAddress]:
        return [each for each in self._addresses.get(link.ifindex, ()) if each.local.family is family]

    def _can_speak(self, link: KernelLink) -> bool:
        return link.is_enabled or bool(self._of_family(link, IPV4)) or link.ifindex in self._last_link_local

    def _link_local(self, link: KernelLink) -> Address | None:
        """Of several, the one in use stays."""
        addresses = self._link_locals.get(link.ifindex, set())
        last = self._last_link_local.get(link.ifindex)
        return last if last in addresses else min(addresses, default=None)

    def _device(self, link: KernelLink) -> Device:
        if link.ifindex not in self._devices:
            self._devices[link.ifindex] = self._describe(link)
        return self._devices[link.ifindex]

    def _describe(self, link: KernelLink) -> Device:
        # The first is the one that we speak from, and the kernel lists those of link scope first.
        ipv4 = [each.prefix for each in sorted(self._of_family(link, IPV4), key=lambda each: not each.is_routable)]
        routable = [each for each in self._addresses.get(link.ifindex, ()) if each.is_routable]
        subnets = tuple(sorted({subnet for each in routable for subnet in each.subnets}))
        prefixes = tuple(ipv4 or [Prefix(self._last_link_local.get(link.ifindex) or stand_in(link.mac), 64)])
        return Device(
            link.name,
            link.ifindex,
            link.mac,
            link.mtu,
            prefixes,
            subnets,
            link.port,
            link.reaches_guests,
            self._link_local(link),
            always_speaks_igmp=True,
            is_bridge=link.kind == "bridge",
        )

    def _read_all(self) -> None:
        self.by_index, self._addresses, self._link_locals, self._devices, self._subnets = {}, {}, {}, {}, {}
        for message in self._requests.dump(netlink.GET_LINK, LINK.pack(0, 0, 0, 0, 0)):
            self._take(message)
        for message in self._requests.dump(netlink.GET_ADDRESS, ADDRESS.pack(socket.AF_UNSPEC, 0, 0, 0, 0)):
            self._take(message)

    def _take(self, message: NetlinkMessage) -> None:
        if message.kind in (netlink.NEW_LINK, netlink.DEL_LINK):
            self._take_link(message)
        elif message.kind in (netlink.NEW_ADDRESS, netlink.DEL_ADDRESS):
            self._take_address(message)

    def _take_address(self, message: NetlinkMessage) -> None:
        domain, length, flags, scope, index = ADDRESS.unpack_from(message.body)
        found = netlink.attributes(message.body, ADDRESS.size)
        if domain not in (IPV4.domain, IPV6.domain):
            return
        # IPv6 gives a local address only beside a peer's.
        local = Address.from_bytes(found.get(LOCAL_ADDRESS) or found[PEER_ADDRESS])
        network = Prefix(Address.from_bytes(found.get(PEER_ADDRESS, local.packed)), length)
        if domain != local.family.domain or domain != network.family.domain:
            return  # ::1, or another of ::/96
        address = KernelAddress(local, network, scope < LINK_SCOPE and not local.is_link_local)
        is_usable = message.kind == netlink.NEW_ADDRESS and not (local.family is IPV6 and flags & _UNPROVEN)
        if is_usable != (address in self._addresses.get(index, ())):
            (self._add_address if is_usable else self._remove_address)(index, address)
        self._devices.pop(index, None)
        link = self.by_index.get(index)
        if link and (link_local := self._link_local(link)):
            self._last_link_local[index] = link_local
        elif link and link.is_enabled and local == self._last_link_local.get(index):
            # It was taken away on purpose, or is a duplicate, and will not come back by itself.
            del self._last_link_local[index]

    def _add_address(self, index: int, address: KernelAddress) -> None:
        self._addresses.setdefault(index, {})[address] = None
        self._subnets.setdefault(index, Counter()).update(address.subnets)
        if address.local.family is IPV6 and address.local.is_link_local:
            self._link_locals.setdefault(index, set()).add(address.local)

    def _remove_address(self, index: int, address: KernelAddress) -> None:
        del self._addresses[index][address]
        self._link_locals.get(index, set()).discard(address.local)
        subnets = self._subnets[index]
        for subnet in address.subnets:
            subnets[subnet] -= 1
            if not subnets[subnet]:
                del subnets[subnet]

    def _take_link(self, message: NetlinkMessage) -> None:
        family, hardware, index, flags, _ = LINK.unpack_from(message.body)
        found = netlink.attributes(message.body, LINK.size)
        # Bridges report on their ports under a family of their own.
        if family != socket.AF_UNSPEC:
            return
        self._devices.pop(index, None)
        if message.kind == netlink.DEL_LINK:
            for known in (self.by_index, self._addresses, self._subnets, self._link_locals, self._last_link_local):
                known.pop(index, None)
        elif found.keys() >= {LINK_NAME, LINK_MTU}:
            self.by_index[index] = _parse_link(hardware, index, flags, found)
