"""The packet sockets by which frames reach the engine.

Each has a ring in shared memory (PACKET_RX_RING). Unlike a large socket buffer, that needs no real root.
"""

import contextlib
import mmap
import socket
import struct

from coretree.linux.bpf import Filter, attach_filter
from coretree.linux.buffers import enlarge_receive_buffer
from coretree.linux.offloads import OFFLOADS, PACKET_VNET_HDR
from coretree.linux.sockets import SOL_PACKET, overruns
from coretree.linux.user_plane.classifier import Heading
from coretree.linux.user_plane.filters import NOTHING

# When it came by `time.time`, its interface's index, whom it is for, what is left for a device to do, and the frame.
Captured = tuple[float, int, Heading, bytes, bytes]

_RX_RING, _COPY_THRESHOLD, _VERSION, _TPACKET_V2 = 5, 7, 10, 1
_SLOT, _SLOTS_IN_BLOCK = 2048, 16
# tpacket2_hdr, and the sockaddr_ll after it.
_HEADER, _STATUS = struct.Struct("IIIH2xIIH6x4xi2xB"), struct.Struct("I")
_IS_OURS, _IS_QUEUED, _HAS_VLAN, _VLAN_BITS = 0x1, 0x2, 0x10, 0xFFF
_HEADINGS = {socket.PACKET_OTHERHOST: Heading.ANOTHER_NODE, socket.PACKET_OUTGOING: Heading.OUTWARD}
_LONGEST, _QUEUE = 1 << 17, 4 << 20
# A frame that seems to come from further in the future has seen the clock set back.
_CLOCK_STEP = 0.1


class Ring:
    """It hears one protocol on every interface, once it has a filter."""

    def __init__(self, protocol: int, slots: int) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(protocol))
        attach_filter(self._socket, NOTHING)
        enlarge_receive_buffer(self._socket, _QUEUE)
        # A frame that is too long for its slot waits in the socket's queue.
        for option, value in ((_VERSION, _TPACKET_V2), (PACKET_VNET_HDR, 1), (_COPY_THRESHOLD, 1)):
            self._socket.setsockopt(SOL_PACKET, option, value)
        shape = struct.pack("4I", _SLOT * _SLOTS_IN_BLOCK, slots // _SLOTS_IN_BLOCK, _SLOT, slots)
        self._socket.setsockopt(SOL_PACKET, _RX_RING, shape)
        self._memory = mmap.mmap(self._socket.fileno(), _SLOT * slots)
        # What came before the filter would be taken for such a frame.
        with contextlib.suppress(BlockingIOError):
            while True:
                self._socket.recv(OFFLOADS.size)
        self._at = 0
        self._lost = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def set_filter(self, steps: Filter) -> None:
        attach_filter(self._socket, steps)

    @property
    def lost(self) -> int:
        """The frames that it has had no room for."""
        self._lost += overruns(self._socket)
        return self._lost

    def take(self, until: float) -> list[Captured]:
        """The frames that had come by then."""
        memory, at, taken = self._memory, self._at, []
        for _ in range(len(memory) // _SLOT):
            # The kernel writes the status last, so it must be read first.
            if not _STATUS.unpack_from(memory, at)[0] & _IS_OURS:
                break
            status, length, held, start, seconds, nanoseconds, tag, ifindex, kind = _HEADER.unpack_from(memory, at)
            time = seconds + nanoseconds * 1e-9
            if until < time < until + _CLOCK_STEP:
                break
            start += at
            frame = self._queued() if status & _IS_QUEUED else memory[start : start + held]
            if len(frame) < length:
                self._lost += 1
            # What leaves by a VLAN passes its parent too. VLAN 0 is only a priority (802.1Q, 9.6).
            elif not (status & _HAS_VLAN and tag & _VLAN_BITS):
                heading = _HEADINGS.get(kind, Heading.THIS_NODE)
                taken.append((time, ifindex, heading, memory[start - OFFLOADS.size : start], frame))
            _STATUS.pack_into(memory, at, 0)
            at = (at + _SLOT) % len(memory)
        self._at = at
        return taken

    def _queued(self) -> bytes:
        return self._socket.recv(_LONGEST)[OFFLOADS.size :]
