"""Which interfaces a router uses, and the id that it takes if it is given none."""

import zlib

from coretree.linux.links import Links
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.settings import Settings
from coretree.wire.addresses import IPV4, RouterId

_LOCALLY_ADMINISTERED = 0x02


def wanted_devices(settings: Settings, links: Links) -> list[Device]:
    """Linux gives every interface a link-local address, so that alone is no sign that it is meant to be routed."""
    if settings.interfaces:
        return [device for device in links.addressed if settings.interface(device.name)]
    return [device for device in links.addressed if device.address.family is IPV4 or device.subnets]


def choose_router_id(settings: Settings, links: Links) -> RouterId | None:
    """The highest IPv4 address; or else a checksum of an address that is likely to outlast a restart."""
    if settings.router_id:
        return settings.router_id
    addresses = [each.address for each in (*links.loopback, *(a for d in links.addressed for a in d.addresses))]
    if ipv4 := [address for address in addresses if address.family is IPV4]:
        return RouterId(int(max(ipv4)))
    if links.loopback:
        return RouterId(max(links.loopback).address.digest or 1)
    if not (wanted := wanted_devices(settings, links)):
        return None
    # Those that are listed count whether they are up yet or not.
    names = {each.name for each in settings.interfaces} or {device.name for device in wanted}
    macs = (link.mac for link in links.by_index.values() if link.is_ethernet and link.name in names)
    return RouterId(zlib.crc32(min(macs, key=lambda mac: (mac[0] & _LOCALLY_ADMINISTERED, mac))) or 1)
