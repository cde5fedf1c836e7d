"""Every fault and its healing, with what each failure did to the trees of that moment."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from coretree.protocol.common.journal import LogEntry, Topic
from coretree.protocol.common.settings import Settings
from coretree.tools.scenario.network import Connectivity, Network, PortState
from coretree.tools.sim.checks.bounds import Bounds
from coretree.tools.sim.checks.bypasses import has_working_bypass
from coretree.tools.sim.checks.control_queues import ControlQueues
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.queues import Hold
from coretree.tools.topology.delays import Arc, delay_diameter
from coretree.tools.topology.model import Addition, HostNode, NetworkSegment, Node, Port, RouterNode
from coretree.wire.addresses import Group

# Delays and jitter that together grow by more than this may outrun the duplicate filter.
SURGE_MS = 500
# In hello intervals, and in one-way delays of the link.
DETECTION_HELLOS, DETECTION_DELAYS = 3.5, 4
MOST_SCHEDULING_DELAY, LATENESS_LASTS = 1.0, 3.0
IGMP_RESPONSE_TIME = 2
# Of crossing a router that drains.
TRANSIT_COST = 10_000_000


@dataclass
class Failure:
    time: float
    # How long routers may take to notice it.
    detection: float
    # For each tree: the piece of it that each of its routers was left on.
    pieces: dict[str, dict[Node, Node]]
    # For each tree: the routers that could still reach its root.
    reach_root: dict[str, set[RouterNode]]
    forwarders: dict[NetworkSegment, list[Node]]
    # Whether it is of one link or one router, in a network that has had time to settle.
    is_single: bool
    # The partition that each running router was left in.
    part_of: dict[Node, int]
    # The `protected_bytes` that each router showed.
    protected_mtus: dict[Node, int]
    # Whether it is the carrier of one link, whose ends had a bypass standing by.
    is_bypassed: bool


class Epoch(NamedTuple):
    """The state of the network from one change to the next."""

    start: float
    connectivity: Connectivity
    # The partition of each running router that has an upstream link.
    borders: dict[Node, int]
    arcs: frozenset[Arc]
    # Hosts' links on which a fault lets some packets by and not others.
    shaky: set[NetworkSegment]
    # Whether any link loses packets at random. No time can be promised while one does.
    lossy: bool
    # The partition of each running router, and the ports that pass nothing.
    parts: dict[Node, int]
    broken: set[Port]
    least_mtu: float


def transit_cost(network: Network, router: Node) -> int:
    return TRANSIT_COST * (isinstance(router, RouterNode) and network.settings[router].drain)


def cost_from(network: Network, port: Port) -> int:
    """To traffic that crosses the port's router."""
    return network.ports[port].cost + transit_cost(network, port.node)


def _is_lossy(state: PortState) -> bool:
    return state.passes and state.condition == "lossy"


def _is_clean(state: PortState) -> bool:
    """Whether it passes everything or nothing."""
    return state.condition in ("up", "down") or state.inbound.everything == state.outbound.everything == 1


def _is_noticed(port: Port, state: PortState) -> bool:
    """Whether routers can tell how it stands. No hellos cross another network's link."""
    return state.condition in ("up", "down") if port.segment.is_outside else _is_clean(state)


def _have_met(before: Mapping[Any, int], after: Mapping[Any, int]) -> bool:
    pairs = {(before[node], part) for node, part in after.items() if node in before}
    return len(pairs) > len({part for _, part in pairs})


def _inside(connectivity: Connectivity) -> dict[HostNode, int]:
    return {host: max(parts) for host, parts in connectivity.parts.items() if not host.is_outside}


def _is_worse(old: PortState, new: PortState) -> bool:
    return (old.carrier and not new.carrier) or any(
        after.everything > before.everything or after.control > before.control
        for before, after in ((old.inbound, new.inbound), (old.outbound, new.outbound))
    )


class History:
    def __init__(self, network: Network, routers: Mapping[Node, SimulatedRouter]) -> None:
        self._network = network
        self._routers = routers
        self.epochs: list[Epoch] = []
        self.failures: list[Failure] = []
        # When partitions met again.
        self.reunions: list[float] = []
        # Those of them in which borders met, and when a border's daemon or its upstream link came up.
        self.borders_met: list[float] = []
        self.borders_started: list[float] = []
        # When each hosts' link lost its forwarder, or may have found that it had two.
        self.handovers: dict[NetworkSegment, list[tuple[float, float]]] = {}
        # When a forwarder that drains gave way on each, and when a border that drains did, or was told to.
        self.reliefs: dict[NetworkSegment, list[float]] = {}
        self.border_reliefs: list[float] = []
        self.rejoined_at: dict[NetworkSegment, list[float]] = {}
        # When traffic was moved to another path: by a tree's repair, or on one link by a new forwarder.
        self.moves: list[tuple[float, NetworkSegment | None]] = []
        self._disturbed_until: dict[NetworkSegment, float] = {}
        self._given: list[tuple[float, Settings]] = []
        self._delayed: set[NetworkSegment] = set()
        self._rises: list[tuple[float, float]] = []
        # When delays rose, so far that a packet's two copies may have come further apart than routers allowed.
        self.surges: list[float] = []
        self.noisy = False
        self._thawed_at = -math.inf
        # A dead router's links are given up one by one, so for a while the slowest may be the way to it.
        self._slowest_failed = 0.0
        self._diameters: dict[frozenset[Arc], float] = {}
        self._control_queues = ControlQueues()
        # Those that the diameters allow for.
        self._waits: dict[NetworkSegment, float] = {}

    @property
    def bounds(self) -> Bounds:
        """By the largest diameter that the network has had."""
        if (waits := self._control_queues.longest_waits(self._network.now)) != self._waits:
            self._waits, self._diameters = waits, {}
        for epoch in self.epochs:
            if epoch.arcs not in self._diameters:
                self._diameters[epoch.arcs] = delay_diameter(epoch.arcs, waits=waits)
        return Bounds(max([self._slowest_failed, *self._diameters.values()]))

    @property
    def link_diameter(self) -> float:
        """The same, with no allowance for processing."""
        return max(delay_diameter(arcs, links_alone=True) for arcs in {epoch.arcs for epoch in self.epochs})

    @property
    def detection(self) -> float:
        """By the longest interval that any router has, or now announces for want of processor time."""
        network = self._network
        announced = [row["hello_ms"] for router in self._routers.values() for row in router.router.show("neighbors")]
        hello_ms = max([*announced, *(settings.hello_ms for settings in network.settings.values())], default=0)
        # A router that has just thawed is slower to blame others, too.
        late = MOST_SCHEDULING_DELAY if network.now < self._thawed_at + LATENESS_LASTS else 0
        waits = self._control_queues.longest_waits(network.now)
        delay_ms = max((each.slowest_ms + 1000 * waits.get(each, 0) for each in network.topology.segments), default=0)
        return (DETECTION_HELLOS * hello_ms + DETECTION_DELAYS * delay_ms) / 1000 + late

    def waits_for_query(self, host: HostNode) -> list[tuple[float, float]]:
        """Each time that its link stopped losing packets, and when it will have answered a query since."""
        interval = max(router.settings.igmp_query_s for router in host.routers)
        return [(time, time + interval + IGMP_RESPONSE_TIME) for time in self.rejoined_at.get(host.port.segment, ())]

    def clock(self, time: float) -> str:
        """As a scenario counts it."""
        return f"{time - self._network.start:.4f} s"

    def set_noisy(self, noisy: bool) -> None:
        self._disturb(self._network.topology.segments if self.noisy else ())
        self.noisy = noisy
        self._begin_epoch()

    def _note_rises(self, rises_ms: Mapping[Port, float]) -> None:
        """A packet meets the delay of one end of a link, and of two ports of a LAN."""
        now = self._network.now
        for segment in {port.segment for port in rises_ms}:
            own = sorted(max(rise, 0) for port, rise in rises_ms.items() if port.segment is segment)
            self._rises.append((now, sum(own[-2:]) if segment.kind == "lan" else own[-1]))
        measured_until = now - self.detection - self.bounds.recovery
        if max(rises_ms.values()) > 0 and sum(rise for time, rise in self._rises if time > measured_until) > SURGE_MS:
            self.surges.append(now)

    def ports_changed(self, before: Mapping[Port, PortState]) -> None:
        ports, now = self._network.ports, self._network.now
        faults = {port: old for port, old in before.items() if old.faults != ports[port].faults}
        self._disturb(port.segment for port in faults)
        if delayed := [port for port, old in before.items() if old.delay != ports[port].delay]:
            self._diameters.clear()
            self._disturb(port.segment for port in delayed)
            self._delayed.update(port.segment for port in delayed)
            self.moves.append((now, None))
            self._note_rises({port: sum(ports[port].delay) - sum(before[port].delay) for port in delayed})
        for port, old in faults.items():
            if not _is_clean(old) or not (old.passes or old.condition == "down"):
                self.rejoined_at.setdefault(port.segment, []).append(now)
        for port, old in ((port, old) for port, old in faults.items() if port.segment.is_outside):
            if ports[port].carrier and not old.carrier:
                self.borders_started.append(now)
            elif old.carrier and not ports[port].carrier and self._is_carrying(port):
                self.handovers.setdefault(port.segment, []).append((now, 0 if self._is_awake(port) else self.detection))
        inside = {port: old for port, old in faults.items() if not port.segment.is_outside}
        if worse := [port for port, old in inside.items() if _is_worse(old, ports[port])]:
            is_seen_at_once = all(port.segment.kind == "link" and self._is_awake(port) for port in worse) and not any(
                ports[port].carrier for port in worse
            )
            self._fail(worse, 0 if is_seen_at_once else self.detection)
        self._begin_epoch()

    def control_held(self, port: Port, hold: Hold) -> None:
        self._control_queues.note(port.segment, hold)

    def grown(self, addition: Addition) -> None:
        """Older hosts gain no excuse. A new host has the past of its routers, as if it had always been there."""
        for host in addition.hosts:
            for epoch in self.epochs:
                working = (port.node for port in host.port.peers if port not in epoch.broken)
                if parts := {epoch.parts[router] for router in working if router in epoch.parts}:
                    epoch.connectivity.parts[host] = parts
            for failure in self.failures if host.port.segment.kind == "access" else ():
                failure.forwarders[host.port.segment] = [r for r in host.routers if r in failure.protected_mtus]
        if any(port.segment.is_outside for port in addition.interfaces):
            self.borders_started.append(self._network.now)
        self._begin_epoch()

    def daemon_changed(self, router: RouterNode) -> None:
        if self._network.daemons[router] == "running" and router in self._routers and not self._routers[router].exiting:
            self._thawed_at = self._network.now
            for failure in self.failures:
                if failure.time + failure.detection > self._thawed_at:
                    failure.detection = max(failure.detection, self._thawed_at - failure.time + self.detection)
        self._disturb(port.segment for port in router.ports)
        if self._network.daemons[router] != "running":
            self._fail(router.ports, self.detection)
        elif any(port.segment.is_outside for port in router.ports):
            self.borders_started.append(self._network.now)
        self._begin_epoch()

    def source_specific_from(self, group: Group) -> float:
        """When some router was first given mode source for it."""
        if self._network.topology.is_source_specific(group):
            return -math.inf
        return next((time for time, settings in self._given if settings.is_source_specific(group)), math.inf)

    def settings_changed(self, router: RouterNode) -> None:
        self._given.append((self._network.now, self._network.settings[router]))
        if self._network.settings[router].drain and any(port.segment.is_outside for port in router.ports):
            self.border_reliefs.append(self._network.now)
        self._begin_epoch()

    def read_log(self, router: RouterNode, entry: LogEntry) -> str | None:
        """Returns what is wrong with the entry, if anything."""
        if entry.topic is Topic.TREE:
            self.moves.append((entry.time, None))
        elif entry.topic is Topic.FORWARDER:
            segment = self._port_in(router, entry, ":").segment
            self.moves.append((entry.time, segment))
            if "no longer" in entry.text and self._network.settings[router].drain:
                self.reliefs.setdefault(segment, []).append(entry.time)
        elif entry.topic is Topic.BORDER and "stands by" in entry.text and self._network.settings[router].drain:
            self.border_reliefs.append(entry.time)
        elif entry.topic is Topic.NEIGHBOR_DOWN:
            port = self._port_in(router, entry, " is down:")
            is_choked = self._is_choked(port.segment)
            if self._was_healthy(port.segment) and not is_choked:
                return f"{router.name} lost a neighbour on a healthy link: {entry.text}"
            if (
                self.noisy
                or is_choked
                or port.segment in self._delayed
                or any(_is_lossy(self._network.ports[end]) for end in port.segment.ports)
            ):
                # Chance has turned some loss into a failure, or a sudden delay has looked like one.
                self._disturb([port.segment])
                self._fail([port] if port.segment.kind == "lan" else [], self.detection)
        return None

    def _port_in(self, router: RouterNode, entry: LogEntry, followed_by: str) -> Port:
        return self._routers[router].ports[re.findall(rf" on (\S+){followed_by}", entry.text)[-1]]

    def _is_awake(self, port: Port) -> bool:
        return isinstance(port.node, RouterNode) and self._network.daemons[port.node] == "running"

    def _is_carrying(self, port: Port) -> bool:
        """Or is a host's."""
        rows = self._routers[port.node].router.show("interfaces") if port.node in self._routers else []
        return isinstance(port.node, HostNode) or any(r["forwarder"] and r["interface"] == port.interface for r in rows)

    def _is_choked(self, segment: NetworkSegment) -> bool:
        """Whether its queues have lately dropped a control packet, or held one for two hello intervals."""
        network = self._network
        interval = min(network.settings[each].hello_ms for each in segment.routers if not each.unmanaged) / 1000
        return self._control_queues.has_choked(segment, network.now - 2 * self.detection, network.now, 2 * interval)

    def _was_healthy(self, segment: NetworkSegment) -> bool:
        network = self._network
        return (
            not self.noisy
            and network.now > self._disturbed_until.get(segment, -math.inf)
            and all(network.ports[port].condition == "up" for port in segment.ports)
            and all(network.daemons[router] in ("running", "unmanaged") for router in segment.routers)
        )

    def _disturb(self, segments: Iterable[NetworkSegment]) -> None:
        # One end may notice a whole detection time after the other has started over.
        self._disturbed_until.update(dict.fromkeys(segments, self._network.now + 2 * self.detection))

    def _begin_epoch(self) -> None:
        network, parts = self._network, self._parts()
        epoch = Epoch(
            network.now,
            network.connectivity(),
            {node: part for node, part in parts.items() if any(p.segment.is_outside for p in node.ports)},
            frozenset((one, other, cost_from(network, one)) for one, other in network.working_links()),
            {port.segment for port, state in network.ports.items() if not _is_noticed(port, state)},
            self.noisy or any(map(_is_lossy, network.ports.values())),
            parts,
            {port for port, state in network.ports.items() if not state.passes},
            min((state.mtu for state in network.ports.values()), default=math.inf),
        )
        before = self.epochs[-1] if self.epochs else epoch
        if _have_met(_inside(before.connectivity) | before.borders, _inside(epoch.connectivity) | epoch.borders):
            self.reunions.append(network.now)
        if _have_met(before.borders, epoch.borders):
            self.borders_met.append(network.now)
        self.epochs.append(epoch)

    def _parts(self) -> dict[Node, int]:
        return {router: number for number, part in enumerate(self._network.partitions()) for router in part}

    def _fail(self, ports: list[Port], detection: float) -> None:
        network = self._network
        self._slowest_failed = max([self._slowest_failed, *(port.segment.slowest_ms / 1000 for port in ports)])
        forwarders: dict[NetworkSegment, list[Node]] = {}
        for router in self._routers.values():
            for row in router.router.show("interfaces"):
                if row["forwarder"]:
                    forwarders.setdefault(router.ports[row["interface"]].segment, []).append(router.node)
        for port in ports:
            serving = forwarders.get(port.segment, [port.node])
            if port.node in serving or isinstance(port.node, HostNode):
                self.handovers.setdefault(port.segment, []).append((network.now, detection))
        pieces, roots = self._pieces_of_trees()
        part_with = {router: part for part in map(set, network.partitions()) for router in part}
        reach_root = {tree: part_with.get(root, set()) for tree, root in roots.items()}
        is_one = 1 in (len({port.node for port in ports}), len({port.segment for port in ports}))
        quiet_for = network.now - self.epochs[-1].start if len(self.epochs) > 1 else math.inf
        is_single = is_one and not self.epochs[-1].lossy and quiet_for > self.detection + self.bounds.settling
        mtus = {node: router.router.protected_mtu() for node, router in self._routers.items()}
        is_bypassed = (
            not detection and len(ports) == 2 and all(self._is_protected(*ends) for ends in (ports, ports[::-1]))
        )
        self.failures.append(
            Failure(network.now, detection, pieces, reach_root, forwarders, is_single, self._parts(), mtus, is_bypassed)
        )

    def _is_protected(self, near: Port, far: Port) -> bool:
        if far not in near.peers or not isinstance(far.node, RouterNode):
            return False
        return has_working_bypass(self._network, near, far.node, "standing by")

    def _pieces_of_trees(self) -> tuple[dict[str, dict[Node, Node]], dict[str, RouterNode]]:
        network = self._network
        intact = {(one.node, one.interface, other.node) for one, other in network.working_links()}
        leaders: dict[str, dict[Node, Node]] = {}
        roots = {}
        branches = []
        for node, router in self._routers.items():
            for row in router.router.show("trees"):
                leaders.setdefault(row["tree"], {})[node] = node
                roots[row["tree"]] = network.topology.by_id[row["root"]]
                parent = network.topology.by_id.get(row["parent"])
                if parent and (
                    has_working_bypass(network, router.ports[row["interface"]], parent, "in use")
                    if "bypass" in row
                    else (node, row["interface"], parent) in intact
                ):
                    branches.append((row["tree"], node, parent))
        for tree, child, parent in branches:
            if parent in leaders[tree]:
                leaders[tree][_find(leaders[tree], child)] = _find(leaders[tree], parent)
        return {tree: {node: _find(each, node) for node in each} for tree, each in leaders.items()}, roots


def _find(leaders: dict[Node, Node], node: Node) -> Node:
    while leaders[node] is not node:
        node = leaders[node]
    return node
