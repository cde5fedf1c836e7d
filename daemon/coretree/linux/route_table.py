"""Reads the kernel's routes, and says which destinations belong to the machine's owner."""

import socket
import struct
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from coretree.linux import netlink
from coretree.linux.netlink import Netlink
from coretree.wire.addresses import Address, Family, Prefix

# Marks our routes: `ip route show proto 173`.
PROTOCOL = 173
# FRR takes the top byte for the route's distance, and 255 loses to all of its own.
METRIC = 255 << 24 | PROTOCOL

ROUTE = struct.Struct("=BBBBBBBBI")
EVERY_ROUTE = ROUTE.pack(socket.AF_UNSPEC, *[0] * 8)
DESTINATION, INTERFACE, GATEWAY, PRIORITY, METRICS, _NEXT_HOPS, TABLE, VIA = 1, 4, 5, 6, 8, 9, 15, 18
MAIN_TABLE, LAST_RESORT_TABLE, _LOCAL_TABLE = 254, 253, 255
UNICAST = 1
_DEAD, _NO_CARRIER, _CACHED = 0x1, 0x10, 0x200
_BY_KERNEL = 2
_NEXT_HOP = struct.Struct("=H2xi")
_FAMILIES: dict[int, Family] = {family.domain: family for family in Family}


class KernelRoute(NamedTuple):
    """The fields of `struct rtmsg`, and the whole message, which also serves to delete the route."""

    domain: int
    length: int
    source_length: int
    tos: int
    table: int
    protocol: int
    scope: int
    kind: int
    flags: int
    body: bytes

    @property
    def attributes(self) -> dict[int, bytes]:
        return netlink.attributes(self.body, ROUTE.size)

    @property
    def family(self) -> Family:
        return _FAMILIES[self.domain]

    @property
    def destination(self) -> int:
        """Not an `Address`, which would take the `::` of an IPv6 route for IPv4."""
        return int.from_bytes(self.attributes.get(DESTINATION, b""))

    @property
    def metric(self) -> int:
        return netlink.number(self.attributes.get(PRIORITY, b""))

    @property
    def is_default(self) -> bool:
        """VPN clients write theirs as two halves."""
        return self.length <= 1

    @property
    def is_foreign(self) -> bool:
        """Whether it is somebody else's, and leads away from this machine."""
        is_unplugged = self.flags & _DEAD or (self.protocol == _BY_KERNEL and self.flags & _NO_CARRIER)
        return self.protocol != PROTOCOL and self.table != _LOCAL_TABLE and not is_unplugged

    @property
    def interfaces(self) -> Iterator[int]:
        found = self.attributes
        if INTERFACE in found:
            yield netlink.number(found[INTERFACE])
        hops = found.get(_NEXT_HOPS, b"")
        while hops:
            length, ifindex = _NEXT_HOP.unpack_from(hops)
            yield ifindex
            hops = hops[length:]

    @property
    def leads_beyond_link(self) -> bool:
        return self.is_default or not self.attributes.keys().isdisjoint((GATEWAY, VIA, _NEXT_HOPS))

    def covers_any(self, prefixes: Iterable[Prefix]) -> bool:
        family, length = self.family, self.length
        network = _leading(self.destination, length, family)
        return any(
            each.length >= length and each.family is family and _leading(each.address, length, family) == network
            for each in prefixes
        )


def _leading(address: int, length: int, family: Family) -> int:
    return address >> family.bits - length


def _parse(body: bytes) -> KernelRoute:
    return KernelRoute._make((*ROUTE.unpack_from(body), body))


def parse_routes(messages: Iterable[netlink.NetlinkMessage]) -> Iterator[KernelRoute]:
    """What Linux remembers of a path, such as its MTU, comes as a route too, and is left out."""
    routes = (_parse(each.body) for each in messages)
    return (route for route in routes if route.domain in _FAMILIES and not route.flags & _CACHED)


def read_routes(requests: Netlink) -> Iterator[KernelRoute]:
    return parse_routes(requests.dump(netlink.GET_ROUTE, EVERY_ROUTE))


def first_routes(family: Family, most: int) -> list[KernelRoute]:
    """For a caller that cannot wait for a large table."""
    requests = Netlink()
    with requests.socket:
        dump = requests.dump_once(netlink.GET_ROUTE, ROUTE.pack(family.domain, *[0] * 8))
        return list(parse_routes(islice(takewhile(lambda each: each.kind != netlink.DONE, dump), most)))


def interfaces_toward(requests: Netlink, address: Address) -> Iterator[int]:
    question = ROUTE.pack(address.family.domain, address.family.bits, *[0] * 7)
    for answer in requests.get(netlink.GET_ROUTE, question + netlink.attribute(DESTINATION, address.packed)):
        yield from _parse(answer.body).interfaces


class ForeignRoutes:
    """Linux prefers the longer prefix whatever its metric, so a route of ours inside one of these would beat it."""

    def __init__(self, routes: Iterable[KernelRoute] = ()) -> None:
        self._has_default: set[Family] = set()
        # The worst metric, by length and then by the leading bits.
        self._metrics: dict[Family, dict[int, dict[int, int]]] = {family: {} for family in Family}
        for route in routes:
            if route.is_foreign:
                self._note(route)

    def has_default(self, family: Family) -> bool:
        return family in self._has_default

    def would_lose_to(self, prefix: Prefix) -> bool:
        """Whether ours to this prefix would take traffic from any of them but a default route."""
        family = prefix.family
        for length, metrics in self._metrics[family].items():
            metric = metrics.get(_leading(prefix.address, length, family)) if length <= prefix.length else None
            if metric is not None and (length < prefix.length or metric >= METRIC):
                return True
        return False

    def _note(self, route: KernelRoute) -> None:
        if route.is_default:
            if route.kind == UNICAST:
                self._has_default.add(route.family)
        elif route.table in (MAIN_TABLE, LAST_RESORT_TABLE):
            metrics = self._metrics[route.family].setdefault(route.length, {})
            network = _leading(route.destination, route.length, route.family)
            # Any route in the main table beats one of last resort.
            metrics[network] = max(metrics.get(network, 0), route.metric if route.table == MAIN_TABLE else METRIC)
