"""Fragments IPv4 packets where the kernel will not.

The rules have Linux fragment a copy by clearing the DF flag that `dup` has set. From Linux 7.2, and in kernels that
take its fixes, a rule may not change that flag. There such a copy comes to this socket instead, on the loopback.
"""

import asyncio
import socket
from collections.abc import Callable

from coretree.linux.buffers import enlarge_send_buffer
from coretree.linux.marks import MARK, SO_RCVMARK
from coretree.linux.offloads import NO_OFFLOADS, OFFLOADS, PACKET_VNET_HDR, finished
from coretree.linux.sockets import OTHER_HOSTS_ONLY, READS_AT_ONCE, SOL_PACKET, overruns, packet_socket
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.mfib.entries import LOCAL
from coretree.wire.addresses import IPV4
from coretree.wire.codec import MalformedError
from coretree.wire.fragments import fragments

# The egress hook puts the real MACs in place of these.
_ANY_GROUP_MAC = bytes.fromhex("01005e000000")
# Frames in any link's queue count against it. Only that queue should limit them, or a slow link would stop the others.
_SEND_BUFFER = 1 << 29


class Fragmenter:
    def __init__(self, journal: Journal, device_of: Callable[[int], Device | None]) -> None:
        """`device_of` gives the link that a copy's mark stands for."""
        self._journal = journal
        self._device_of = device_of
        self._socket = packet_socket(socket.SOCK_RAW, OTHER_HOSTS_ONLY)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVMARK, 1)
        enlarge_send_buffer(self._socket, _SEND_BUFFER)
        self._socket.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        self._socket.bind((LOCAL, IPV4.ethertype))
        asyncio.get_running_loop().add_reader(self._socket, self._work)

    def _work(self) -> None:
        """A turn ends after so many frames, since one packet can make a hundred."""
        budget, lost = READS_AT_ONCE, 0
        while budget > 0:
            try:
                message, ((_, _, mark),), _, _ = self._socket.recvmsg(1 << 17, socket.CMSG_SPACE(MARK.size))
            except BlockingIOError:
                break
            except OSError:
                sent = 0
            else:
                sent = self._send(message, mark)
            lost += not sent
            budget -= sent or 1
        overrun = overruns(self._socket)
        self._journal.counters["data_not_fragmented"] += lost + overrun
        if overrun:
            text = (
                "this kernel leaves fragmenting to the daemon, which cannot keep up: send packets that fit every link"
            )
            self._journal.warn(Problem("fragmenter_overrun", text))

    def _send(self, message: bytes, mark: bytes) -> int:
        """Returns how many frames it took, or 0 if the packet is lost."""
        if not (device := self._device_of(*MARK.unpack(mark))):
            return 0
        head = NO_OFFLOADS + _ANY_GROUP_MAC + device.mac + IPV4.ethertype.to_bytes(2)
        # With its mark, a fragment leaves as one of the kernel's would.
        marked = [(socket.SOL_SOCKET, socket.SO_MARK, mark)]
        try:
            packets = finished(message[: OFFLOADS.size], message[OFFLOADS.size :])
            pieces = [fragment for packet in packets for fragment in fragments(packet, device.mtu)]
            for fragment in pieces:
                self._socket.sendmsg([head, fragment], marked, 0, (device.name, IPV4.ethertype))
        except (OSError, MalformedError):
            return 0
        return len(pieces)
