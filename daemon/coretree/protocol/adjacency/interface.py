"""An interface: as the adapter describes it, and as the settings say to use it."""

import zlib
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Prefix
from coretree.wire.packet import has_alias

_STAND_INS = Address.parse("fe80::ffff:0:0:0")


def stand_in(mac: bytes) -> Address:
    """Hosts take MLD only from a link-local address. This one is high, so that real ones win the querier's election."""
    return Address(_STAND_INS | int.from_bytes(mac))


class Device(NamedTuple):
    """An interface that is up, with a carrier.

    The first address is the one that neighbours know it by: of IPv4 if it has any, and otherwise its link-local one.
    With neither it is a `stand_in`.
    """

    name: str
    ifindex: int
    mac: bytes
    mtu: int
    addresses: tuple[Prefix, ...]
    # What to advertise for it, if not the networks of those addresses.
    subnets: tuple[Prefix, ...] | None = None
    # The same for interfaces that the kernel has made on one port, such as a macvlan and its parent.
    port: Hashable = None
    # Whether it also reaches containers on that port, as a macvlan in bridge mode does and its parent does not.
    reaches_guests: bool = False
    link_local: Address | None = None
    # Whether its link may have IPv4 hosts even if it has no such address, as a pod's veth may.
    always_speaks_igmp: bool = False
    is_bridge: bool = False

    @property
    def address(self) -> Address:
        return self.addresses[0].address

    @property
    def is_mute(self) -> bool:
        """With no address of its own, it can serve hosts but cannot talk to routers."""
        return self.link_local is None and self.address == stand_in(self.mac)

    @property
    def advertised(self) -> tuple[Prefix, ...]:
        return self.addresses if self.subnets is None else self.subnets

    @property
    def port_id(self) -> int:
        """Tells it from the router's other interfaces, which may all have the same link-local address."""
        return self.address if self.address.family is IPV4 else zlib.crc32(self.name.encode() + self.address.packed)

    @property
    def unaddressed(self) -> "Device":
        """All that a data plane goes by."""
        return self._replace(addresses=(), subnets=None, link_local=None)

    def address_in(self, family: Family) -> Address | None:
        """The one that it speaks from on its link. For IGMP that may be 0.0.0.0."""
        if self.address.family is family:
            return self.address
        return self.link_local if family is IPV6 else Address(0) if self.always_speaks_igmp else None

    def is_same_interface(self, other: "Device") -> bool:
        """Whether nothing differs but, at most, the addresses, the MAC and the MTU."""
        return other.unaddressed == self.unaddressed._replace(mac=other.mac, mtu=other.mtu)

    def continues(self, other: "Device") -> bool:
        """Whether neighbours would know it for the same."""
        return self.is_same_interface(other) and (self.address == other.address or other.is_mute)


class Interface:
    def __init__(self, device: Device, settings: InterfaceSettings) -> None:
        self.name = device.name
        self.device = device
        self.settings = settings
        self._hears_ipv6_only = False
        # Since it last became one that sends them.
        self.has_sent_hello = False

    @property
    def sends_hellos(self) -> bool:
        return not self.settings.hosts_only and not self.device.is_mute

    @property
    def repeats_over_ipv6(self) -> bool:
        """Whether each control packet goes twice, for a router here that has no IPv4."""
        return self._hears_ipv6_only and self.device.address.family is IPV4 and self.device.link_local is not None

    def goes_on_as(self, device: Device) -> bool:
        """With `hosts_only`, no neighbour knows it by its address."""
        return device.is_same_interface(self.device) if self.settings.hosts_only else device.continues(self.device)

    def note_routers(self, addresses: Iterable[Address]) -> None:
        self._hears_ipv6_only = any(address.family is IPV6 for address in addresses)

    def note_hello_sent(self) -> None:
        self.has_sent_hello = self.sends_hellos

    def update(self, device: Device, settings: InterfaceSettings) -> None:
        self.device, self.settings = device, settings
        self.has_sent_hello &= self.sends_hellos


class Datagram(NamedTuple):
    interface: str
    data: bytes


def control_family(device: Device, data: bytes) -> Family:
    """The one that a control packet leaves by."""
    return IPV6 if has_alias(data) else device.address.family
