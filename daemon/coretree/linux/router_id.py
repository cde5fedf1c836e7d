"""Which interfaces a router uses, and the id that it takes if it is given none."""

import re
import zlib

from coretree.linux.links import KernelLink, Links
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.settings import TUNNEL_PREFIX, Settings
from coretree.wire.addresses import IPV4, Prefix, RouterId

_LOCALLY_ADMINISTERED = 0x02
# What these give their bridges on every machine: Docker from its two pools, then libvirt, Podman and LXC.
_STOCK_ADDRESS = re.compile(
    r"172\.(1[7-9]|2\d|3[01])\.0\.1/16|192\.168\.\d+\.1/20|192\.168\.122\.1/24|10\.88\.0\.1/16|10\.89\.\d+\.1/24"
    r"|10\.0\.3\.1/24"
)


def wanted_devices(settings: Settings, links: Links) -> list[Device]:
    """Linux gives every interface a link-local address, so that alone is no sign that it is meant to be routed."""
    allowed = links.addressed_among(settings.interface)
    return [device for device in allowed if settings.interfaces or device.address.family is IPV4 or device.subnets]


def is_internal_bridge(link: KernelLink, links: Links) -> bool:
    """Whether only this machine's containers and guests are on it."""
    ports = (port for port in links.by_index.values() if port.master == link.ifindex)
    return link.kind == "bridge" and all(port.kind in ("veth", "tun") for port in ports)


def _may_be_shared(prefix: Prefix, device: Device, settings: Settings, links: Links) -> bool:
    if device.name.startswith(TUNNEL_PREFIX):
        return True
    if prefix.address.is_link_local:
        # Every pod's link may have the same one.
        is_named = not settings.interfaces or device.name in settings.named_interfaces
        return not is_named and settings.interface(device.name) is not None
    return bool(_STOCK_ADDRESS.fullmatch(str(prefix))) and is_internal_bridge(links.by_index[device.ifindex], links)


def choose_router_id(settings: Settings, links: Links) -> RouterId | None:
    """The highest IPv4 address of its own; or else a checksum of an address that is likely to outlast a restart."""
    if settings.router_id:
        return settings.router_id
    own = (p for d in links.addressed for p in d.addresses if not _may_be_shared(p, d, settings, links))
    if ipv4 := [each.address for each in (*links.loopback, *own) if each.family is IPV4]:
        return RouterId(int(max(ipv4)))
    if links.loopback:
        return RouterId(max(links.loopback).address.digest or 1)
    if mac := min(_macs(settings, links), key=lambda mac: (mac[0] & _LOCALLY_ADMINISTERED, mac), default=None):
        return RouterId(zlib.crc32(mac) or 1)
    # Peers may be reached by a link that is not Ethernet, and there may be no other.
    addresses = [each.local for index in links.by_index for each in links.addresses(index) if each.is_routable]
    return RouterId(max(addresses).digest or 1) if settings.peers and addresses else None


def _macs(settings: Settings, links: Links) -> list[bytes]:
    macs = {link.name: link.mac for link in links.by_index.values() if link.is_ethernet}
    if len(settings.named_interfaces) < len(settings.interfaces):
        # What a pattern matches comes and goes.
        names = set(macs)
    else:
        # Those that are listed count whether they are up yet or not.
        wanted = {device.name for device in wanted_devices(settings, links)}
        names = set(settings.named_interfaces or wanted) if wanted else set()
    return [macs[name] for name in names & macs.keys() if not name.startswith(TUNNEL_PREFIX)]
