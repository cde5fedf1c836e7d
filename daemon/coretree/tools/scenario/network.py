"""What the lab and the simulator both provide: a running network that can be broken and watched."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

from coretree.errors import CoretreeError
from coretree.protocol.chronicle import Entry
from coretree.protocol.common.settings import Settings
from coretree.tools.scenario.link_queue import FRAME_HEADER, queue_shape
from coretree.tools.scenario.traffic import Delivery, Stream, TrafficLog, time_in_flight
from coretree.tools.topology.blueprint import DEFAULT_MTU
from coretree.tools.topology.edges import is_owed
from coretree.tools.topology.model import Addition, HostNode, NetworkSegment, Node, Port, RouterNode, Topology
from coretree.tools.topology.shared_settings import agreed, declared_by_all, for_router
from coretree.wire.addresses import IPV6, Group, RouterId, Source, dotted
from coretree.wire.packet import UDP_HEADER_SIZE

DaemonState = Literal["running", "frozen", "killed", "stopped", "unmanaged"]
PortCondition = Literal["up", "lossy", "cut", "down"]
POLL = 0.05
# Of the slowest link. In mode redundant a packet may cross it twice.
PROBES_SHARE = 0.4


@dataclass(frozen=True)
class Loss:
    """The shares of packets dropped: of all, and further of Coretree's control packets."""

    share: float = 0
    control: float = 0
    # The faults that drop everything. Each is kept apart, so that the end of one does not end another.
    cuts: frozenset[object] = frozenset()

    @cached_property
    def everything(self) -> float:
        return 1 if self.cuts else self.share


class Delay(NamedTuple):
    """Of what leaves a port, and on a LAN of what enters it too. Each packet's varies evenly, by up to the jitter."""

    ms: float = 0
    jitter_ms: float = 0


NO_DELAY = Delay()


@dataclass(frozen=True)
class PortState:
    """On a link, what leaves one port enters the other, so only ports on a LAN have `outbound`."""

    cost: int
    # The faults that take its carrier away.
    downs: frozenset[object] = frozenset()
    inbound: Loss = Loss()
    outbound: Loss = Loss()
    delay: Delay = NO_DELAY
    mtu: int = DEFAULT_MTU
    # Its bandwidth. 0 is no limit.
    mbps: float = 0

    @cached_property
    def carrier(self) -> bool:
        return not self.downs

    @cached_property
    def passes(self) -> bool:
        return self.carrier and all(max(loss.everything, loss.control) < 1 for loss in (self.inbound, self.outbound))

    @cached_property
    def whole(self) -> bool:
        return self.condition == "up"

    @property
    def faults(self) -> tuple[object, ...]:
        return self.downs, self.inbound, self.outbound

    @property
    def condition(self) -> PortCondition:
        if not self.carrier:
            return "down"
        if not self.passes:
            return "cut"
        return "up" if self.inbound == self.outbound == Loss() else "lossy"


class LogLine(NamedTuple):
    time: float
    router: str
    kind: str
    text: str


class RouterRecord(NamedTuple):
    time: float
    router: RouterNode
    entry: Entry


class Connectivity(NamedTuple):
    """The partitions in which each host has a working link to a running router. Only one outside can have several."""

    parts: dict[HostNode, set[int]]

    def joins(self, one: HostNode, other: HostNode) -> bool:
        return not self.parts.get(one, set()).isdisjoint(self.parts.get(other, ()))

    def within(self, part: int) -> set[HostNode]:
        return {host for host, parts in self.parts.items() if part in parts}


def healthy(port: Port) -> PortState:
    quality = port.segment.quality
    loss, delay = Loss(quality.loss_percent / 100), Delay(quality.delay_ms, quality.jitter_ms)
    return PortState(port.cost, inbound=loss, delay=delay, mtu=port.mtu, mbps=quality.bandwidth_mbps)


def _told(state: PortState) -> dict[str, Any]:
    """What a router's configuration says of a port."""
    return {"cost": state.cost, "capacity_mbps": state.mbps}


def _before_start(routers: Iterable[RouterNode]) -> dict[RouterNode, DaemonState]:
    return {router: "unmanaged" if router.unmanaged else "stopped" for router in routers}


class Network(ABC):
    world: ClassVar[str]

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.ports = {port: healthy(port) for segment in topology.segments for port in segment.ports}
        self.daemons = _before_start(topology.routers)
        self.settings = {router: router.settings for router in topology.managed}
        # Of each setting, the last value that all routers had.
        self.shared_settings = declared_by_all(topology)
        # When each node and port came that the network did not start with.
        self.added_at: dict[Node | Port, float] = {}
        self.traffic = TrafficLog(time_in_flight(topology, {}))
        # The longest that the queues of each link may have held a packet, where streams could fill them.
        self._queue_waits: dict[NetworkSegment, float] = {}
        self._commands: list[LogLine] = []
        # When the clock that users see reads 0.
        self.start = 0.0
        # It is called after each change to `ports`, `daemons` or the topology.
        self.on_change: Callable[[], None] = lambda: None

    @property
    @abstractmethod
    def now(self) -> float:
        """Seconds since the network was started."""

    @abstractmethod
    def run_until(self, time: float) -> None: ...

    @abstractmethod
    def every(self, period: float, callback: Callable[[], None]) -> None:
        """Calls back until the network ends."""

    @abstractmethod
    def ask(self, router: RouterNode, what: str, argument: str = "") -> Any:
        """A `show` document, or None if the daemon does not answer."""

    @abstractmethod
    def log(self) -> list[LogLine]:
        """Every router's events so far. Later calls only add to the end."""

    @abstractmethod
    def start_recording(self) -> None:
        """Has each router keep a chronicle. A lab's daemons must not have started yet."""

    @abstractmethod
    def take_records(self) -> list[RouterRecord]:
        """Those made since the last call."""

    @abstractmethod
    def joined_groups(self, port: Port) -> set[Group]:
        """By any program, on this interface of a host."""

    @abstractmethod
    def start_stream(self, stream: Stream) -> None: ...

    @abstractmethod
    def _set_membership(self, host: HostNode, group: Group, joined: bool, source: Source | None) -> None: ...

    @abstractmethod
    def _apply_ports(self, before: dict[Port, PortState]) -> None:
        """These ports have changed from the states given to those in `self.ports`."""

    @abstractmethod
    def _reconfigure(self, router: RouterNode) -> None: ...

    @abstractmethod
    def _apply_daemon(self, router: RouterNode, before: DaemonState) -> None: ...

    @abstractmethod
    def _build(self, addition: Addition) -> None:
        """Makes its nodes and links, which the topology does not have yet. A failure leaves nothing behind."""

    @abstractmethod
    def _take_up(self, addition: Addition) -> None:
        """The topology has it now. No daemon has been told."""

    def grow(self, addition: Addition) -> None:
        self._build(addition)
        # First, since other threads look up here what they find in the topology.
        self.ports.update({port: healthy(port) for port in addition.ports})
        self.daemons.update(_before_start(addition.routers))
        self.added_at.update(dict.fromkeys([*addition.nodes, *addition.ports], self.now))
        self.topology.take(addition)
        self.settings.update({router: for_router(self.shared_settings, router) for router in addition.managed})
        self.traffic.in_flight = max(self.traffic.in_flight, time_in_flight(self.topology, self._queue_waits))
        self._take_up(addition)
        self.on_change()
        self._configure_interfaces(addition.touched_routers)
        for router in addition.managed:
            self.set_daemon(router, "running")

    def set_ports(self, states: dict[Port, PortState]) -> None:
        before = {port: self.ports[port] for port, state in states.items() if state != self.ports[port]}
        self.ports.update(states)
        if delayed := [port for port in before if before[port].delay != states[port].delay]:
            for port in delayed:
                port.segment.allow_for_delay(sum(states[port].delay))
            self.traffic.in_flight = time_in_flight(self.topology, self._queue_waits)
        self.allow_for_queues()
        try:
            self._apply_ports(before)
        except CoretreeError:
            # A lab's machine has refused some of it. The rest is undone, so that the ports are as they are shown.
            refused = {port: states[port] for port in before}
            self.ports.update(before)
            with contextlib.suppress(CoretreeError):
                self._apply_ports(refused)
            raise
        self.on_change()
        self._configure_interfaces(port.node for port, old in before.items() if _told(old) != _told(states[port]))

    def probe_rate(self, wanted: float, streams: int, size: int = 64) -> float:
        """As many packets a second as so many streams of a tool's own can each send, and fill no link."""
        slowest = min((state.mbps for state in self.ports.values() if state.mbps), default=math.inf)
        frame = FRAME_HEADER + IPV6.header_size + UDP_HEADER_SIZE + size
        return min(wanted, PROBES_SHARE * slowest * 1e6 / 8 / (frame * max(streams, 1)))

    def allow_for_queues(self, *uncounted: Stream) -> None:
        """Gives packets longer to arrive where the streams could fill a link, if each crossed it on two trees."""
        if not (shaped := [(port.segment, state) for port, state in self.ports.items() if state.mbps]):
            return
        offered = 2 * sum(stream.bytes_a_second for stream in (*self.traffic.streams, *uncounted) if stream.running)
        waits = dict(self._queue_waits)
        for segment, state in shaped:
            if (shape := queue_shape(state.mbps, state.mtu)) and offered > shape.rate:
                waits[segment] = max(waits.get(segment, 0), shape.longest_wait * segment.ports_crossed)
        if waits != self._queue_waits:
            self._queue_waits = waits
            self.traffic.in_flight = time_in_flight(self.topology, waits)

    def _configure_interfaces(self, nodes: Iterable[Node]) -> None:
        for router in dict.fromkeys(nodes):
            if isinstance(router, RouterNode) and not router.unmanaged:
                pairs = zip(router.settings.interfaces, router.ports, strict=True)
                interfaces = tuple(replace(interface, **_told(self.ports[port])) for interface, port in pairs)
                self.set_settings(router, replace(self.settings[router], interfaces=interfaces))

    def set_settings(self, router: RouterNode, settings: Settings) -> None:
        """As by a new file and SIGHUP, so they outlast the daemon."""
        if settings != self.settings[router]:
            self.settings[router] = settings
            self.shared_settings = agreed(self.shared_settings, self.settings.values())
            self._reconfigure(router)

    def is_source_specific(self, group: Group) -> bool:
        """By the settings that the routers have now."""
        return any(settings.is_source_specific(group) for settings in self.settings.values())

    def set_daemon(self, router: RouterNode, state: DaemonState) -> None:
        before = self.daemons[router]
        if before not in (state, "unmanaged") and (state == "running" or before in ("running", "frozen")):
            self.daemons[router] = state
            self.on_change()
            self._apply_daemon(router, before)

    @property
    def clock(self) -> float:
        """The time that users see."""
        return round(self.now - self.start, 6)

    def mark_start(self) -> None:
        self.start = self.now

    def set_membership(self, host: HostNode, group: Group, joined: bool, source: Source | None = None) -> None:
        if joined != (source in self.traffic.sources(host, group)):
            self.traffic.note_membership(host, group, joined, source, self.now)
            self._set_membership(host, group, joined, source)

    def tune_in(self, hosts: Iterable[HostNode], group: Group, senders: Iterable[HostNode]) -> Callable[[], None]:
        """Joins them as the group's mode needs: by source, or not. Returns what undoes that."""
        by_source = self.is_source_specific(group)
        sources: list[Source | None] = [sender.source_for(group) for sender in senders] if by_source else [None]
        joins = [(host, each) for host in hosts for each in sources if each not in self.traffic.sources(host, group)]

        def set_all(joined: bool = False) -> None:
            for host, source in joins:
                self.set_membership(host, group, joined, source)

        set_all(joined=True)
        return set_all

    def problems(self, router: RouterNode) -> list[dict[str, Any]]:
        """Its `show problems`; none if it does not answer."""
        return self.ask(router, "problems") or []

    def counters(self) -> Counter[str]:
        """The sums over the routers that answer."""
        return sum((Counter(self.ask(router, "counters")) for router in self.topology.routers), Counter())

    def add_stream(self, stream: Stream) -> None:
        """Starts one that counts in the result."""
        self.traffic.streams.append(stream)
        self.allow_for_queues()
        self.start_stream(stream)

    def deliveries(self) -> list[Delivery]:
        """Of the packets that have had time to arrive."""
        return self.traffic.deliveries(until=self.now - self.traffic.in_flight)

    def note(self, command: str) -> None:
        self._commands.append(LogLine(self.now, "", "command", command))

    def timeline(self) -> list[LogLine]:
        """The routers' events and the commands that caused them, in order."""
        return sorted([*self._commands, *self.log()], key=lambda line: line.time)

    def wait(self, seconds: float) -> None:
        self.run_until(self.now + seconds)

    def wait_for(self, condition: Callable[[], object], timeout: float) -> bool:
        return not self.problem_after(lambda network: None if condition() else "not yet", timeout)

    def problem_after(
        self, check: Callable[["Network"], str | None], timeout: float, every: float = POLL
    ) -> str | None:
        """None as soon as the check finds nothing wrong; otherwise what it last found."""
        deadline = self.now + timeout
        while (found := check(self)) and self.now < deadline:
            self.wait(every)
        return found

    def working_links(self, among: tuple[DaemonState, ...] = ("running",)) -> list[tuple[Port, Port]]:
        """Each direction of every adjacency that ought to be up."""
        links = []
        for segment in (segment for segment in self.topology.segments if not segment.is_outside):
            ends = [
                port
                for port in segment.ports
                if isinstance(port.node, RouterNode) and self.daemons[port.node] in among and self.ports[port].passes
            ]
            links += [(one, other) for one in ends for other in ends if one is not other]
        return links

    def partitions(
        self, without: object = None, among: tuple[DaemonState, ...] = ("running",)
    ) -> list[list[RouterNode]]:
        running = (router for router, state in self.daemons.items() if state in among and router is not without)
        adjacent: dict[Any, list[Any]] = {router: [] for router in running}
        for one, other in self.working_links(among):
            if without not in (one.node, other.node):
                adjacent[one.node].append(other.node)
        parts = []
        while adjacent:
            part = [next(iter(adjacent))]
            seen = set(part)
            for router in part:
                fresh = [other for other in dict.fromkeys(adjacent.pop(router)) if other not in seen]
                seen.update(fresh)
                part += fresh
            parts.append(part)
        return parts

    def connectivity(self, without: object = None) -> Connectivity:
        """A partition is named by its index in `partitions`."""
        parts = enumerate(self.partitions(without))
        index: dict[Node, int] = {router: number for number, part in parts for router in part}
        found: dict[HostNode, set[int]] = {}
        for host in (host for host in self.topology.hosts if self.ports[host.port].passes):
            if reached := {index[p.node] for p in host.port.peers if p.node in index and self.ports[p].passes}:
                found[host] = reached
        return Connectivity(found)

    def is_owed(self, sender: HostNode, member: HostNode, group: Group, connectivity: Connectivity) -> bool:
        """Whether there is a path between them, and the settings let the group take it."""
        return connectivity.joins(sender, member) and is_owed(self.topology, sender, member, group)

    def unconverged(self) -> str | None:
        """Why the network has not converged, or None if it has."""
        degree = dict.fromkeys(self.topology.routers, 0)
        for port, _ in self.working_links():
            assert isinstance(port.node, RouterNode)
            degree[port.node] += 1
        has_unmanaged = "unmanaged" in self.daemons.values()
        for part in self.partitions():
            plans = set()
            for router in part:
                status = self.ask(router, "status")
                if status is None:
                    return f"{router.name} does not answer"
                found, wanted = (status["routers"], status["neighbors"]), (len(part), degree[router])
                if found != wanted and has_unmanaged:
                    found = self._managed_in_view(router, part)
                if found != wanted:
                    return "{} reaches {} routers by {} neighbours, not {} by {}".format(router.name, *found, *wanted)
                if not status["settled"]:
                    return f"{router.name} has not settled"
                plans.add(status["plan"])
            if len(plans) > 1:
                return f"the routers around {part[0].name} follow different plans"
        return None

    def _managed_in_view(self, router: RouterNode, part: list[RouterNode]) -> tuple[int, int]:
        """How many routers and neighbours it has, if the user's own daemons are left out.

        So are the routers of other partitions that such a daemon could lead to.
        """
        within_reach = next(each for each in self.partitions(among=("running", "unmanaged")) if router in each)
        managed = {dotted(each.id) for each in self.settings}
        optional = {dotted(each.id) for each in within_reach if each not in part}
        reached = {dotted(router.id), *(row["id"] for row in self.ask(router, "routes") or ())}
        neighbors = [row["id"] for row in self.ask(router, "neighbors") or () if row["state"] == "up"]
        return len((reached & managed) - optional), sum(each in managed for each in neighbors)

    def converge(self, timeout: float = 60) -> bool:
        return self.wait_for(lambda: self.unconverged() is None, timeout)

    def name_of(self, router_id: str | RouterId) -> str:
        text = router_id if isinstance(router_id, str) else dotted(router_id)
        return self.topology.by_id[text].name if text in self.topology.by_id else text
