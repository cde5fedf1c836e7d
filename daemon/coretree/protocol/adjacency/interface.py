"""An interface: as the adapter describes it, and as the settings say to use it."""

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

    @property
    def address(self) -> Address:
        return self.addresses[0].address

    def continues(self, other: "Device") -> bool:
        """Whether neighbours would notice no difference."""
        return self._replace(addresses=other.addresses) == other and self.address == other.address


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
