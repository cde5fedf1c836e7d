"""The sockets by which offers cross the underlay. They use the tunnel's own port, so a firewall treats both alike."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable

from coretree.linux.bpf import (
    ACCEPT,
    JUMP_IF_EQUAL,
    LOAD_HALF_AT_INDEX,
    LOAD_HEADER_SIZE,
    LOAD_ZERO_INDEX,
    REJECT,
    attach_filter,
)
from coretree.linux.sockets import READS_AT_ONCE
from coretree.wire.addresses import IPV4, IPV6, Address, Family
from coretree.wire.packet import MAGIC, UDP_HEADER_SIZE

_PATH_MTU = {IPV4: (socket.IPPROTO_IP, 14), IPV6: (socket.IPPROTO_IPV6, 24)}
_MTU_DISCOVERY, _NEVER_SET_DF = 10, 0


class OfferListener:
    """The kernel's VXLAN has the port, and drops offers. A raw socket sees them all the same, after the firewall."""

    def __init__(self, family: Family, port: int, received: Callable[[Address, bytes], None]) -> None:
        self._family = family
        self._received = received
        self._socket = socket.socket(family.domain, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_UDP)
        # Only IPv4's raw sockets are given the IP header.
        steps = [
            (LOAD_HEADER_SIZE if family is IPV4 else LOAD_ZERO_INDEX, 0, 0, 0),
            (LOAD_HALF_AT_INDEX, 0, 0, UDP_HEADER_SIZE),
            (JUMP_IF_EQUAL, 0, 3, int.from_bytes(MAGIC)),
            (LOAD_HALF_AT_INDEX, 0, 0, 2),
            (JUMP_IF_EQUAL, 0, 1, port),
            ACCEPT,
            REJECT,
        ]
        attach_filter(self._socket, steps)
        asyncio.get_running_loop().add_reader(self._socket, self._read)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        for _ in range(READS_AT_ONCE):
            try:
                data, (host, *_) = self._socket.recvfrom(65535)
            except OSError:
                return
            start = (data[0] & 0xF) * 4 if self._family is IPV4 else 0
            self._received(Address.parse(host.partition("%")[0]), data[start + UDP_HEADER_SIZE :])


class Path:
    """The way to a peer. Its socket is connected, so the kernel gives it the route's MTU and the errors of ICMP."""

    def __init__(self, address: Address, port: int) -> None:
        self._address, self._port = address, port
        self._socket: socket.socket | None = None
        self._error: OSError | None = None

    def error(self) -> OSError | None:
        """The last since `look`. A packet that was too big is none, since the next look learns from it."""
        code = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) if self._socket else 0
        self._note(OSError(code, os.strerror(code)))
        return self._error

    def look(self, may_fragment: bool) -> int | None:
        """The path's MTU, or None if there is no route. The socket is a new one, for a new source address."""
        self.close()
        self._error, family = None, self._address.family
        try:
            self._socket = socket.socket(family.domain, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            if may_fragment:
                self._socket.setsockopt(socket.IPPROTO_IP, _MTU_DISCOVERY, _NEVER_SET_DF)
            self._socket.connect((str(self._address), self._port))
            return self._socket.getsockopt(*_PATH_MTU[family])
        except OSError as error:
            self.close()
            self._note(error)
            return None

    def send(self, data: bytes) -> None:
        # A send that reports an earlier packet's error has sent nothing.
        for _ in range(2):
            try:
                if self._socket:
                    self._socket.send(data)
                return
            except OSError as error:
                self._note(error)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _note(self, error: OSError) -> None:
        if error.errno not in (0, errno.EMSGSIZE):
            self._error = error
