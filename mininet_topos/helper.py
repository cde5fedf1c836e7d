"""A process that works for the lab, and answers each line of JSON with another."""

import contextlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from coretree.errors import CoretreeError


class Helper:
    def __init__(self, arguments: list[str], duty: str) -> None:
        """`arguments` are Python's. The process starts when it is first asked, and again if it has died."""
        self._command, self._duty = [sys.executable, "-P", *arguments], duty
        self._process: subprocess.Popen[bytes] | None = None
        # Ctrl-C cannot cut an exchange short in another thread, and so leave its answer for the next request.
        self._thread = ThreadPoolExecutor(1)

    def ask(self, request: object) -> Any:
        return self._thread.submit(self._exchange, json.dumps(request).encode() + b"\n").result()

    def close(self) -> None:
        self._thread.shutdown()
        self._end_process()

    def _exchange(self, line: bytes) -> Any:
        # In a session of its own, where Ctrl-C does not reach it.
        process = self._process = self._process or subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        assert process.stdin and process.stdout
        try:
            process.stdin.write(line)
            process.stdin.flush()
            return json.loads(process.stdout.readline())
        except (OSError, ValueError):
            self._end_process()
            raise CoretreeError(f"the process that {self._duty} has died") from None

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(BrokenPipeError), process:  # closes its input, which is its cue, and waits for it
                pass
