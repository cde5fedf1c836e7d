"""Finds the addresses between which this machine's tunnels run. A route to one could send a tunnel into itself."""

import socket
import struct
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

from coretree.linux import netlink
from coretree.linux.links import LOOPBACK_INDEX, KernelLink, Links
from coretree.linux.netlink import Netlink, NetlinkMessage, Subscriber
from coretree.linux.route_table import first_routes, interfaces_toward
from coretree.linux.tunnel_links import VXLAN, is_an_end, is_tunnel, local_ends, remote_ends, tunnels_beneath
from coretree.protocol.common.settings import Settings
from coretree.wire.addresses import Address, Family

# They share an advert with the subnets.
MOST_ADVERTISED = 64
# Of each family, in search of gateways. Hellos wait meanwhile.
MOST_ROUTES_READ = 1000
_NEIGHBOR_EVENTS = 0x4
_ONE_LINK, _FDB_ENTRY = struct.Struct("=B3xi8x"), struct.Struct("=B3xi4x")
_DESTINATION = 1


def _fdb_remotes(entries: Iterable[NetlinkMessage]) -> set[Address]:
    bodies = (entry.body for entry in entries if entry.body[0] == socket.AF_BRIDGE)
    packed = (netlink.attributes(body, _FDB_ENTRY.size).get(_DESTINATION, b"") for body in bodies)
    return set(filter(is_an_end, map(Address.from_bytes, packed)))


class Underlay:
    def __init__(self, links: Links, changed: Callable[[], None]) -> None:
        """`changed` is called when a VXLAN has been given, or has learnt, a new remote."""
        self._links = links
        self._changed = changed
        self._fdb_events: Subscriber | None = None
        # The far ends of the tunnels that routers may meet over.
        self.remotes: set[Address] = set()
        # Those of every tunnel.
        self.all_remotes: set[Address] = set()
        # What other routers must keep their routes off.
        self.advertised: list[Address] = []

    def review(self, settings: Settings) -> None:
        links = self._links.by_index
        tunnels = {link: self._remotes_of(link) for link in links.values() if is_tunnel(link)}
        peers = {peer.address for peer in settings.peers}
        self.remotes, self.all_remotes, self.advertised = set(peers), peers.union(*tunnels.values()), []
        if not (tunnels or peers):
            return
        to_routers = {index for index, link in links.items() if _may_reach_routers(link, settings)}
        used = {*tunnels_beneath(links, to_routers), *(link for link in tunnels if tunnels[link] & peers)}
        if not (used or peers):
            return
        self.remotes.update(*(tunnels[link] for link in used))
        outward = {index for end in self.all_remotes for index in interfaces_toward(self._requests, end)}
        # Any other tunnel may lie beneath those, and one whose ends are hidden may end wherever the world is reached.
        if any(link.is_enabled and not remotes for link, remotes in tunnels.items()):
            outward.update([LOOPBACK_INDEX], _interfaces_to_gateways())
        own = {end for link in tunnels for end in local_ends(link)}
        for index in outward - {link.ifindex for link in tunnels}:
            own.update(each.local for each in self._links.addresses(index) if each.is_routable)
        ends = dict.fromkeys(end for part in (self.remotes, own, self.all_remotes) for end in sorted(part))
        self.advertised = [end for end in ends if not end.is_link_local][:MOST_ADVERTISED]

    def close(self) -> None:
        if self._fdb_events:
            self._fdb_events.close()

    @cached_property
    def _requests(self) -> Netlink:
        return Netlink()

    def _remotes_of(self, link: KernelLink) -> set[Address]:
        if link.kind != VXLAN:
            return remote_ends(link)
        self._fdb_events = self._fdb_events or Subscriber(_NEIGHBOR_EVENTS, self._fdb_changed)
        try:
            entries = self._requests.dump(netlink.GET_NEIGHBOR, _ONE_LINK.pack(socket.AF_BRIDGE, link.ifindex))
        except OSError:
            entries = []  # it has just been deleted
        return remote_ends(link) | _fdb_remotes(entries)

    def _fdb_changed(self, events: list[NetlinkMessage] | None) -> None:
        if events is None or not _fdb_remotes(events) <= self.all_remotes:
            self._changed()


def _interfaces_to_gateways() -> Iterator[int]:
    routes = (route for family in Family for route in first_routes(family, MOST_ROUTES_READ))
    return (index for route in routes if route.is_foreign and route.leads_beyond_link for index in route.interfaces)


def _may_reach_routers(link: KernelLink, settings: Settings) -> bool:
    how = settings.interface(link.name) if link.is_ethernet and link.master is None else None
    return how is not None and not (how.hosts_only or how.upstream)
