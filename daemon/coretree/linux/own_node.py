"""Finds the groups that programs on the router's own node have joined, and on which interfaces."""

import socket
import struct
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from coretree.linux import netlink
from coretree.linux.links import KernelLink
from coretree.linux.netlink import Netlink
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.wire.addresses import Group
from coretree.wire.packet import PORT

_SOCK_DIAG, _BY_FAMILY = 4, 20
_REQUEST = struct.Struct("=BBxxI48x")
_SOCKET = struct.Struct("=4x2s2x16s16xI28x")
_OPTIONS, _HEARS_ALL = 22, 0x40
# DHCP, DNS, mDNS, LLMNR and we ourselves all listen by interface, but for no routable group.
_OTHER_PORTS = {*range(1024), 5353, 5355, PORT}


class _PickySocket(NamedTuple):
    # The group that it is bound to, if any.
    address: int
    # The interface that it is bound to. With none, it hears only those on which it has joined.
    ifindex: int

    def may_want(self, group: Group, ifindex: int) -> bool:
        return self.address in (0, group) and self.ifindex in (0, ifindex)


def _joins() -> Iterator[tuple[int, Group]]:
    ifindex = 0
    for line in Path("/proc/net/igmp").read_bytes().splitlines()[1:]:
        words = line.split()
        if not line.startswith(b"\t"):
            ifindex = int(words[0])
        elif (group := Group.from_bytes(int(words[0], 16).to_bytes(4, sys.byteorder))).is_routable:
            yield ifindex, group


def _joins_by_source() -> set[tuple[int, Group]]:
    rows = (line.split() for line in Path("/proc/net/mcfilter").read_bytes().splitlines()[1:])
    return {(int(row[0]), Group(int(row[2], 16))) for row in rows}


def _picky_sockets() -> set[_PickySocket]:
    """Raises OSError if the kernel will not tell. An IPv6 socket can join an IPv4 group, as Java's do."""
    picky, diagnostics = set(), Netlink(family=_SOCK_DIAG)
    with diagnostics.socket:
        for family in (socket.AF_INET, socket.AF_INET6)[: 1 + Path("/proc/net/udp6").exists()]:
            for message in diagnostics.dump(_BY_FAMILY, _REQUEST.pack(family, socket.IPPROTO_UDP, 0xFFFFFFFF)):
                port, address, ifindex = _SOCKET.unpack_from(message.body)
                hears_all = netlink.attributes(message.body, _SOCKET.size).get(_OPTIONS, b"\xff")[0] & _HEARS_ALL
                if (ifindex or not hears_all) and int.from_bytes(port) not in _OTHER_PORTS:
                    bound_to = address[:4] if family == socket.AF_INET else address[12:]
                    picky.add(_PickySocket(int.from_bytes(bound_to), ifindex))
    return picky


def own_joins(links: Mapping[int, KernelLink]) -> set[OwnJoin]:
    joins = [(ifindex, group) for ifindex, group in _joins() if ifindex in links and links[ifindex].is_enabled]
    interfaces = Counter(group for _, group in joins)
    # With one interface for each group, there is nothing to choose.
    if len(interfaces) == len(joins):
        return {OwnJoin(group, links[ifindex].name, ifindex) for ifindex, group in joins}
    try:
        sockets = _picky_sockets()
    except OSError:
        sockets = {_PickySocket(0, 0)}  # two copies are better than none
    by_source = _joins_by_source()

    def is_picky(ifindex: int, group: Group) -> bool:
        return (ifindex, group) in by_source or any(each.may_want(group, ifindex) for each in sockets)

    return {OwnJoin(group, links[ifindex].name, ifindex, is_picky(ifindex, group)) for ifindex, group in joins}
