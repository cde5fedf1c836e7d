"""Finds the groups that programs on the router's own node have joined, and on which interfaces."""

import socket
import struct
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from coretree.linux import netlink
from coretree.linux.links import KernelLink
from coretree.linux.netlink import Netlink
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.wire.addresses import IPV4, IPV6, Family, Group, Source
from coretree.wire.mld import EVERY_ROUTER, SITE_ROUTERS
from coretree.wire.packet import PORT

_SOCK_DIAG, _BY_FAMILY = 4, 20
_REQUEST = struct.Struct("=BBxxI48x")
_SOCKET = struct.Struct("=4x2s2x16s16xI28x")
_OPTIONS, _HEARS_ALL = 22, 0x40
# DHCP, DNS, mDNS, LLMNR and we ourselves all listen by interface, but for no routable group.
_OTHER_PORTS = {*range(1024), 5353, 5355, PORT}


class _PickySocket(NamedTuple):
    family: Family
    # The group that it is bound to, if any.
    address: int
    # The interface that it is bound to. With none, it hears only those on which it has joined.
    ifindex: int

    def may_want(self, group: Group, ifindex: int) -> bool:
        return self.family is group.family and self.address in (0, group) and self.ifindex in (0, ifindex)


def _lines(name: str) -> list[bytes]:
    try:
        return Path("/proc/net", name).read_bytes().splitlines()
    except FileNotFoundError:
        return []  # a kernel without IPv6


def _joins() -> Iterator[tuple[int, Group]]:
    ifindex = 0
    for line in _lines("igmp")[1:]:
        words = line.split()
        if line.startswith(b"\t"):
            yield ifindex, Group.from_bytes(int(words[0], 16).to_bytes(4, sys.byteorder))
        else:
            ifindex = int(words[0])
    users = {(int(row[0]), Group(int(row[2], 16))): int(row[3]) for row in map(bytes.split, _lines("igmp6"))}
    for (ifindex, group), count in users.items():
        kernels_own = group == SITE_ROUTERS and (ifindex, EVERY_ROUTER) in users
        if count > kernels_own:
            yield ifindex, group


def _joins_by_source() -> dict[tuple[int, Group], list[Source]]:
    """With the sources that are included. One that only excludes some has none."""
    joins: dict[tuple[int, Group], list[Source]] = {}
    for ifindex, _, group, source, including, _ in map(bytes.split, _lines("mcfilter")[1:] + _lines("mcfilter6")[1:]):
        sources = joins.setdefault((int(ifindex), Group(int(group, 16))), [])
        if int(including):
            sources.append(Source(int(source, 16)))
    return joins


def _picky_sockets() -> Iterator[_PickySocket]:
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
                    yield _PickySocket(IPV4, int.from_bytes(address[:4] if family is IPV4 else address[12:]), ifindex)
                # IPv6 never asks on which interface a socket has joined.
                if ifindex and family is IPV6:
                    yield _PickySocket(IPV6, int.from_bytes(address), ifindex)


def own_joins(links: Mapping[int, KernelLink]) -> set[OwnJoin]:
    joins = [(index, group) for index, group in _joins() if group.is_routable and index in links]
    joins = [(index, group) for index, group in joins if links[index].is_enabled]
    by_source = _joins_by_source() if joins else {}
    # With one interface for each group, there is nothing to choose.
    has_choice = len({group for _, group in joins}) < len(joins)
    try:
        sockets = set(_picky_sockets()) if has_choice else set()
    except OSError:
        sockets = {_PickySocket(family, 0, 0) for family in Family}  # two copies are better than none

    def own_join(ifindex: int, group: Group) -> OwnJoin:
        is_picky = (ifindex, group) in by_source or any(each.may_want(group, ifindex) for each in sockets)
        sources = tuple(sorted(by_source.get((ifindex, group), ())))
        return OwnJoin(group, links[ifindex].name, ifindex, has_choice and is_picky, sources)

    return {own_join(*join) for join in joins}
