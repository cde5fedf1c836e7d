"""Sends and receives the numbered test packets through ordinary sockets in the hosts, on one thread."""

import contextlib
import itertools
import queue
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from coretree.linux.buffers import enlarge_receive_buffer, enlarge_send_buffer
from coretree.linux.joining import join_group
from coretree.tools.scenario.traffic import Stream
from coretree.tools.topology.model import HostNode
from coretree.wire.addresses import IPV4, Group, Source
from mininet_topos.namespaces import interface_index, socket_in

PORT = 7374
_IP_MTU_DISCOVER, _IP_PMTUDISC_DONT = 10, 0
_PAYLOAD = struct.Struct("!8sII")
_MARK = b"coretree"
_TIMESPEC = struct.Struct("ll")
_SO_TIMESTAMPNS = 35
RECEIVE_BUFFER = SEND_BUFFER = 4 << 20
# After a stall, a sender makes up no more than this many seconds of packets.
CATCH_UP = 0.02


def _udp_socket(pid: int, group: Group) -> socket.socket:
    return socket_in(pid, group.family.domain, socket.SOCK_DGRAM)


@dataclass
class _Sender:
    socket: socket.socket
    due: float


class TrafficEngine:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._selector = selectors.DefaultSelector()
        self._doorbell, self._bell_push = socket.socketpair()
        self._selector.register(self._doorbell, selectors.EVENT_READ)
        # Other threads only queue work, so the tables below need no lock.
        self._work: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._numbers = itertools.count()
        self._streams: dict[int, Stream] = {}
        self._senders: dict[int, _Sender] = {}
        self._receivers: dict[tuple[HostNode, Group], socket.socket] = {}
        self._holders: dict[tuple[HostNode, Group], dict[Source | None, socket.socket]] = {}
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        self._submit(lambda: None)
        self._thread.join()
        senders = (sender.socket for sender in self._senders.values())
        holders = (holder for each in self._holders.values() for holder in each.values())
        for each in (*senders, *holders, *self._receivers.values(), self._doorbell, self._bell_push):
            each.close()
        self._selector.close()

    def join(self, host: HostNode, pid: int, group: Group, source: Source | None) -> None:
        """Each join has its own socket, and one more receives what they all bring, so that nothing counts twice."""
        if (host, group) not in self._receivers:
            receiver = self._receivers[host, group] = _udp_socket(pid, group)
            enlarge_receive_buffer(receiver, RECEIVE_BUFFER)
            receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            receiver.bind((str(group), PORT))
            self._submit(lambda: self._selector.register(receiver, selectors.EVENT_READ, host))
        holder = self._holders.setdefault((host, group), {})[source] = _udp_socket(pid, group)
        join_group(holder, interface_index(pid, host.port.interface), group, source)

    def leave(self, host: HostNode, group: Group, source: Source | None) -> None:
        self._holders[host, group].pop(source).close()
        if self._holders[host, group]:
            return
        receiver = self._receivers.pop((host, group))

        def close() -> None:
            self._receive(receiver, host)
            self._selector.unregister(receiver)
            receiver.close()

        self._submit(close)

    def send(self, stream: Stream, pid: int) -> None:
        sender = _udp_socket(pid, stream.group)
        # Packets count against their socket while they wait in the host's queue, and must not hold up other streams.
        enlarge_send_buffer(sender, SEND_BUFFER)
        if stream.group.family is IPV4:
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, stream.ttl)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
            if not stream.df:
                sender.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _IP_PMTUDISC_DONT)
        else:
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, stream.ttl)
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        number = next(self._numbers)
        self._streams[number] = stream
        self._submit(lambda: self._senders.setdefault(number, _Sender(sender, self._clock())))

    def _submit(self, work: Callable[[], object]) -> None:
        self._work.put(work)
        self._bell_push.send(b"!")

    def _run(self) -> None:
        while not self._closing:
            due = min((sender.due for sender in self._senders.values()), default=None)
            for key, _ in self._selector.select(None if due is None else due - self._clock()):
                if key.data is None:
                    self._doorbell.recv(4096)
                elif isinstance(key.fileobj, socket.socket):
                    self._receive(key.fileobj, key.data)
            while not self._work.empty():
                self._work.get()()
            # The selector wakes in whole milliseconds. In any other order, a full queue would favour the oldest stream.
            for number in sorted(self._senders, key=lambda each: self._senders[each].due):
                self._send_due(number)

    def _send_due(self, number: int) -> None:
        stream, sender = self._streams[number], self._senders[number]
        if not stream.running:
            self._senders.pop(number).socket.close()
        elif sender.due <= (now := self._clock()):
            payload = _PAYLOAD.pack(_MARK, number, len(stream.sent_at)).ljust(stream.size, b"\0")
            stream.sent_at.append(now)
            # A packet that cannot leave its host is lost like any other.
            with contextlib.suppress(OSError):
                sender.socket.sendto(payload, (str(stream.group), PORT))
            sender.due = max(sender.due + 1 / stream.rate, now - CATCH_UP)

    def _receive(self, receiver: socket.socket, host: HostNode) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                data, stamps, _, _ = receiver.recvmsg(65535, socket.CMSG_SPACE(_TIMESPEC.size))
                mark, number, sequence = _PAYLOAD.unpack_from(data.ljust(_PAYLOAD.size))
                stream = self._streams.get(number)
                if mark == _MARK and stream and len(data) == stream.size:
                    # The kernel's time of arrival, which this thread's own delays do not blur.
                    whole, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
                    waited = time.time() - whole - nanoseconds / 1e9
                    stream.arrivals.setdefault(host, []).append((sequence, self._clock() - waited))
