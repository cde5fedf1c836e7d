"""Serves the page live, read-only, on the loopback."""

import contextlib
import json
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from coretree.errors import CoretreeError
from coretree.tools.report.page import render_page
from coretree.tools.report.recorder import Recorder


@contextlib.contextmanager
def serving(recorder: Recorder, port: int) -> Iterator[str]:
    """Yields the page's address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            path, _, known = self.path.partition("?from=")
            # Another site's page could reach us under a name of its own that resolves to the loopback.
            if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
                self.send_error(HTTPStatus.FORBIDDEN)
            elif path == "/":
                self._send("text/html", render_page(recorder.document(), live=True))
            elif path == "/run.json":
                counts = (int(count[:9]) if count.isdecimal() else 0 for count in known.split(","))
                self._send("application/json", json.dumps(recorder.document(*counts)))
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, kind: str, text: str) -> None:
            body = text.encode()
            with contextlib.suppress(ConnectionError):
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", f"{kind}; charset=utf-8")
                self.send_header("Content-Length", str(len(body)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Requests would scroll the prompt away."""

    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except OSError as error:
        raise CoretreeError(f"--web {port}: {error.strerror}: choose another port, or none") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
