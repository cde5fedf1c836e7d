"""Measures unicast bandwidth between two nodes, ending only the processes that it started."""

import contextlib
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from coretree.errors import CoretreeError
from mininet_topos.namespaces import socket_in
from mininet_topos.system_tools import require_tools

# How long each step may take, beyond the time of sending.
PATIENCE = 10
PING_SECONDS = 3
_RATE = r"[\d.]+ \w+/sec"


class IperfRates(NamedTuple):
    received: str
    sent: str


class _Program(NamedTuple):
    name: str
    process: "subprocess.Popen[bytes]"
    output: Path

    def wait_for(self, pattern: str, timeout: float) -> str:
        deadline = time.monotonic() + timeout
        while True:
            ended = self.process.poll() is not None
            said = self.output.read_text(errors="replace")
            if found := re.search(pattern, said):
                return found[0]
            if ended:
                complaints = [line for line in said.splitlines() if re.search("(?i)fail|error|warn", line)]
                raise CoretreeError(f"{self.name} failed: {complaints[0] if complaints else 'it gave no result'}")
            if time.monotonic() > deadline:
                raise CoretreeError(f"{self.name} gave no result in {timeout:g} s")
            time.sleep(0.05)


@contextlib.contextmanager
def _running(node: Any, options: list[str]) -> Iterator[_Program]:
    with tempfile.NamedTemporaryFile(dir=node.workspace.directory) as output:
        process = node.popen(["iperf", *options], stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            yield _Program(f"iperf on {node.name}", process, Path(output.name))
        finally:
            process.kill()
            process.wait()


def _free_port(node: Any, udp: bool) -> int:
    with socket_in(node.pid, socket.AF_INET, socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as probe:
        probe.bind(("", 0))
        return int(probe.getsockname()[1])


def udp_rate(text: str) -> str:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?[kKmMgG]?", text) or float(text.rstrip("kKmMgG")) == 0:
        raise ValueError(f"{text!r} should be a rate in bits a second, such as 500K or 10M")
    return text


def run_iperf(
    client: Any, server: Any, seconds: float, rate: str | None, unit: str | None = None, port: int | None = None
) -> IperfRates:
    """UDP at that rate, or without one TCP. The port is a free one unless given."""
    require_tools("iperf", "ping")
    if client is server:
        raise ValueError("iperf needs two different nodes")
    for node in (client, server):
        if not node.IP():
            raise ValueError(f"{node.name} has no address")
    # A UDP client would report its rate whether or not anything arrived.
    if client.pexec(["ping", "-c1", "-i0.2", f"-w{PING_SECONDS}", server.IP()])[2]:
        raise CoretreeError(f"{client.name} cannot reach {server.name}: `network` lists the faults")
    shared = ["-p", str(port or _free_port(server, bool(rate))), *(["-u"] if rate else [])]
    shared += ["-f", unit] if unit else []
    shared += ["-V"] if ":" in server.IP() else []
    sending = ["-c", server.IP(), "-t", f"{seconds:g}", *(["-b", udp_rate(rate)] if rate else [])]
    with _running(server, ["-s", "-B", server.IP(), *shared]) as receiver:
        receiver.wait_for("listening", PATIENCE)
        with _running(client, [*shared, *sending]) as sender:
            sent = sender.wait_for(_RATE, seconds + PATIENCE)
            return IperfRates(receiver.wait_for(_RATE, PATIENCE), sent)
