"""A topology running in Mininet, behind the same interface as the simulator."""

import contextlib
import json
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from coretree import client
from coretree.errors import CoretreeError, InputError
from coretree.linux.own_node import is_kernels_own, kernel_joins
from coretree.tools.display.progress import progress
from coretree.tools.scenario.driver import Driver
from coretree.tools.scenario.network import DaemonState, LogLine, Network, PortState, RouterRecord
from coretree.tools.scenario.traffic import Stream
from coretree.tools.topology.model import Addition, HostNode, NetworkSegment, Node, Port, RouterNode, Topology
from coretree.wire.addresses import Group, Source
from mininet_topos.captures import Captures
from mininet_topos.directory import lab_id, list_lab
from mininet_topos.followed_file import FollowedFile
from mininet_topos.impairments import Impairments
from mininet_topos.lab_mininet import LabMininet
from mininet_topos.limits import DescriptorAllowance, check_sysctls
from mininet_topos.namespaces import interface_index, run_batch
from mininet_topos.nodes import CoretreeRouter
from mininet_topos.preflight import check_machine
from mininet_topos.topos import CoretreeTopo, bridge_port
from mininet_topos.traffic import TrafficEngine
from mininet_topos.workspace import Workspace

ANSWER_TIMEOUT = 3


@contextlib.contextmanager
def _mininet_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except CoretreeError:
        raise
    except Exception as error:  # Mininet raises bare exceptions
        raise CoretreeError(f"Mininet could not {doing}: {' '.join(str(error).split())}") from None


class LabNetwork(Network):
    world = "lab"

    def __init__(self, topology: Topology, notify: Callable[[str], None]) -> None:
        """Makes nothing that `close` would not clear away."""
        check_machine()
        check_sysctls(topology, notify)
        super().__init__(topology)
        self._descriptors = DescriptorAllowance(topology)
        self._started_at = time.monotonic()
        self._workspace = Workspace()
        self.id = lab_id(self._workspace.directory)
        self._topo = CoretreeTopo(topology, workspace=self._workspace, notify=notify)
        self.mininet = LabMininet(self._topo, self)
        self.captures = Captures()
        self._capture_directory: Path | None = None
        self._pids: dict[str, int] = {}
        self._impairments = Impairments(self._pids, self._workspace)
        self._traffic = TrafficEngine(lambda: self.now)
        self._log: list[LogLine] = []
        self._logs: dict[RouterNode, FollowedFile] = {}
        self._chronicles: dict[RouterNode, FollowedFile] = {}
        self._is_recording = False
        self._files_lock = threading.Lock()
        self._ended_at = math.inf
        self._closed = threading.Event()
        self._watchers: list[threading.Thread] = []

    def build(self, capture_directory: Path | None = None) -> None:
        self._workspace.expect_daemons()
        self._impairments.prepare()
        with _mininet_errors("build the network"):
            self.mininet.build()
        self._pids.update({node.name: node.pid for node in self.mininet.hosts})
        self._impairments.apply({port: PortState(port.cost) for port in self.ports}, self.ports)
        self._watch(self.topology.managed)
        if capture_directory:
            self._capture_directory = capture_directory
            self._capture_all(progress(self.topology.segments, "captures"))

    def start_daemons(self) -> None:
        for router in progress(self.topology.managed, "daemons"):
            self.set_daemon(router, "running")

    def await_start(self) -> None:
        """A lab's time counts from its first convergence. Raises CoretreeError if that does not come."""
        Driver(self).converge(60 + len(self.topology.routers))
        self.mark_start()

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        self._ended_at = time.monotonic()
        try:
            with self._files_lock:
                for file in (*self._logs.values(), *self._chronicles.values()):
                    file.keep()
            for watcher in self._watchers:
                watcher.join()
            self._traffic.close()
            self.captures.stop()
            for node in self.mininet.hosts:
                if isinstance(node, CoretreeRouter):
                    node.signal_daemon(signal.SIGKILL)
            # Every link lies between two of these namespaces, and goes with them.
            for node in self.mininet.hosts:
                node.terminate()
        finally:
            self._workspace.close()
            self._descriptors.close()

    def node(self, node: Node | NetworkSegment) -> Any:
        return self.mininet[node.key]

    def router(self, router: RouterNode) -> CoretreeRouter:
        found: CoretreeRouter = self.mininet[router.key]
        return found

    def capture(self, segment: NetworkSegment, path: Path) -> None:
        port = segment.ports[0]
        place = (self.node(segment), "bridge0") if segment.kind == "lan" else (self.node(port.node), port.interface)
        self.captures.start(*place, path)

    @property
    def now(self) -> float:
        return min(time.monotonic(), self._ended_at) - self._started_at

    def run_until(self, time: float) -> None:
        if self._closed.wait(time - self.now):
            raise CoretreeError("the lab has been closed")

    def every(self, period: float, callback: Callable[[], None]) -> None:
        def watch() -> None:
            while not self._closed.wait(period):
                callback()

        self._watchers.append(threading.Thread(target=watch, daemon=True))
        self._watchers[-1].start()

    def ask(self, router: RouterNode, what: str, argument: str = "") -> Any:
        if self.daemons[router] != "running":
            return None
        try:
            return client.ask(self.router(router).socket_path, what, argument, ANSWER_TIMEOUT)
        except InputError as error:
            raise ValueError(str(error)) from None
        except CoretreeError:
            return None

    def unconverged(self) -> str | None:
        for router in self.topology.managed:
            if complaint := self.router(router).last_words():
                raise CoretreeError(complaint)
        return super().unconverged()

    def log(self) -> list[LogLine]:
        with self._files_lock:
            self._log += [self._parse(router, line) for router, file in self._logs.items() for line in file.new_lines()]
            return list(self._log)

    def start_recording(self) -> None:
        self._is_recording = True
        self._follow_chronicles(self.topology.managed)

    def take_records(self) -> list[RouterRecord]:
        with self._files_lock:
            lines = [(router, line) for router, file in self._chronicles.items() for line in file.new_lines()]
        records = []
        for router, line in lines:
            # A daemon that is killed may leave half a line.
            with contextlib.suppress(ValueError):
                entry = json.loads(line)
                records.append(RouterRecord(entry.pop("monotonic") - self._started_at, router, entry))
        return records

    def joined_groups(self, port: Port) -> set[Group]:
        pid = self._pids[port.node.key]
        try:
            ifindex = interface_index(pid, port.interface)
        except OSError:
            return set()  # the user has taken it away
        return {
            group for index, group in kernel_joins(Path(f"/proc/{pid}/net")) if index == ifindex and group.is_routable
        }

    def link_local_groups(self, host: HostNode) -> set[Group]:
        """Those that its programs have joined, and that no router forwards."""
        joined = (group for _, group in kernel_joins(Path(f"/proc/{self._pids[host.key]}/net")))
        return {group for group in joined if not group.is_routable and not is_kernels_own(group)}

    def start_stream(self, stream: Stream) -> None:
        self._traffic.send(stream, self._pids[stream.sender.key])

    def _parse(self, router: RouterNode, line: bytes) -> LogLine:
        try:
            event = json.loads(line)
            return LogLine(event["monotonic"] - self._started_at, router.name, event["kind"], event["text"])
        except (ValueError, TypeError, KeyError):
            return LogLine(self.now, router.name, "crash", line.decode(errors="replace"))

    def _set_membership(self, host: HostNode, group: Group, joined: bool, source: Source | None) -> None:
        if joined:
            self._traffic.join(host, self._pids[host.key], group, source)
        else:
            self._traffic.leave(host, group, source)

    def _apply_ports(self, before: dict[Port, PortState]) -> None:
        self._impairments.apply(before, self.ports)
        for port, old in before.items():
            new = self.ports[port]
            if old.mtu != new.mtu:
                self._set_mtu(port, new.mtu)
            self._topo.shape(port, old, new)

    def _set_mtu(self, port: Port, mtu: int) -> None:
        run_batch(self._pids[port.node.key], "ip", [f"link set dev {port.interface} mtu {mtu}"])
        if port.segment.kind == "lan":
            run_batch(self._pids[port.segment.key], "ip", [f"link set dev {bridge_port(port)} mtu {mtu}"])

    def _build(self, addition: Addition) -> None:
        if self._closed.is_set():
            raise CoretreeError("the lab has been closed")
        with _mininet_errors("add to the network"), self.mininet.extending(addition):
            self._capture_all(addition.segments)
        self._pids.update({node.key: self.node(node).pid for node in addition.nodes})

    def _take_up(self, addition: Addition) -> None:
        self._topo.name_nodes(map(self.node, addition.nodes))
        self._watch(addition.managed)

    def _watch(self, routers: list[RouterNode]) -> None:
        """Follows these routers' files, and lists every node for `coretree exec`."""
        with self._files_lock:
            self._logs.update({router: FollowedFile(self.router(router).log_path) for router in routers})
        if self._is_recording:
            self._follow_chronicles(routers)
        pids = {name: self._pids[thing.key] for thing in self.topology.named for name in (thing.name, thing.key)}
        list_lab(self._workspace.directory, self.topology.name, pids)

    def _capture_all(self, segments: Iterable[NetworkSegment]) -> None:
        if self._capture_directory:
            for segment in segments:
                self.capture(segment, self._capture_directory / f"{segment.key}.pcap")

    def _follow_chronicles(self, routers: list[RouterNode]) -> None:
        for router in routers:
            path = self.router(router).record_path = self.router(router).log_path.with_suffix(".record")
            path.touch()
            with self._files_lock:
                self._chronicles[router] = FollowedFile(path)

    def _reconfigure(self, router: RouterNode) -> None:
        self.router(router).reconfigure(self.settings[router])

    def _apply_daemon(self, router: RouterNode, before: DaemonState) -> None:
        node, state = self.router(router), self.daemons[router]
        if state in ("killed", "stopped"):
            node.stop_daemon(gracefully=state == "stopped")
        elif "frozen" in (state, before):
            node.signal_daemon(signal.SIGSTOP if state == "frozen" else signal.SIGCONT)
        else:
            node.start_daemon()
