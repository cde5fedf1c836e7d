"""The control socket: one line of JSON in, one line out. Only the daemon's owner and `control_group` are answered."""

import asyncio
import contextlib
import errno
import json
import os
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from coretree.client import NAMESPACE_SOCKET, peer_ids
from coretree.errors import CoretreeError
from coretree.linux.listener import Listener
from coretree.linux.slices import write_reply

# Python lacks the name, and takes no longer buffer: room for 256 groups.
_SO_PEERGROUPS, _LONGEST_OPTION = 59, 1024


def _peer_groups(connection: Any) -> set[int]:
    _, primary = peer_ids(connection)
    with contextlib.suppress(OSError):
        others = connection.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, _LONGEST_OPTION)
        return {primary, *memoryview(others).cast("I")}
    return {primary}


def _bind(address: str) -> socket.socket:
    bound = socket.socket(socket.AF_UNIX)
    try:
        # Linux takes the file's mode from the socket, so there is no moment when others could connect.
        os.fchmod(bound.fileno(), 0o600)
        bound.bind(address)
    except OSError:
        bound.close()
        raise
    return bound


def bind_path(path: Path) -> socket.socket:
    """Raises CoretreeError."""
    try:
        if path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(str(path)) in (0, errno.EAGAIN):
                    raise CoretreeError(f"control_socket: another daemon is listening at {path}: choose another path")
            path.unlink()
        elif path.exists():
            raise CoretreeError(f"control_socket: {path} exists and is not a socket: choose another path")
        path.parent.mkdir(parents=True, exist_ok=True)
        return _bind(str(path))
    except OSError as error:
        advice = "; the systemd unit allows only /run/coretree" if error.errno == errno.EROFS else ""
        raise CoretreeError(f"control_socket: cannot listen at {path}: {error.strerror}{advice}") from None


class ControlServer:
    def __init__(self, answer: Callable[[str, str], Any]) -> None:
        """`answer` raises ValueError for a bad question."""
        self._answer = answer
        self._reload: Callable[[], Awaitable[Any]] | None = None
        self._group: int | None = None
        self.path: Path | None = None
        self._at_path: Listener | None = None
        self._in_namespace: Listener | None = None

    def start(self, reload: Callable[[], Awaitable[Any]]) -> None:
        self._reload = reload
        self._turn = asyncio.Lock()
        # Any user can take an abstract name first. That must not keep the router from running.
        with contextlib.suppress(OSError):
            self._in_namespace = Listener(_bind(NAMESPACE_SOCKET), self._serve)

    def move(self, bound: socket.socket | None) -> None:
        """To a socket from `bind_path`, or to no path."""
        if self._at_path and self.path:
            self._at_path.close()
            with contextlib.suppress(OSError):
                self.path.unlink()
        self.path = Path(bound.getsockname()) if bound else None
        self._at_path = Listener(bound, self._serve) if bound else None

    def allow(self, group: int | None) -> None:
        self._group = group
        if self.path:
            # To give the file to the group would need CAP_CHOWN. Each client's credentials are checked anyway.
            with contextlib.suppress(OSError):
                self.path.chmod(0o600 if group is None else 0o666)

    def close(self) -> None:
        self.move(None)
        if self._in_namespace:
            self._in_namespace.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        reply = await self._reply(await reader.readline(), writer.get_extra_info("socket"))
        await write_reply(writer, reply, self._turn)

    async def _reply(self, line: bytes, connection: Any) -> dict[str, Any]:
        is_owner = peer_ids(connection)[0] in (0, os.geteuid())
        if not is_owner and self._group not in _peer_groups(connection):
            allowed = "the daemon's owner" + ("" if self._group is None else " and its control_group")
            return {"refused": f"only {allowed} may ask it: use sudo"}
        try:
            request = json.loads(line)
            what, argument = str(request["show"]), str(request.get("argument", ""))
        except (ValueError, TypeError, KeyError, RecursionError):
            return {"error": 'a request is one line of JSON, such as {"show": "routes"}'}
        if what == "reload" and self._reload:
            if not is_owner:
                return {"refused": "only the daemon's owner may reload it: use sudo"}
            return {"result": await self._reload()}
        try:
            return {"result": self._answer(what, argument)}
        except ValueError as error:
            return {"error": str(error)}
