"""The two sockets of one family on one interface: UDP for control, and a packet socket for IGMP or MLD."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import asyncio_dgram

from coretree.linux.bpf import (
    ACCEPT,
    IFINDEX,
    JUMP_IF_EQUAL,
    LOAD_BYTE,
    LOAD_WORD,
    PACKET_TYPE,
    REJECT,
    Filter,
    attach_filter,
)
from coretree.linux.buffers import enlarge_receive_buffer
from coretree.linux.slices import for_a_slice
from coretree.protocol.adjacency.interface import Device
from coretree.wire import igmp, ipv6
from coretree.wire.addresses import IPV4, IPV6, Address, Family
from coretree.wire.group_codecs import CODECS
from coretree.wire.packet import ALL_ROUTERS, PORT

_PACKET_STATISTICS, _STATISTICS = 6, struct.Struct("II")
SOL_PACKET, _PACKET_ADD_MEMBERSHIP, _PACKET_MR_PROMISC, _PACKET_MR_ALLMULTI = 263, 1, 1, 2
_NETWORK_CONTROL_TOS = 0xC0
_RECEIVE_BUFFER = 1 << 20
# A flood on one socket must leave time for the others.
READS_AT_ONCE = 64
# Bytes of the packet, by offset. MLD comes behind a hop-by-hop header.
_MARKS = {IPV4: {9: igmp.PROTOCOL}, IPV6: {6: ipv6.HOP_BY_HOP, ipv6.HEADER.size: ipv6.ICMP}}


OTHER_HOSTS_ONLY: Filter = [
    (LOAD_WORD, 0, 0, PACKET_TYPE),
    (JUMP_IF_EQUAL, 0, 1, socket.PACKET_OTHERHOST),
    ACCEPT,
    REJECT,
]


def packet_socket(kind: socket.SocketKind, steps: Filter) -> socket.socket:
    """It hears nothing until it is bound."""
    made = socket.socket(socket.AF_PACKET, kind | socket.SOCK_NONBLOCK, 0)
    attach_filter(made, steps)
    enlarge_receive_buffer(made, _RECEIVE_BUFFER)
    return made


def overruns(made: socket.socket) -> int:
    """How many frames a packet socket has had no room for, since it was last asked."""
    return int(_STATISTICS.unpack(made.getsockopt(SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size))[1])


def _filter(family: Family, ifindex: int) -> Filter:
    """A parent's socket is also given its VLANs' frames: as theirs, or with no such device as another host's."""
    steps = [
        (LOAD_WORD, 0, 0, PACKET_TYPE),
        (JUMP_IF_EQUAL, 1, 0, socket.PACKET_OTHERHOST),
        ACCEPT,
        REJECT,
    ]
    tests = [*((LOAD_BYTE, *mark) for mark in _MARKS[family].items()), (LOAD_WORD, IFINDEX, ifindex)]
    for load, offset, value in reversed(tests):
        steps[:0] = (load, 0, 0, offset), (JUMP_IF_EQUAL, 0, len(steps) - 1, value)
    return steps


@lru_cache
def _address(host: str) -> Address:
    return Address.parse(host.partition("%")[0])


class GroupSocket:
    """A raw socket would hear only the groups that it had joined."""

    def __init__(self, family: Family, name: str, ifindex: int, received: Callable[[bytes], None]) -> None:
        """While it is open the interface takes in every group's frames."""
        self._family = family
        self._name = name
        self._received = received
        self._socket = packet_socket(socket.SOCK_DGRAM, _filter(family, ifindex))
        self._socket.bind((name, family.ethertype))
        self._ifindex = ifindex
        self._is_promiscuous = False
        self._take_in(_PACKET_MR_ALLMULTI)
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def make_promiscuous(self) -> None:
        """Until it is closed."""
        if not self._is_promiscuous:
            self._take_in(_PACKET_MR_PROMISC)
            self._is_promiscuous = True

    def _take_in(self, kind: int) -> None:
        self._socket.setsockopt(SOL_PACKET, _PACKET_ADD_MEMBERSHIP, struct.pack("iHH8x", self._ifindex, kind, 0))

    def send(self, packet: bytes) -> None:
        address = (self._name, self._family.ethertype, 0, 0, CODECS[self._family].destination_of(packet).mac)
        # The link may have gone down this instant, and queries are repeated anyway.
        with contextlib.suppress(OSError):
            self._socket.sendto(packet, address)

    def close(self) -> None:
        loop = asyncio.get_running_loop()
        loop.remove_reader(self._socket)
        # Closing a packet socket blocks for many milliseconds, just when a repair may be under way.
        loop.run_in_executor(None, self._socket.close)

    def _read(self) -> None:
        with contextlib.suppress(OSError):
            for _ in for_a_slice(range(READS_AT_ONCE)):
                self._received(self._socket.recv(65535))


class ControlSocket:
    """Everything goes to one link-local group, so no packet waits for ARP and none can come from afar."""

    def __init__(self, device: Device, address: Address, received: Callable[[Address, bytes], bool]) -> None:
        """It speaks from the address. `received` says whether to look for another packet at once."""
        self._received = received
        self._to = str(ALL_ROUTERS[address.family]), PORT
        # IPv6 has no lasting way to choose among an interface's addresses.
        self._source_choice: list[tuple[int, int, bytes]] = []
        udp = self._udp = socket.socket(address.family.domain, socket.SOCK_DGRAM)
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.name.encode())
        enlarge_receive_buffer(udp, _RECEIVE_BUFFER)
        # The socket that this one replaces may not have finished closing.
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        udp.bind(self._to)
        group, index = ALL_ROUTERS[address.family].packed, struct.pack("i", device.ifindex)
        if address.family is IPV4:
            self._leave = socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, group + address.packed + index
            for option in (socket.IP_ADD_MEMBERSHIP, socket.IP_MULTICAST_IF):
                udp.setsockopt(socket.IPPROTO_IP, option, group + address.packed + index)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL_TOS)
        else:
            self._leave = socket.IPPROTO_IPV6, socket.IPV6_LEAVE_GROUP, group + index
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + index)
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
            udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _NETWORK_CONTROL_TOS)
            self._source_choice.append((socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, address.packed + index))
        self._task = asyncio.create_task(self._listen())
        # An error must reach the loop's handler now, and not when the task is collected.
        self._task.add_done_callback(lambda task: task.cancelled() or task.result())

    def send(self, data: bytes) -> None:
        """Raises OSError. The stream's own `send` would queue without bound, and blame a later packet."""
        self._udp.sendmsg([data], self._source_choice, 0, self._to)

    def close(self) -> None:
        # The socket closes later, and would then end its successor's membership on a new device of the same index.
        with contextlib.suppress(OSError):
            self._udp.setsockopt(*self._leave)
        self._task.cancel()

    async def _listen(self) -> None:
        with contextlib.closing(await asyncio_dgram.from_socket(self._udp)) as stream:
            while True:
                with contextlib.suppress(OSError):
                    # The stream gives one packet for each turn of the event loop.
                    if self._take(*await stream.recv()):
                        self._read_on()

    def _read_on(self) -> None:
        for _ in for_a_slice(range(READS_AT_ONCE - 1)):
            if not self._take(*self._udp.recvfrom(65535)):
                return

    def _take(self, data: bytes, source: Any) -> bool:
        return self._received(_address(source[0]), data)
