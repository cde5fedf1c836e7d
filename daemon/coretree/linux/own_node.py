"""Finds the groups that programs on the router's own node have joined, and on which interfaces."""

import contextlib
import socket
import struct
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from coretree.linux import netlink
from coretree.linux.joining import join_group
from coretree.linux.links import LOOPBACK_INDEX, KernelLink
from coretree.linux.netlink import Netlink
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.wire.addresses import IPV4, IPV6, Family, Group, Prefix, Source
from coretree.wire.mld import EVERY_ROUTER, SITE_ROUTERS
from coretree.wire.packet import ALL_ROUTERS, PORT

_NET = Path("/proc/net")
# Addresses for documentation (RFC 5737, RFC 3849).
_NOBODY = {IPV4: Source.parse("192.0.2.0"), IPV6: Source.parse("2001:db8::")}
# All hosts and all routers, and those of neighbour discovery (RFC 1112, 7.2; RFC 4291, 2.8).
_EVERY_NODES = {Group.parse(text) for text in ("224.0.0.1", "ff01::1", "ff02::1", "ff01::2", "ff02::2")}
_SOLICITED_NODES = Prefix(Group.parse("ff02::1:ff00:0"), 104)
_SOCK_DIAG, _BY_FAMILY = 4, 20
_REQUEST = struct.Struct("=BBxxI48x")
_SOCKET = struct.Struct("=4x2s2x16s16xI28x")
_OPTIONS, _HEARS_ALL = 22, 0x40
# DHCP, DNS, mDNS, LLMNR and we ourselves all listen by interface, but for no routable group.
_OTHER_PORTS = {*range(1024), 5353, 5355, PORT}


class _BoundSocket(NamedTuple):
    family: Family
    # The group that it is bound to, if any.
    address: int
    # The interface that it is bound to. With none, it hears only those on which it has joined.
    ifindex: int

    def may_want(self, group: Group, ifindex: int) -> bool:
        return self.family is group.family and self.address in (0, group) and self.ifindex in (0, ifindex)


def _lines(name: str, net: Path = _NET) -> list[bytes]:
    try:
        return (net / name).read_bytes().splitlines()
    except FileNotFoundError:
        return []  # a kernel without IPv6


def kernel_joins(net: Path = _NET) -> Iterator[tuple[int, Group]]:
    """Each with its interface's index. `net` is the namespace's directory in /proc."""
    ifindex = 0
    for line in _lines("igmp", net)[1:]:
        words = line.split()
        if line.startswith(b"\t"):
            yield ifindex, Group.from_bytes(int(words[0], 16).to_bytes(4, sys.byteorder))
        else:
            ifindex = int(words[0])
    users = {(int(row[0]), Group(int(row[2], 16))): int(row[3]) for row in map(bytes.split, _lines("igmp6", net))}
    for (ifindex, group), count in users.items():
        kernels_own = group == SITE_ROUTERS and (ifindex, EVERY_ROUTER) in users
        if count > kernels_own:
            yield ifindex, group


def is_kernels_own(group: Group) -> bool:
    """Whether Linux joins it with no program asking."""
    return group in _EVERY_NODES or _SOLICITED_NODES.holds(group)


class KernelFilters:
    """Linux lists these only from the first interface whose newest group has one. So the loopback is kept such."""

    def __init__(self) -> None:
        self._holders: dict[Family, socket.socket] = {}

    def read(self, family: Family) -> dict[tuple[int, Group], list[Source]]:
        """With the sources that are included. A join that only excludes some has none."""
        joins = self._listed(family)
        if (LOOPBACK_INDEX, ALL_ROUTERS[family]) in joins:
            return joins
        if family in self._holders:
            self._holders.pop(family).close()
        with contextlib.suppress(OSError):
            holder = self._holders[family] = socket.socket(family.domain, socket.SOCK_DGRAM)
            join_group(holder, LOOPBACK_INDEX, ALL_ROUTERS[family], _NOBODY[family])
        return self._listed(family)

    @staticmethod
    def _listed(family: Family) -> dict[tuple[int, Group], list[Source]]:
        joins: dict[tuple[int, Group], list[Source]] = {}
        for line in _lines("mcfilter" if family is IPV4 else "mcfilter6")[1:]:
            ifindex, _, group, address, including, _ = line.split()
            sources, source = joins.setdefault((int(ifindex), Group(int(group, 16))), []), Source(int(address, 16))
            # An IPv6 address in ::/96 would pass for one of IPv4, and can be no source.
            if int(including) and source.family is family:
                sources.append(source)
        return joins


def _bound_sockets() -> Iterator[_BoundSocket]:
    """Raises OSError if the kernel will not tell. An IPv6 socket can join an IPv4 group, as Java's do."""
    diagnostics = Netlink(family=_SOCK_DIAG)
    with diagnostics.socket:
        for family in (IPV4, IPV6)[: 1 + Path("/proc/net/udp6").exists()]:
            for message in diagnostics.dump(_BY_FAMILY, _REQUEST.pack(family.domain, socket.IPPROTO_UDP, 0xFFFFFFFF)):
                port, address, ifindex = _SOCKET.unpack_from(message.body)
                if int.from_bytes(port) in _OTHER_PORTS:
                    continue
                hears_all = netlink.attributes(message.body, _SOCKET.size).get(_OPTIONS, b"\xff")[0] & _HEARS_ALL
                if ifindex or not hears_all:
                    yield _BoundSocket(IPV4, int.from_bytes(address[:4] if family is IPV4 else address[12:]), ifindex)
                # IPv6 never asks on which interface a socket has joined.
                if ifindex and family is IPV6:
                    yield _BoundSocket(IPV6, int.from_bytes(address), ifindex)


def own_joins(links: Mapping[int, KernelLink], filters: KernelFilters) -> set[OwnJoin]:
    joins = [(index, group) for index, group in kernel_joins() if group.is_routable and index in links]
    joins = [(index, group) for index, group in joins if links[index].is_enabled]
    families = {group.family for _, group in joins}
    by_source = {join: sources for family in families for join, sources in filters.read(family).items()}
    # With one interface for each group, there is nothing to choose.
    has_choice = len({group for _, group in joins}) < len(joins)
    try:
        sockets = set(_bound_sockets()) if has_choice else set()
    except OSError:
        sockets = {_BoundSocket(family, 0, 0) for family in Family}  # two copies are better than none

    def own_join(ifindex: int, group: Group) -> OwnJoin:
        is_picky = (ifindex, group) in by_source or any(each.may_want(group, ifindex) for each in sockets)
        sources = tuple(sorted(by_source.get((ifindex, group), ())))
        return OwnJoin(group, links[ifindex].name, ifindex, has_choice and is_picky, sources)

    return {own_join(*join) for join in joins}
