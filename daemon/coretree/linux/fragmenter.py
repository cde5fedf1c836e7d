"""Fragments IPv4 packets where the kernel will not.

The rules have Linux fragment a copy by clearing the DF flag that `dup` has set. From Linux 7.2, and in kernels that
take its fixes, a rule may not change that flag. There such a copy comes to this socket instead, on the loopback.
"""

import asyncio
import socket
import struct
from collections.abc import Callable, Iterable

from coretree.linux.sockets import READS_AT_ONCE, RECEIVE_BUFFER, SOL_PACKET, STRAYS_ONLY, packet_socket
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.mfib.entries import LOCAL
from coretree.wire.addresses import IPV4
from coretree.wire.codec import MalformedError
from coretree.wire.fragments import datagrams, fragments
from coretree.wire.group_records import with_checksum

_SO_RCVMARK, _PACKET_STATISTICS, _PACKET_VNET_HDR = 75, 6, 15
_MARK, _STATISTICS = struct.Struct("I"), struct.Struct("II")
# virtio's header, before each frame: what was left for a device to do.
_OFFLOADS, _NEEDS_CHECKSUM = struct.Struct("BxxxHHH"), 1
_ETHERNET_HEADER = 14
# The egress hook puts the real MACs in place of these.
_ANY_GROUP_MAC = bytes.fromhex("01005e000000")
# Each packet takes at least so much of the socket's buffer.
_MOST_WAITING = RECEIVE_BUFFER // 256


def _finished(message: bytes) -> Iterable[bytes]:
    """The packets that a device would have made of it."""
    flags, segment_size, checksum_start, checksum_offset = _OFFLOADS.unpack_from(message)
    frame = message[_OFFLOADS.size :]
    if segment_size:
        return datagrams(frame[_ETHERNET_HEADER:], segment_size)
    if flags & _NEEDS_CHECKSUM:
        frame = frame[:checksum_start] + with_checksum(frame[checksum_start:], checksum_offset)
    return [frame[_ETHERNET_HEADER:]]


class Fragmenter:
    def __init__(self, journal: Journal, device_of: Callable[[int], Device | None]) -> None:
        """`device_of` gives the link that a copy's mark stands for."""
        self._journal = journal
        self._device_of = device_of
        self._socket = packet_socket(socket.SOCK_RAW, STRAYS_ONLY)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVMARK, 1)
        self._socket.setsockopt(SOL_PACKET, _PACKET_VNET_HDR, 1)
        self._socket.bind((LOCAL, IPV4.ethertype))
        asyncio.get_running_loop().add_reader(self._socket, self._work, READS_AT_ONCE)

    def catch_up(self) -> None:
        """Call it before the rules change, and with them what the marks stand for."""
        self._work(_MOST_WAITING)

    def _work(self, most: int) -> None:
        lost = 0
        for _ in range(most):
            try:
                message, ancillary, _, _ = self._socket.recvmsg(1 << 17, socket.CMSG_SPACE(_MARK.size))
                for _, _, mark in ancillary:
                    self._send(message, mark)
            except BlockingIOError:
                break
            except (OSError, MalformedError):
                lost += 1
        _, overrun = _STATISTICS.unpack(self._socket.getsockopt(SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size))
        self._journal.counters["data_not_fragmented"] += lost + overrun
        if overrun:
            text = (
                "this kernel leaves fragmenting to the daemon, which cannot keep up: send packets that fit every link"
            )
            self._journal.warn(Problem("fragmenter_overrun", text))

    def _send(self, message: bytes, mark: bytes) -> None:
        """With its mark, a fragment leaves as one of the kernel's would."""
        if not (device := self._device_of(*_MARK.unpack(mark))):
            return
        head = bytes(_OFFLOADS.size) + _ANY_GROUP_MAC + device.mac + IPV4.ethertype.to_bytes(2)
        marked = [(socket.SOL_SOCKET, socket.SO_MARK, mark)]
        for packet in _finished(message):
            for fragment in fragments(packet, device.mtu):
                self._socket.sendmsg([head, fragment], marked, 0, (device.name, IPV4.ethertype))
