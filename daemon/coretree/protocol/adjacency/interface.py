"""An interface: as the adapter describes it, and as the settings say to use it."""

from collections.abc import Hashable
from typing import NamedTuple

from coretree.protocol.common.settings import InterfaceSettings
from coretree.wire.addresses import Address, Prefix


class Device(NamedTuple):
    """An interface that is up, with a carrier and an address. The first address is the one we speak from."""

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

    @property
    def address(self) -> Address:
        return self.addresses[0].address

    @property
    def advertised(self) -> tuple[Prefix, ...]:
        return self.addresses if self.subnets is None else self.subnets

    def continues(self, other: "Device") -> bool:
        """Whether neighbours would notice no difference."""
        return (
            self._replace(addresses=other.addresses, subnets=other.subnets) == other and self.address == other.address
        )


class Interface:
    def __init__(self, device: Device, settings: InterfaceSettings) -> None:
        self.name = device.name
        self.device = device
        self.settings = settings

    def update(self, device: Device, settings: InterfaceSettings) -> None:
        self.device, self.settings = device, settings


class Datagram(NamedTuple):
    interface: str
    data: bytes
