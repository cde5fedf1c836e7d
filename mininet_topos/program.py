"""A program that a test has started on a node."""

import contextlib
import os
import re
import select
import subprocess
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from mininet_topos.system_tools import node_environment
from mininet_topos.user_namespace import entering

CHUNK = 1 << 16
POLL = 0.02
LINES_SHOWN = 5


class _Spool:
    """Stands between a program and the pipe that its starter reads, and takes output as fast as it comes."""

    def __init__(self, pipe: IO[Any]) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lasts as long as this does)
        self._searched = 0
        source, (reading, writing) = os.dup(pipe.fileno()), os.pipe()
        os.dup2(reading, pipe.fileno(), inheritable=False)
        os.close(reading)
        os.set_blocking(writing, False)
        self.has_ended = False
        threading.Thread(target=self._pump, args=(source, writing), daemon=True).start()

    def new_lines(self) -> Iterator[str]:
        """Each counts as seen once it has been given."""
        while True:
            has_ended, data = self.has_ended, os.pread(self._file.fileno(), CHUNK, self._searched)
            lines = data.splitlines(keepends=True)
            is_unfinished = lines and not lines[-1].endswith((b"\n", b"\r"))
            if is_unfinished and (lines[1:] or not (has_ended or len(data) == CHUNK)):
                lines.pop()
            if not lines:
                return
            for line in lines:
                self._searched += len(line)
                yield line.decode(errors="replace").rstrip("\r\n")

    def _pump(self, source: int, sink: int) -> None:
        size = passed = 0
        has_reader = True
        while not self.has_ended or (has_reader and passed < size):
            poller = select.poll()
            if not self.has_ended:
                poller.register(source, select.POLLIN)
            if has_reader and passed < size:
                poller.register(sink, select.POLLOUT)
            ready = dict(poller.poll())
            if source in ready:
                data = os.read(source, CHUNK)
                # On a full disk, output is lost rather than the program stopped.
                with contextlib.suppress(OSError):
                    size += self._file.write(data)
                self.has_ended = not data
            if sink in ready:
                try:
                    passed += os.write(sink, os.pread(self._file.fileno(), CHUNK, passed))
                except BrokenPipeError:
                    has_reader = False
        os.close(source)
        os.close(sink)

    def __del__(self) -> None:
        self._file.close()


class Program(subprocess.Popen[Any]):
    """A signal reaches all that it has started, and its output never blocks it."""

    def __init__(self, node_pid: int, words: list[str], diagnose: Callable[[], list[str]], **options: Any) -> None:
        defaults: dict[str, Any] = {
            "env": node_environment(),
            "text": True,
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
        }
        command = [*entering(node_pid, options.get("cwd")), *words]
        super().__init__(command, **{**defaults, **options, "start_new_session": True})
        self._namespace = os.stat(f"/proc/{node_pid}/ns/net").st_ino
        self._diagnose = diagnose
        self._spools = [_Spool(pipe) for pipe in (self.stdout, self.stderr) if pipe]

    def send_signal(self, sig: int) -> None:
        # Until it has been reaped, its id cannot have passed to another process.
        has_group = self.returncode is None
        if has_group:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, sig)
        for pid in map(int, (path.name for path in Path("/proc").glob("[0-9]*"))):
            with contextlib.suppress(OSError):
                is_ours = os.getsid(pid) == self.pid and os.stat(f"/proc/{pid}/ns/net").st_ino == self._namespace
                if is_ours and not (has_group and os.getpgid(pid) == self.pid):
                    os.kill(pid, sig)

    def wait_for(self, wanted: str | re.Pattern[str], timeout: float = 15) -> str:
        """The next line of its output or errors that has this text or pattern. Raises AssertionError, saying why."""
        __tracebackhide__ = True
        if not self._spools:
            raise ValueError("its output goes elsewhere: leave stdout or stderr a pipe")
        pattern = re.compile(re.escape(wanted)) if isinstance(wanted, str) else wanted
        deadline, last = time.monotonic() + timeout, deque[str](maxlen=LINES_SHOWN)
        while True:
            has_ended = all(spool.has_ended for spool in self._spools)
            for line in (line for spool in self._spools for line in spool.new_lines()):
                if pattern.search(line):
                    return line
                last.append(line)
                if time.monotonic() > deadline + 1:
                    break
            if has_ended or time.monotonic() > deadline:
                break
            time.sleep(POLL)
        when = "before it ended" if has_ended else f"in {timeout:g} s"
        said = [f"it last wrote: {line}" for line in last]
        raise AssertionError("\n  ".join([f"no line with {wanted!r} came {when}", *said, *self._diagnose()]))
