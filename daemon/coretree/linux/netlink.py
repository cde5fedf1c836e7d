"""The little of netlink that the daemon needs. pyroute2 would add much to its memory."""

import asyncio
import contextlib
import os
import socket
import struct
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

NETFILTER = 12
ERROR, DONE = 2, 3
NEW_LINK, DEL_LINK, GET_LINK = 16, 17, 18
NEW_ADDRESS, DEL_ADDRESS, GET_ADDRESS = 20, 21, 22
NEW_ROUTE, DEL_ROUTE, GET_ROUTE = 24, 25, 26
GET_NEIGHBOR = 30
NEW_NEXTHOP, DEL_NEXTHOP = 104, 105
REQUEST, INTERRUPTED, REPLACE, EXCLUSIVE, DUMP, CREATE = 0x1, 0x10, 0x100, 0x200, 0x300, 0x400
# How messages of links and of addresses begin: `struct ifinfomsg` and `struct ifaddrmsg`.
LINK, ADDRESS = struct.Struct("=BxHiII"), struct.Struct("=BBBBi")
UP, LINK_SCOPE = 0x1, 253
# Attributes: of a link, within its details, and of an address.
LINK_MAC, LINK_NAME, LINK_MTU, LINK_DETAILS = 1, 3, 4, 18
KIND, KINDS_DATA = 1, 2
PEER_ADDRESS, LOCAL_ADDRESS = 1, 2

BUFFER = 65536
# Few enough that the kernel's error replies to all of them fit the socket's buffer.
REQUESTS_PER_SEND = 64
# Of one dump. A table that never stops changing must not hold the daemon for ever.
MOST_ATTEMPTS = 10
# A flood of events must leave time for other work.
EVENTS_AT_ONCE = 64

_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_ATTRIBUTE_HEAD, _KIND_BITS = _ATTRIBUTE.size, 0x3FFF


class NetlinkMessage(NamedTuple):
    kind: int
    body: bytes
    flags: int = 0
    number: int = 0


def _aligned(length: int) -> int:
    return (length + 3) & ~3


def attribute(kind: int, value: bytes) -> bytes:
    length = _ATTRIBUTE_HEAD + len(value)
    return (_ATTRIBUTE.pack(length, kind) + value).ljust(_aligned(length), b"\0")


def attributes(body: bytes, offset: int = 0) -> dict[int, bytes]:
    return dict(attribute_list(body, offset))


def attribute_list(body: bytes, offset: int = 0) -> Iterator[tuple[int, bytes]]:
    # It runs for every element of a large set, so it calls nothing that it need not.
    while offset + _ATTRIBUTE_HEAD <= len(body):
        length, kind = _ATTRIBUTE.unpack_from(body, offset)
        yield kind & _KIND_BITS, body[offset + _ATTRIBUTE_HEAD : offset + length]
        offset += (length + 3) & ~3 or _ATTRIBUTE_HEAD


def nested(body: bytes, *path: int) -> bytes:
    """The attribute within an attribute, and so on. Empty if there is none."""
    for wanted in path:
        body = attributes(body).get(wanted, b"")
    return body


def text(value: bytes) -> str:
    return os.fsdecode(value.partition(b"\0")[0])


def number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def _pack(message: NetlinkMessage, number: int) -> bytes:
    length = _HEADER.size + len(message.body)
    return _HEADER.pack(length, message.kind, REQUEST | message.flags, number, 0) + message.body


def _unpack(data: bytes) -> Iterator[NetlinkMessage]:
    offset = 0
    while offset < len(data):
        length, kind, flags, number, _ = _HEADER.unpack_from(data, offset)
        yield NetlinkMessage(kind, data[offset + _HEADER.size : offset + length], flags, number)
        offset += _aligned(length)


def _error_of(message: NetlinkMessage) -> OSError:
    code = -struct.unpack_from("=i", message.body)[0]
    return OSError(code, os.strerror(code))


class Netlink:
    def __init__(self, groups: int = 0, family: int = socket.NETLINK_ROUTE) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
        self.socket.bind((0, groups))

    def digest(self, kind: int, body: bytes) -> int:
        """A checksum of a dump, which is far quicker to get than its messages."""
        self.socket.send(_pack(NetlinkMessage(kind, body, DUMP), 0))
        checksum = 0
        # The kernel has the next part ready as soon as one has been read.
        with contextlib.suppress(BlockingIOError):
            while True:
                checksum = zlib.crc32(self.socket.recv(BUFFER, socket.MSG_DONTWAIT), checksum)
        return checksum

    def dump(self, kind: int, body: bytes) -> list[NetlinkMessage]:
        """One that a change has interrupted may lack entries that did not change, and is repeated."""
        attempts = []
        for _ in range(MOST_ATTEMPTS):
            *messages, done = self.dump_once(kind, body)
            if not any(message.flags & INTERRUPTED for message in (*messages, done)):
                return messages
            attempts.append(messages)
        # Each skips different entries. Those that have gone meanwhile are in the events that follow.
        return list({message.body: message for messages in attempts for message in messages}.values())

    def dump_once(self, kind: int, body: bytes) -> Iterator[NetlinkMessage]:
        """Its last message is DONE. Whoever stops before that must close the socket."""
        self.socket.send(_pack(NetlinkMessage(kind, body, DUMP), 0))
        while True:
            for message in _unpack(self.socket.recv(BUFFER)):
                if message.kind == ERROR or (message.kind == DONE and any(message.body[:4])):
                    raise _error_of(message)
                yield message
                if message.kind == DONE:
                    return

    def get(self, kind: int, body: bytes) -> list[NetlinkMessage]:
        """The answer to a question about one thing. Empty if the kernel has none."""
        self.socket.send(_pack(NetlinkMessage(kind, body), 0))
        return [message for message in self.waiting() if message.kind != ERROR]

    def waiting(self, most_reads: int = sys.maxsize) -> Iterator[NetlinkMessage]:
        for _ in range(most_reads):
            try:
                yield from _unpack(self.socket.recv(BUFFER, socket.MSG_DONTWAIT))
            except BlockingIOError:
                return

    def discard_waiting(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                self.socket.recv(1, socket.MSG_DONTWAIT)

    def request(self, messages: Sequence[NetlinkMessage]) -> dict[int, OSError]:
        """The errors, by the index of their request. The kernel has done its work when `send` returns."""
        errors = {}
        for start in range(0, len(messages), REQUESTS_PER_SEND):
            batch = enumerate(messages[start : start + REQUESTS_PER_SEND], start)
            self.socket.send(b"".join(_pack(message, index) for index, message in batch))
            errors.update({reply.number: _error_of(reply) for reply in self.waiting() if reply.kind == ERROR})
        return errors


class Subscriber:
    """Hands the kernel's events to a function as they come, or None if some have been lost."""

    def __init__(self, groups: int, take: Callable[[list[NetlinkMessage] | None], None]) -> None:
        self._events = Netlink(groups)
        self._take = take
        asyncio.get_running_loop().add_reader(self._events.socket, self._read)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._events.socket)
        self._events.socket.close()

    def _read(self) -> None:
        try:
            events = list(self._events.waiting(EVENTS_AT_ONCE))
        except OSError:
            events = None
        self._take(events)
