"""Delays frames where the kernel has no netem.

It runs as a process of its own. A rule turns what leaves an interface into a tap, and this sends it on when its time
has come. The link stays the veth pair that it was, so it keeps its carrier and can be given a delay at any moment.

Each line of input sets one interface's delay, and is answered with null, or with why that failed.
"""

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
from coretree.linux.namespaces import inside
from coretree.linux.nftables import Nftables, NftError
from mininet_topos.namespaces import run_batch

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_DELAYED = 0xDE1A
# A frame passes the egress hook again as it is sent on. With this bit flipped meanwhile, it is nothing to the daemon.
_DISGUISE = 0x80
# As netem is given. Past it, frames are dropped.
MOST_WAITING = 100_000
READS_AT_ONCE = 64


class Line:
    def __init__(self, pid: int, interface: str) -> None:
        self.delay = self.jitter = 0.0
        with inside(pid):
            tap = f"delay{socket.if_nametoindex(interface)}"
            self.tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            fcntl.ioctl(self.tap, _TUNSETIFF, struct.pack("16sH22x", tap.encode(), _TAP_WITHOUT_HEADER))
            self._exit = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
            self._exit.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, _DELAYED)
            self._interface = interface
            # With no address, the tap has nothing of its own to say.
            with (
                contextlib.suppress(FileNotFoundError),
                open(f"/proc/sys/net/ipv6/conf/{tap}/disable_ipv6", "w") as off,
            ):
                off.write("1")
            run_batch(pid, "ip", [f"link set dev {tap} mtu 65521 txqueuelen 10000 up"])
            chain = f"netdev lab_delay {tap}"
            with contextlib.closing(Nftables()) as nft:
                nft.run(
                    f"add table netdev lab_delay\n"
                    f'add chain {chain} {{ type filter hook egress device "{interface}" priority 500; }}\n'
                    f"add rule {chain} meta mark {_DELAYED} @ll,0,8 set @ll,0,8 ^ {_DISGUISE} accept\n"
                    f'add rule {chain} fwd to "{tap}"'
                )

    def send_on(self, frame: bytes) -> None:
        # The link may be down, or the frame too big for it.
        with contextlib.suppress(OSError):
            address = self._interface, int.from_bytes(frame[12:14])
            self._exit.sendto(bytes([frame[0] ^ _DISGUISE]) + frame[1:], address)


class DelayLines:
    def __init__(self) -> None:
        self._by_place: dict[tuple[int, str], Line] = {}
        self._by_tap: dict[int, Line] = {}
        self._waiting: list[tuple[float, int, Line, bytes]] = []
        self._serials = itertools.count()
        self._poller = select.epoll()
        self._poller.register(sys.stdin, select.EPOLLIN)

    def run(self) -> None:
        while True:
            # epoll's own timeout is in whole milliseconds.
            timeout = max(self._waiting[0][0] - time.monotonic(), 0) if self._waiting else None
            for descriptor, _ in self._poller.poll(0) if select.select([self._poller], [], [], timeout)[0] else ():
                if descriptor in self._by_tap:
                    self._take_in(self._by_tap[descriptor])
                elif request := sys.stdin.readline():
                    print(json.dumps(self._set_delay(*json.loads(request))), flush=True)
                else:
                    return
            while self._waiting and self._waiting[0][0] <= time.monotonic():
                _, _, line, frame = heapq.heappop(self._waiting)
                line.send_on(frame)

    def _take_in(self, line: Line) -> None:
        with contextlib.suppress(BlockingIOError):
            for _ in range(READS_AT_ONCE):
                frame = os.read(line.tap, 65536)
                if len(self._waiting) < MOST_WAITING:
                    due = time.monotonic() + line.delay + random.uniform(-line.jitter, line.jitter)
                    heapq.heappush(self._waiting, (due, next(self._serials), line, frame))

    def _set_delay(self, pid: int, interface: str, delay_ms: float, jitter_ms: float) -> str | None:
        if (pid, interface) not in self._by_place:
            try:
                line = Line(pid, interface)
            except (OSError, NftError, CoretreeError) as error:
                return str(error)
            self._by_place[pid, interface] = self._by_tap[line.tap] = line
            self._poller.register(line.tap, select.EPOLLIN)
        line = self._by_place[pid, interface]
        line.delay, line.jitter = delay_ms / 1000, jitter_ms / 1000
        return None


if __name__ == "__main__":
    # Ahead of the daemons, as the kernel would be.
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -20)
    DelayLines().run()
