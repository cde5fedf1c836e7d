"""A process that works for the lab, and answers each line of JSON with another."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from coretree.errors import CoretreeError

CHUNK = 1 << 16


class Helper:
    def __init__(self, arguments: list[str], duty: str, prefix: Sequence[str] = ()) -> None:
        """`arguments` are Python's. The process starts when it is first asked, and again if it has died."""
        self._command, self._duty = [*prefix, sys.executable, "-P", *arguments], duty
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        # Ctrl-C cannot cut an exchange short in another thread, and so leave its answer for the next request.
        self._thread = ThreadPoolExecutor(1)

    def start_early(self) -> None:
        """So that it loads while the caller does something else."""
        self._thread.submit(self._process).result()

    def ask(self, request: object) -> Any:
        return self.ask_with_descriptors(request)[0]

    def ask_with_descriptors(self, request: object) -> tuple[Any, list[int]]:
        """The process's output is a socket, so an answer can bring a descriptor."""
        return self._thread.submit(self._exchange, json.dumps(request).encode() + b"\n").result()

    def close(self) -> None:
        self._thread.shutdown()
        self._end_process()

    def _start(self) -> "tuple[subprocess.Popen[bytes], socket.socket]":
        ours, theirs = socket.socketpair()
        # Whatever the caller has made the default.
        ours.settimeout(None)
        with theirs:
            theirs.settimeout(None)
            # In a session of its own, where Ctrl-C does not reach it.
            process = subprocess.Popen(
                self._command, stdin=subprocess.PIPE, stdout=theirs.fileno(), start_new_session=True
            )
        return process, ours

    def _process(self) -> "tuple[subprocess.Popen[bytes], socket.socket]":
        self._running = self._running or self._start()
        return self._running

    def _exchange(self, line: bytes) -> tuple[Any, list[int]]:
        process, answers = self._process()
        assert process.stdin
        answer, descriptors = b"", []
        with contextlib.suppress(OSError, ValueError):
            process.stdin.write(line)
            process.stdin.flush()
            while not answer.endswith(b"\n") and (received := socket.recv_fds(answers, CHUNK, 1))[0]:
                answer += received[0]
                descriptors += received[1]
            for descriptor in descriptors:
                os.set_inheritable(descriptor, False)
            return json.loads(answer), descriptors
        self._end_process()
        raise CoretreeError(f"the process that {self._duty} has died")

    def _end_process(self) -> None:
        running, self._running = self._running, None
        if running:
            process, answers = running
            # Closes its input, which is its cue, and waits for it.
            with answers, contextlib.suppress(BrokenPipeError), process:
                pass
