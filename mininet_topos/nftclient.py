"""The lab's end of `nftserver`."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from coretree.errors import CoretreeError


class NftClient:
    def __init__(self) -> None:
        self._server: subprocess.Popen[bytes] | None = None

    def run(self, batches: Sequence[tuple[int, str]]) -> list[str | None]:
        """Runs each batch in the namespace of its process, and returns its error. Starts the server if need be."""
        if self._server is None:
            # By path, which spares it this package's imports; in its own session, where Ctrl-C does not reach it.
            command = [sys.executable, "-P", str(Path(__file__).with_name("nftserver.py"))]
            self._server = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        assert self._server.stdin and self._server.stdout
        errors: list[str | None] | None = None
        try:
            self._server.stdin.write(json.dumps(batches).encode() + b"\n")
            self._server.stdin.flush()
            errors = list(json.loads(self._server.stdout.readline()))
        except (OSError, ValueError):
            raise CoretreeError("the process that applies the lab's faults has died") from None
        finally:
            if errors is None:
                self.close()  # or its late answer would be taken for the next request's
        return errors

    def close(self) -> None:
        server, self._server = self._server, None
        if server:
            with contextlib.suppress(BrokenPipeError):
                server.communicate()
