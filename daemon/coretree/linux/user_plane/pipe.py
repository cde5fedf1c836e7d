"""Carries messages between the daemon and its engine, over a pair of sockets that only they hold."""

import contextlib
import io
import pickle
import select
import socket
import struct
from typing import Any
from weakref import WeakValueDictionary

from coretree.protocol.mfib.group_set import EditLog, FlowSet, GroupSet, KeySet

_LENGTH = struct.Struct("I")
_stand_ins: WeakValueDictionary[str, KeySet[Any]] = WeakValueDictionary()


def _stand_in(kind: type[KeySet[Any]], name: str) -> KeySet[Any]:
    return _stand_ins.setdefault(name, kind(EditLog(), name))


class _Writer(pickle.Pickler):
    """An entry refers to a set by its name alone. What is in the set is sent as it changes."""

    dispatch_table = dict.fromkeys((GroupSet, FlowSet), lambda each: (_stand_in, (type(each), each.name)))


def packed(message: object) -> bytes:
    written = io.BytesIO()
    _Writer(written, pickle.HIGHEST_PROTOCOL).dump(message)
    return written.getvalue()


class MessagePipe:
    """Its methods raise ConnectionError once the other process has ended."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._socket.setblocking(False)
        self._unsent = bytearray()
        self._unread = bytearray()

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(self, message: object) -> None:
        """Returns when the other end can read it all. It reads meanwhile, since that end may be sending too."""
        data = packed(message)
        self._unsent += _LENGTH.pack(len(data)) + data
        while True:
            with contextlib.suppress(BlockingIOError):
                del self._unsent[: self._socket.send(self._unsent)]
            if not self._unsent:
                return
            self._wait(select.POLLIN | select.POLLOUT, None)
            self._read()

    def receive(self, patience: float = 0) -> list[Any]:
        """The messages that have come whole. It waits for more bytes at most so many seconds."""
        if patience:
            self._wait(select.POLLIN, 1000 * patience)
        self._read()
        messages, unread = [], self._unread
        while len(unread) >= _LENGTH.size and len(unread) >= (end := _LENGTH.size + _LENGTH.unpack_from(unread)[0]):
            messages.append(pickle.loads(unread[_LENGTH.size : end]))
            del unread[:end]
        return messages

    def _wait(self, events: int, most_ms: float | None) -> None:
        poll = select.poll()
        poll.register(self._socket, events)
        poll.poll(most_ms)

    def _read(self) -> None:
        try:
            while data := self._socket.recv(1 << 16):
                self._unread += data
        except BlockingIOError:
            return
        raise ConnectionResetError
