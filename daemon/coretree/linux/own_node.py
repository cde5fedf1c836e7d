"""Finds the groups that programs on the router's own node have joined.

Their packets are delivered on the loopback. The kernel accepts them there only for groups joined on it,
so the daemon joins on behalf of programs that chose another interface.
"""

import socket
import struct
import sys
from collections import Counter
from pathlib import Path

from coretree.linux.links import LOOPBACK_INDEX
from coretree.wire.addresses import Group

# The kernel's default limit.
GROUPS_PER_SOCKET = 20


def _memberships() -> dict[bool, Counter[Group]]:
    """How many sockets have joined each group: on the loopback (True) and elsewhere."""
    users: dict[bool, Counter[Group]] = {True: Counter(), False: Counter()}
    on_loopback = False
    for line in Path("/proc/net/igmp").read_bytes().splitlines()[1:]:
        words = line.split()
        if not line.startswith(b"\t"):
            on_loopback = int(words[0]) == LOOPBACK_INDEX
        elif (group := Group.from_bytes(int(words[0], 16).to_bytes(4, sys.byteorder))).is_routable:
            users[on_loopback][group] += int(words[1])
    return users


def _request(group: Group) -> bytes:
    return group.packed + bytes(4) + struct.pack("i", LOOPBACK_INDEX)


class OwnNode:
    def __init__(self) -> None:
        self._proxies: dict[Group, socket.socket] = {}
        self._load: Counter[socket.socket] = Counter()

    def joined_groups(self) -> set[Group]:
        users = _memberships()
        on_loopback = users[True] - Counter(self._proxies.keys())
        for group in self._proxies.keys() - users[False].keys():
            holder = self._proxies.pop(group)
            holder.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, _request(group))
            self._load[holder] -= 1
        for group in users[False].keys() - self._proxies.keys():
            roomy = next((each for each, load in self._load.items() if load < GROUPS_PER_SOCKET), None)
            holder = roomy or socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            holder.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, _request(group))
            self._proxies[group] = holder
            self._load[holder] += 1
        return {*on_loopback, *users[False]}
