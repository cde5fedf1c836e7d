"""Answers Prometheus's requests. docs/running/monitoring.md lists the series.

The library's own server would give each client a thread, with no time limit, from which to read the router's state.
"""

import asyncio
import errno
import importlib
import importlib.util
import socket
from functools import cached_property
from http import HTTPStatus
from ipaddress import ip_address
from typing import TYPE_CHECKING

from coretree.config.watching import host_and_port
from coretree.errors import CoretreeError
from coretree.linux.dataplane import DataPlane
from coretree.linux.listener import Listener
from coretree.protocol.common.journal import Journal, Topic
from coretree.protocol.router import Router

if TYPE_CHECKING:
    from coretree.linux.metrics.series import Series

_IP_FREEBIND = 15
# Prometheus's text format, which also serves for a line of plain text.
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def _response(status: HTTPStatus, body: bytes, method: bytes) -> bytes:
    headers = f"Content-Type: {_CONTENT_TYPE}\r\nContent-Length: {len(body)}\r\nAllow: GET, HEAD\r\nConnection: close"
    return f"HTTP/1.1 {status.value} {status.phrase}\r\n{headers}\r\n\r\n".encode() + (
        b"" if method == b"HEAD" else body
    )


class MetricsServer:
    def __init__(self, router: Router, dataplane: DataPlane, journal: Journal) -> None:
        if not importlib.util.find_spec("prometheus_client"):
            raise CoretreeError("metrics: Prometheus's library is missing: `pip install prometheus-client`")
        self._router = router
        self._dataplane = dataplane
        self._journal = journal
        self._address: str | None = None
        self._listener: Listener | None = None
        # However many ask at once, a turn of the loop holds one slice of one answer.
        self._one_at_a_time = asyncio.Lock()
        # The import takes many turns' time, and a reload may ask for it while traffic runs.
        self._imported = asyncio.create_task(asyncio.to_thread(importlib.import_module, f"{__name__}.series"))

    def move(self, address: str | None) -> None:
        """None stops it. Raises CoretreeError, and is then where it was."""
        if address == (before := self._address):
            return
        # The old one goes first, since the new may overlap it, as 0.0.0.0 does 127.0.0.1.
        if self._listener:
            self._listener.close()
        self._address = self._listener = None
        if address is None:
            return
        try:
            self._listener, self._address = self._listen(address), address
        except OSError as error:
            self.move(before)
            advice = "choose a port above 1023" if error.errno == errno.EACCES else "choose another address or port"
            raise CoretreeError(f"metrics: cannot listen at {address}: {error.strerror}; {advice}") from None

    def _listen(self, address: str) -> Listener:
        host, port = host_and_port(address)
        bound = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                bound.bind((host, port))
            except OSError as error:
                if error.errno != errno.EADDRNOTAVAIL:
                    raise
                # At boot an address may come late, which is no reason not to route.
                bound.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
                bound.bind((host, port))
                if not ip_address(host).is_loopback:
                    text = f"metrics: nobody can ask until this machine has the address {host}"
                    self._journal.log(Topic.WARNING, text)
            return Listener(bound, self._serve)
        except OSError:
            bound.close()
            raise

    @cached_property
    def _series(self) -> "Series":
        from coretree.linux.metrics.series import Series

        return Series(self._router, self._dataplane, self._journal)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            request = await reader.readuntil(b"\r\n\r\n")
        except (asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            return
        method, target, *_ = *request.split(maxsplit=2), b"", b""
        if method not in (b"GET", b"HEAD"):
            status, body = HTTPStatus.METHOD_NOT_ALLOWED, b"use GET\n"
        elif target.partition(b"?")[0] != b"/metrics":
            status, body = HTTPStatus.NOT_FOUND, b"the metrics are at /metrics\n"
        else:
            await asyncio.shield(self._imported)
            async with self._one_at_a_time:
                status, body = HTTPStatus.OK, await self._series.page()
        writer.write(_response(status, body, method))
