"""Keeps the kernel's unicast routes equal to the wanted ones, less those that would beat somebody else's."""

import errno
import struct
from collections.abc import Set
from typing import NamedTuple

from coretree.linux import netlink
from coretree.linux.links import LOOPBACK_INDEX, LOOPBACK_MTU
from coretree.linux.netlink import Netlink, NetlinkMessage, attribute
from coretree.linux.route_table import (
    DESTINATION,
    EVERY_ROUTE,
    GATEWAY,
    INTERFACE,
    LAST_RESORT_TABLE,
    MAIN_TABLE,
    METRIC,
    METRICS,
    PRIORITY,
    PROTOCOL,
    ROUTE,
    TABLE,
    UNICAST,
    VIA,
    ForeignRoutes,
    read_routes,
)
from coretree.protocol.routing.unicast import NextHop
from coretree.wire.addresses import IPV4, MULTICAST, Address, Prefix

_NUMBER = struct.Struct("=I")
_DOMAIN = struct.Struct("=H")
_PLAIN = {TABLE, DESTINATION, PRIORITY, INTERFACE}
# Linux gives every IPv6 route its cache's figures and a preference.
_INCIDENTAL = {GATEWAY, VIA, 12, 20}
_MTU = 2
_UNIVERSE, _ANY_SCOPE = 0, 255
_ON_LINK = 4


class WantedRoutes(NamedTuple):
    hops: dict[Prefix, NextHop]
    # Those that yield to a default route too.
    underlays: Set[Prefix] = frozenset()


def _route(prefix: Prefix, table: int, scope: int, flags: int = 0) -> bytes:
    header = ROUTE.pack(prefix.family.domain, prefix.length, 0, 0, table, PROTOCOL, scope, UNICAST, flags)
    return header + attribute(DESTINATION, prefix.address.packed) + attribute(PRIORITY, _NUMBER.pack(METRIC))


def _add(prefix: Prefix, hop: NextHop, replaces: bool) -> NetlinkMessage:
    gateway = hop.gateway
    body = _route(prefix, MAIN_TABLE, _UNIVERSE, _ON_LINK if gateway.family is IPV4 else 0)
    if gateway.family is prefix.family:
        body += attribute(GATEWAY, gateway.packed)
    else:
        body += attribute(VIA, _DOMAIN.pack(gateway.family.domain) + gateway.packed)
    body += attribute(INTERFACE, _NUMBER.pack(hop.interface_index))
    # Linux replaces whichever route has this prefix and metric, no matter whose it is.
    flags = netlink.CREATE | (netlink.REPLACE if replaces else netlink.EXCLUSIVE)
    return NetlinkMessage(netlink.NEW_ROUTE, body, flags)


def _delete(prefix: Prefix) -> NetlinkMessage:
    return NetlinkMessage(netlink.DEL_ROUTE, _route(prefix, MAIN_TABLE, _ANY_SCOPE))


class KernelRoutes:
    def __init__(self) -> None:
        self._netlink = Netlink()
        self._wanted = WantedRoutes({})
        self._foreign = ForeignRoutes()
        # None after a failure, when only the kernel knows.
        self._installed: dict[Prefix, NextHop] | None = None
        # Of the kernel's routes, as last seen to be right.
        self._digest: int | None = None
        # The wanted ones that are left out.
        self.yielded: Set[Prefix] = frozenset()

    def sync(self, wanted: WantedRoutes | None, look: bool) -> OSError | None:
        """With none, the same are wanted as before. `look` checks what the kernel has. Returns the first failure."""
        self._wanted = wanted or self._wanted
        if look:
            self.add_multicast_route()
        # Before the routes are read, so that it cannot vouch for a loss that they do not show.
        digest = self._netlink.digest(netlink.GET_ROUTE, EVERY_ROUTE) if look else self._digest
        if self._installed is None or digest != self._digest:
            self._installed = self._read_and_tidy()
        elif wanted is None:
            return None
        self.yielded = set(filter(self._must_yield, self._wanted.hops))
        old, new = self._installed, {key: hop for key, hop in self._wanted.hops.items() if key not in self.yielded}
        changes = [_add(prefix, hop, prefix in old) for prefix, hop in new.items() if old.get(prefix) != hop]
        changes += [_delete(prefix) for prefix in old.keys() - new.keys()]
        errors = [error for error in self._netlink.request(changes).values() if error.errno != errno.ESRCH]
        self._installed = None if errors else new
        self._digest = None if changes else digest
        return errors[0] if errors else None

    def clear(self) -> None:
        ours = (route for route in read_routes(self._netlink) if route.protocol == PROTOCOL)
        stale = (route for route in ours if route.table in (MAIN_TABLE, LAST_RESORT_TABLE))
        self._netlink.request([NetlinkMessage(netlink.DEL_ROUTE, route.body) for route in stale])

    def add_multicast_route(self) -> None:
        """Lets programs on a node with no default route send and join without naming an interface."""
        body = _route(MULTICAST[IPV4], LAST_RESORT_TABLE, netlink.LINK_SCOPE)
        body += attribute(INTERFACE, _NUMBER.pack(LOOPBACK_INDEX))
        body += attribute(METRICS, attribute(_MTU, _NUMBER.pack(LOOPBACK_MTU)))
        self._netlink.request([NetlinkMessage(netlink.NEW_ROUTE, body, netlink.CREATE | netlink.EXCLUSIVE)])

    def _must_yield(self, prefix: Prefix) -> bool:
        is_underlay = prefix in self._wanted.underlays and self._foreign.has_default(prefix.family)
        return is_underlay or self._foreign.would_lose_to(prefix)

    def _read_and_tidy(self) -> dict[Prefix, NextHop]:
        """Deletes those with our mark that are not as this router would have made them, such as an older release's."""
        every = list(read_routes(self._netlink))
        self._foreign = ForeignRoutes(every)
        routes, stale = {}, []
        for route in (route for route in every if route.protocol == PROTOCOL):
            found = route.attributes
            prefix = Prefix(Address.from_bytes(found.get(DESTINATION, b"")), route.length)
            gateway = found.get(GATEWAY) or found.get(VIA, b"")[_DOMAIN.size :]
            is_plain = gateway and found.keys() - _INCIDENTAL == _PLAIN
            has_our_metric = netlink.number(found.get(PRIORITY, b"")) == METRIC
            if route.table == MAIN_TABLE and prefix not in routes and is_plain and has_our_metric:
                routes[prefix] = NextHop(Address.from_bytes(gateway), netlink.number(found[INTERFACE]))
            elif route.table == MAIN_TABLE or (route.table == LAST_RESORT_TABLE and not has_our_metric):
                stale.append(NetlinkMessage(netlink.DEL_ROUTE, route.body))
        self._netlink.request(stale)
        return routes
