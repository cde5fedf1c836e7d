"""Fragments IPv4 packets where the kernel will not.

The rules have Linux fragment a copy by clearing the DF flag that `dup` has set. From Linux 7.2, and in kernels that
take its fixes, a rule may not change that flag. There such a copy comes to this socket instead, on the loopback.
"""

import asyncio
import socket
import struct
from collections.abc import Callable, Iterable

from coretree.linux.sockets import OTHER_HOSTS_ONLY, READS_AT_ONCE, SOL_PACKET, packet_socket
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.mfib.entries import LOCAL
from coretree.wire.addresses import IPV4
from coretree.wire.codec import MalformedError
from coretree.wire.fragments import datagrams, fragments
from coretree.wire.group_records import with_checksum

_SO_SNDBUFFORCE, _SO_RCVMARK, _PACKET_STATISTICS, _PACKET_VNET_HDR = 32, 75, 6, 15
_MARK, _STATISTICS = struct.Struct("I"), struct.Struct("II")
# virtio's header, before each frame: what was left for a device to do.
_OFFLOADS, _NEEDS_CHECKSUM = struct.Struct("BxxxHHH"), 1
_ETHERNET_HEADER = 14
# The egress hook puts the real MACs in place of these.
_ANY_GROUP_MAC = bytes.fromhex("01005e000000")
# Frames in any link's queue count against it. Only that queue should limit them, or a slow link would stop the others.
_SEND_BUFFER = 1 << 29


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
        self._socket = packet_socket(socket.SOCK_RAW, OTHER_HOSTS_ONLY)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVMARK, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _SEND_BUFFER)
        self._socket.setsockopt(SOL_PACKET, _PACKET_VNET_HDR, 1)
        self._socket.bind((LOCAL, IPV4.ethertype))
        asyncio.get_running_loop().add_reader(self._socket, self._work)

    def _work(self) -> None:
        """A turn ends after so many frames, since one packet can make a hundred."""
        budget, lost = READS_AT_ONCE, 0
        while budget > 0:
            try:
                message, ((_, _, mark),), _, _ = self._socket.recvmsg(1 << 17, socket.CMSG_SPACE(_MARK.size))
            except BlockingIOError:
                break
            except OSError:
                sent = 0
            else:
                sent = self._send(message, mark)
            lost += not sent
            budget -= sent or 1
        _, overrun = _STATISTICS.unpack(self._socket.getsockopt(SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size))
        self._journal.counters["data_not_fragmented"] += lost + overrun
        if overrun:
            text = (
                "this kernel leaves fragmenting to the daemon, which cannot keep up: send packets that fit every link"
            )
            self._journal.warn(Problem("fragmenter_overrun", text))

    def _send(self, message: bytes, mark: bytes) -> int:
        """Returns how many frames it took, or 0 if the packet is lost."""
        if not (device := self._device_of(*_MARK.unpack(mark))):
            return 0
        head = bytes(_OFFLOADS.size) + _ANY_GROUP_MAC + device.mac + IPV4.ethertype.to_bytes(2)
        # With its mark, a fragment leaves as one of the kernel's would.
        marked = [(socket.SOL_SOCKET, socket.SO_MARK, mark)]
        try:
            pieces = [fragment for packet in _finished(message) for fragment in fragments(packet, device.mtu)]
            for fragment in pieces:
                self._socket.sendmsg([head, fragment], marked, 0, (device.name, IPV4.ethertype))
        except (OSError, MalformedError):
            return 0
        return len(pieces)
