"""Gives interfaces their delay and bandwidth."""

from collections.abc import Callable

from coretree.errors import CoretreeError
from coretree.tools.scenario.network import Delay
from mininet_topos.namespaces import run_batch
from mininet_topos.system_tools import require_tools
from mininet_topos.workspace import Workspace

# tc refuses a rate that rounds to nothing.
LEAST_MBPS = 0.001


class Shaper:
    def __init__(self, workspace: Workspace, notify: Callable[[str], None]) -> None:
        self._workspace = workspace
        self._notify = notify
        self._lacks: set[str] = set()
        self._with_netem: set[tuple[int, str]] = set()

    def delay(self, pid: int, interface: str, delay: Delay) -> None:
        """Of what leaves by that interface. Raises CoretreeError if it can be delayed in no way."""
        netem = f"root handle 1: netem delay {delay.ms:f}ms {delay.jitter_ms:f}ms limit 100000"
        if self._queue(pid, interface, "netem", netem):
            self._with_netem.add((pid, interface))
        elif refusal := self._workspace.delay_line.ask([pid, interface, *delay]):
            raise CoretreeError(f"cannot delay {interface}, without netem: {refusal}")

    def limit(self, pid: int, interface: str, mbps: float, mtu: int) -> None:
        """0 takes away the limit that it has."""
        if "tbf" in self._lacks:
            return
        place = "parent 1: handle 2:" if (pid, interface) in self._with_netem else "root handle 3:"
        # tbf drops any frame that is longer than its burst.
        burst = max(mbps * 1250, 3200, 2 * mtu)
        queue = f"{place} tbf rate {max(mbps, LEAST_MBPS):f}mbit burst {burst:.0f} latency 50ms"
        if not mbps:
            run_batch(pid, "tc", [f"qdisc delete dev {interface} {place}"])
        elif not self._queue(pid, interface, "tbf", queue):
            self._notify("This kernel has no tbf: links run without their bandwidth.")

    def _queue(self, pid: int, interface: str, kind: str, queue: str) -> bool:
        require_tools("tc")
        if kind not in self._lacks:
            try:
                run_batch(pid, "tc", [f"qdisc replace dev {interface} {queue}"])
            except CoretreeError:
                self._lacks.add(kind)
        return kind not in self._lacks
