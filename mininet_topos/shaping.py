"""Gives interfaces their delay and bandwidth."""

from collections.abc import Callable

from coretree.errors import CoretreeError
from coretree.tools.scenario.network import Delay
from mininet_topos.namespaces import run_batch
from mininet_topos.system_tools import require_tools
from mininet_topos.workspace import Workspace


class Shaper:
    def __init__(self, workspace: Workspace, notify: Callable[[str], None]) -> None:
        self._workspace = workspace
        self._notify = notify
        self._lacks: set[str] = set()

    def shape(self, pid: int, interface: str, delay: Delay, mbps: float) -> None:
        """What leaves by that interface. Raises CoretreeError if it can be delayed in no way."""
        netem = f"root handle 1: netem delay {delay.ms:f}ms {delay.jitter_ms:f}ms limit 100000"
        has_netem = self._queue(pid, interface, "netem", netem)
        if not has_netem and (refusal := self._workspace.delay_line.ask([pid, interface, *delay])):
            raise CoretreeError(f"cannot delay {interface}, without netem: {refusal}")
        if mbps:
            self.limit(pid, interface, mbps, below_netem=has_netem)

    def limit(self, pid: int, interface: str, mbps: float, below_netem: bool = False) -> None:
        place = "parent 1: handle 2:" if below_netem else "root handle 3:"
        tbf = f"{place} tbf rate {mbps:f}mbit burst {max(mbps * 1250, 3200):.0f} latency 50ms"
        if "tbf" not in self._lacks and not self._queue(pid, interface, "tbf", tbf):
            self._notify("This kernel has no tbf: links run without their bandwidth.")

    def _queue(self, pid: int, interface: str, kind: str, queue: str) -> bool:
        require_tools("tc")
        if kind not in self._lacks:
            try:
                run_batch(pid, "tc", [f"qdisc replace dev {interface} {queue}"])
            except CoretreeError:
                self._lacks.add(kind)
        return kind not in self._lacks
