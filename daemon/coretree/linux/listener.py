"""Serves the clients of one listening socket, none of which can hold up the daemon or use up its files."""

import asyncio
import contextlib
import socket
from collections.abc import Awaitable, Callable

CLIENT_TIMEOUT = 10
MOST_CLIENTS = 64

Serve = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Listener:
    """Unlike asyncio's servers it starts at once, so a reload can open it, or fail, within one turn of the loop."""

    def __init__(self, bound: socket.socket, serve: Serve) -> None:
        self._loop = asyncio.get_running_loop()
        self._socket = bound
        self._serve = serve
        # Oldest first.
        self._clients: dict[asyncio.Task[None], None] = {}
        bound.setblocking(False)
        bound.listen()
        self._loop.add_reader(bound, self._accept)

    def close(self) -> None:
        """Clients that it has accepted still get their answers."""
        self._loop.remove_reader(self._socket)
        self._socket.close()

    def _accept(self) -> None:
        try:
            connection, _ = self._socket.accept()
        except OSError:
            return
        # The oldest makes room, so that silent clients cannot keep out one that has a question.
        if len(self._clients) >= MOST_CLIENTS:
            oldest = next(iter(self._clients))
            del self._clients[oldest]
            oldest.cancel()
        task = self._loop.create_task(self._attend(connection))
        self._clients[task] = None
        task.add_done_callback(lambda _: self._clients.pop(task, None))

    async def _attend(self, connection: socket.socket) -> None:
        # The client may leave, stall, or send an endless line.
        with contextlib.suppress(OSError, ValueError):
            reader, writer = await asyncio.open_connection(sock=connection)
            try:
                async with asyncio.timeout(CLIENT_TIMEOUT):
                    await self._serve(reader, writer)
                    # Not by `close`: once that has flushed a long answer, asyncio fails at `abort`.
                    writer.transport.set_write_buffer_limits(0)
                    await writer.drain()
            finally:
                writer.transport.abort()
