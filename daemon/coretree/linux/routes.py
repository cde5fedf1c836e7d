"""Keeps the kernel's unicast routes equal to the wanted ones."""

import errno
import socket
import struct
from collections.abc import Iterator

from coretree.linux import netlink
from coretree.linux.links import LOOPBACK_INDEX, LOOPBACK_MTU
from coretree.linux.netlink import Netlink, NetlinkMessage, attribute
from coretree.protocol.routing.unicast import NextHop
from coretree.wire.addresses import IPV4, MULTICAST, Address, Prefix

# Marks our routes: `ip route show proto 173`. It is also their metric, so that a user's own routes win.
PROTOCOL = METRIC = 173

_ROUTE = struct.Struct("=BBBBBBBBI")
_NUMBER = struct.Struct("=I")
_DOMAIN = struct.Struct("=H")
_DESTINATION, _INTERFACE, _GATEWAY, _PRIORITY, _METRICS, _TABLE, _VIA = 1, 4, 5, 6, 8, 15, 18
_PLAIN = {_TABLE, _DESTINATION, _PRIORITY, _INTERFACE}
# Linux gives every IPv6 route its cache's figures and a preference.
_INCIDENTAL = {_GATEWAY, _VIA, 12, 20}
_MTU = 2
_MAIN_TABLE, _LAST_RESORT_TABLE = 254, 253
_UNIVERSE, _LINK_SCOPE, _ANY_SCOPE = 0, 253, 255
_UNICAST = 1
_ON_LINK = 4
_EVERY_ROUTE = _ROUTE.pack(socket.AF_UNSPEC, *[0] * 8)


def _route(prefix: Prefix, table: int, scope: int, flags: int = 0) -> bytes:
    header = _ROUTE.pack(prefix.family.domain, prefix.length, 0, 0, table, PROTOCOL, scope, _UNICAST, flags)
    return header + attribute(_DESTINATION, prefix.address.packed) + attribute(_PRIORITY, _NUMBER.pack(METRIC))


def _add(prefix: Prefix, hop: NextHop) -> NetlinkMessage:
    gateway = hop.gateway
    body = _route(prefix, _MAIN_TABLE, _UNIVERSE, _ON_LINK if gateway.family is IPV4 else 0)
    if gateway.family is prefix.family:
        body += attribute(_GATEWAY, gateway.packed)
    else:
        body += attribute(_VIA, _DOMAIN.pack(gateway.family.domain) + gateway.packed)
    body += attribute(_INTERFACE, _NUMBER.pack(hop.interface_index))
    return NetlinkMessage(netlink.NEW_ROUTE, body, netlink.CREATE | netlink.REPLACE)


def _delete(prefix: Prefix, table: int = _MAIN_TABLE) -> NetlinkMessage:
    return NetlinkMessage(netlink.DEL_ROUTE, _route(prefix, table, _ANY_SCOPE))


class KernelRoutes:
    def __init__(self) -> None:
        self._netlink = Netlink()
        self._wanted: dict[Prefix, NextHop] = {}
        # None after a failure, when only the kernel knows.
        self._installed: dict[Prefix, NextHop] | None = None
        # Of the kernel's routes, as last seen to be right.
        self._digest: int | None = None

    def sync(self, wanted: dict[Prefix, NextHop] | None, look: bool) -> OSError | None:
        """With none, the same are wanted as before. `look` checks what the kernel has. Returns the first failure."""
        self._wanted = wanted = self._wanted if wanted is None else wanted
        if look:
            self._add_multicast_route()
        # Before the routes are read, so that it cannot vouch for a loss that they do not show.
        digest = self._netlink.digest(netlink.GET_ROUTE, _EVERY_ROUTE) if look else self._digest
        if self._installed is None or digest != self._digest:
            self._installed = self._read_and_tidy()
        elif self._installed is wanted:
            return None
        changes = [_add(prefix, hop) for prefix, hop in wanted.items() if self._installed.get(prefix) != hop]
        changes += [_delete(prefix) for prefix in self._installed.keys() - wanted.keys()]
        errors = [error for error in self._netlink.request(changes).values() if error.errno != errno.ESRCH]
        self._installed = None if errors else wanted
        self._digest = None if changes else digest
        return errors[0] if errors else None

    def clear(self) -> None:
        deletions = [NetlinkMessage(netlink.DEL_ROUTE, body) for body in self._ours()]
        self._netlink.request([*deletions, _delete(MULTICAST[IPV4], _LAST_RESORT_TABLE)])

    def _add_multicast_route(self) -> None:
        """Lets programs on a node with no default route send and join without naming an interface."""
        body = _route(MULTICAST[IPV4], _LAST_RESORT_TABLE, _LINK_SCOPE)
        body += attribute(_INTERFACE, _NUMBER.pack(LOOPBACK_INDEX))
        body += attribute(_METRICS, attribute(_MTU, _NUMBER.pack(LOOPBACK_MTU)))
        self._netlink.request([NetlinkMessage(netlink.NEW_ROUTE, body, netlink.CREATE | netlink.REPLACE)])

    def _ours(self) -> Iterator[bytes]:
        """Whatever in the main table has our mark, as the kernel describes it, which also serves to delete it."""
        for message in self._netlink.dump(netlink.GET_ROUTE, _EVERY_ROUTE):
            if _ROUTE.unpack_from(message.body)[4:6] == (_MAIN_TABLE, PROTOCOL):
                yield message.body

    def _read_and_tidy(self) -> dict[Prefix, NextHop]:
        """Deletes those that are not as this router would have made them."""
        routes, stale = {}, []
        for body in self._ours():
            found = netlink.attributes(body, _ROUTE.size)
            prefix = Prefix(Address.from_bytes(found.get(_DESTINATION, b"")), body[1])
            gateway = found.get(_GATEWAY) or found.get(_VIA, b"")[_DOMAIN.size :]
            is_plain = gateway and found.keys() - _INCIDENTAL == _PLAIN
            if prefix not in routes and is_plain and netlink.number(found[_PRIORITY]) == METRIC:
                routes[prefix] = NextHop(Address.from_bytes(gateway), netlink.number(found[_INTERFACE]))
            else:
                stale.append(NetlinkMessage(netlink.DEL_ROUTE, body))
        self._netlink.request(stale)
        return routes
