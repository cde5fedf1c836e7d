"""The control socket: one line of JSON in, one line out. Only the daemon's owner is answered."""

import asyncio
import contextlib
import json
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from coretree.client import NAMESPACE_SOCKET, peer_uid
from coretree.errors import CoretreeError

CLIENT_TIMEOUT = 10
MOST_CLIENTS = 64


def _bind_path(path: Path) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise CoretreeError(f"control_socket: another daemon is listening at {path}: choose another path")
        path.unlink()
    elif path.exists():
        raise CoretreeError(f"control_socket: {path} exists and is not a socket: choose another path")
    path.parent.mkdir(parents=True, exist_ok=True)
    # Linux takes the file's mode from the socket, so there is no moment when others could connect.
    os.fchmod(listener.fileno(), 0o600)
    listener.bind(str(path))
    return listener


class ControlServer:
    def __init__(self, answer: Callable[[str, str], Any]) -> None:
        """`answer` raises ValueError for a bad question."""
        self._answer = answer
        self._servers: list[asyncio.Server] = []
        self._path: Path | None = None
        self._clients = 0

    async def listen(self, path: str | None) -> None:
        # Any user can take an abstract name first. That must not keep the router from running.
        with contextlib.suppress(OSError):
            self._servers.append(await asyncio.start_unix_server(self._serve, NAMESPACE_SOCKET))
        if path:
            try:
                self._servers.append(await asyncio.start_unix_server(self._serve, sock=_bind_path(Path(path))))
            except OSError as error:
                raise CoretreeError(f"control_socket: cannot listen at {path}: {error.strerror}") from None
            self._path = Path(path)

    def close(self) -> None:
        for server in self._servers:
            server.close()
        if self._path:
            self._path.unlink(missing_ok=True)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        try:
            async with asyncio.timeout(CLIENT_TIMEOUT if self._clients <= MOST_CLIENTS else 0):
                reply = self._reply(await reader.readline(), peer_uid(writer.get_extra_info("socket")))
                writer.write(json.dumps(reply).encode() + b"\n")
                await writer.drain()
        except (OSError, ValueError, asyncio.CancelledError):
            writer.transport.abort()  # the client left, stalled or sent an endless line; or we are stopping
        finally:
            self._clients -= 1
            writer.close()

    def _reply(self, line: bytes, uid: int) -> dict[str, Any]:
        if uid not in (0, os.geteuid()):
            return {"refused": "only the daemon's owner may ask it: use sudo"}
        try:
            request = json.loads(line)
            what, argument = str(request["show"]), str(request.get("argument", ""))
        except (ValueError, TypeError, KeyError, RecursionError):
            return {"error": 'a request is one line of JSON, such as {"show": "routes"}'}
        try:
            return {"result": self._answer(what, argument)}
        except ValueError as error:
            return {"error": str(error)}
