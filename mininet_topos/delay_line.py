"""Delays frames where the kernel has no netem.

It runs as a process of its own, in a network namespace of its own. A rule diverts what leaves an interface to a spare
device. This reads it there, and sends it on when its time has come. The link stays the veth pair that it was, so it
keeps its carrier and can be given a delay at any moment.

Each line of input sets one interface's delay, and is answered with null, or with why that failed.
"""

import array
import contextlib
import fcntl
import heapq
import itertools
import json
import os
import random
import select
import socket
import struct
import sys
import time

from coretree.errors import CoretreeError
from coretree.linux.buffers import enlarge_receive_buffer, enlarge_send_buffer
from coretree.linux.ethernet import EVERY_PROTOCOL
from coretree.linux.marks import MARK, OWN_MARK, SO_RCVMARK
from coretree.linux.namespaces import inside
from coretree.linux.nftables import Nftables, NftError
from coretree.linux.privileges import take_highest_priority
from mininet_topos.namespaces import run_batch, set_link, set_sysctls

# ethtool's requests to set checksum offload, and the flags among which is that of VLAN tags.
_ETHTOOL, _OFFLOADS = 0x8946, (0x17, 0x26)
_WITHOUT_IPV6 = {"ipv6/conf/default/disable_ipv6": 1}
# The marks of frames that are sent on. The user plane's get their own back, or it would take them for a program's.
_DELAYED, _DELAYED_OWN = 0xDE1A, 0xDE1B
# A frame passes the egress hook again as it is sent on. With this bit flipped meanwhile, the daemon's rules ignore it.
_DISGUISE = 0x80
# As netem is given. Past it, frames are dropped.
MOST_WAITING = 100_000
READS_AT_ONCE = 64
RECEIVE_BUFFER = SEND_BUFFER = 16 << 20


def _add_spare_device(pid: int, name: str) -> socket.socket:
    """Returns a socket that reads what is sent to it. It is a veth, since a user may be denied /dev/net/tun."""
    far_end = f"{pid}.{name.removeprefix('delay')}"
    near_end = f"name {name} mtu 65521 gso_max_segs 1 netns {pid}"
    run_batch(os.getpid(), "ip", [f"link add name {far_end} mtu 65521 up type veth peer {near_end}"])
    # With no address, the device has nothing of its own to say.
    set_sysctls(pid, {f"ipv6/conf/{name}/disable_ipv6": 1})
    set_link(pid, name, True)
    with inside(pid):
        reader = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    # Without offloads, the kernel finishes each frame before it is read.
    for request in _OFFLOADS:
        off = array.array("I", [request, 0])
        fcntl.ioctl(reader, _ETHTOOL, struct.pack("16sP16x", name.encode(), off.buffer_info()[0]))
    enlarge_receive_buffer(reader, RECEIVE_BUFFER)
    reader.setsockopt(socket.SOL_SOCKET, SO_RCVMARK, 1)
    reader.bind((name, EVERY_PROTOCOL))
    return reader


class Line:
    def __init__(self, pid: int, interface: str) -> None:
        self.delay = self.jitter = 0.0
        self._interface, self._disguise = interface, 0
        with inside(pid):
            nft, spare = Nftables(), f"delay{socket.if_nametoindex(interface)}"
            self._exit = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        # Frames count against it while they wait for the link's bandwidth. If it filled, control packets would be lost.
        enlarge_send_buffer(self._exit, SEND_BUFFER)
        with contextlib.closing(nft):
            self.entrance = _add_spare_device(pid, spare)
            with inside(pid):
                self._divert(nft, spare)

    def _divert(self, nft: Nftables, spare: str) -> None:
        chain = f"netdev lab_delay {spare}"
        nft.run(
            f"add table netdev lab_delay\n"
            f'add chain {chain} {{ type filter hook egress device "{self._interface}" priority 500; }}\n'
            f'add rule {chain} meta mark != {{ {_DELAYED}, {_DELAYED_OWN} }} fwd to "{spare}"\n'
            f"add rule {chain} meta mark {_DELAYED_OWN} meta mark set {OWN_MARK}"
        )
        # Where no rule may write to a packet, the daemon has no rules, and no disguise is needed.
        with contextlib.suppress(NftError):
            nft.run(f"add rule {chain} @ll,0,8 set @ll,0,8 ^ {_DISGUISE}")
            self._disguise = _DISGUISE

    def receive(self) -> tuple[bytes, int]:
        """A frame, and the mark to send it on with. Raises OSError if none is waiting."""
        frame, ((_, _, mark),), _, _ = self.entrance.recvmsg(65536, socket.CMSG_SPACE(MARK.size))
        return frame, _DELAYED_OWN if MARK.unpack(mark) == (OWN_MARK,) else _DELAYED

    def send_on(self, frame: bytes, mark: int) -> None:
        marked = [(socket.SOL_SOCKET, socket.SO_MARK, MARK.pack(mark))]
        # The link may be down, or the frame too big for it.
        with contextlib.suppress(OSError):
            address = self._interface, int.from_bytes(frame[12:14])
            self._exit.sendmsg([bytes([frame[0] ^ self._disguise]), frame[1:]], marked, 0, address)


class DelayLines:
    def __init__(self) -> None:
        self._by_place: dict[tuple[int, str], Line] = {}
        self._by_entrance: dict[int, Line] = {}
        self._waiting: list[tuple[float, int, Line, bytes, int]] = []
        self._serials = itertools.count()
        self._poller = select.epoll()
        self._poller.register(sys.stdin, select.EPOLLIN)

    def run(self) -> None:
        while True:
            # epoll's own timeout is in whole milliseconds.
            timeout = max(self._waiting[0][0] - time.monotonic(), 0) if self._waiting else None
            for descriptor, _ in self._poller.poll(0) if select.select([self._poller], [], [], timeout)[0] else ():
                if descriptor in self._by_entrance:
                    self._take_in(self._by_entrance[descriptor])
                elif request := sys.stdin.readline():
                    print(json.dumps(self._set_delay(*json.loads(request))), flush=True)
                else:
                    return
            while self._waiting and self._waiting[0][0] <= time.monotonic():
                _, _, line, frame, mark = heapq.heappop(self._waiting)
                line.send_on(frame, mark)

    def _take_in(self, line: Line) -> None:
        # Nothing more is waiting, or the user has taken the device down.
        with contextlib.suppress(OSError):
            for _ in range(READS_AT_ONCE):
                frame, mark = line.receive()
                if len(self._waiting) < MOST_WAITING:
                    due = time.monotonic() + line.delay + random.uniform(-line.jitter, line.jitter)
                    heapq.heappush(self._waiting, (due, next(self._serials), line, frame, mark))

    def _set_delay(self, pid: int, interface: str, delay_ms: float, jitter_ms: float) -> str | None:
        if (pid, interface) not in self._by_place:
            try:
                line = Line(pid, interface)
            except (OSError, NftError, CoretreeError) as error:
                return str(error)
            self._by_place[pid, interface] = self._by_entrance[line.entrance.fileno()] = line
            self._poller.register(line.entrance, select.EPOLLIN)
        line = self._by_place[pid, interface]
        line.delay, line.jitter = delay_ms / 1000, jitter_ms / 1000
        return None


if __name__ == "__main__":
    # Ahead of the daemons, as the kernel would be.
    take_highest_priority()
    set_sysctls(os.getpid(), _WITHOUT_IPV6)
    DelayLines().run()
