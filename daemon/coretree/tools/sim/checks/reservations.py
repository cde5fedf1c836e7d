"""What must be true of reservations in a network that has settled. It goes by the tables, and by what routers show."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import networkx

from coretree.protocol.common.settings import MEASURED, kbps
from coretree.protocol.mfib.entries import EXPEDITED
from coretree.tools.sim.checks.history import transit_cost
from coretree.tools.sim.network import Simulation
from coretree.tools.sim.paths import MOST_HOPS, far_end
from coretree.tools.topology.model import HostNode, Node, Port, RouterNode
from coretree.wire.addresses import Flow, Group, dotted

# What a router allows for each hop, and how far its measurement of one may be out.
HOP_ALLOWANCE_MS = 2


class Way(NamedTuple):
    delay_ms: float
    # Whether every hop between routers is.
    is_marked: bool


class Marks(NamedTuple):
    """Where a sender's packet goes."""

    # The sending port of each hop between routers on which it is marked as reserved.
    ports: list[Port]
    ways: dict[Node, Way]


class QosGroup(NamedTuple):
    """As it is in one partition."""

    group: Group
    rate_kbps: int
    # Each sender's router; and each member's, with what it shows of the group.
    senders: dict[HostNode, RouterNode]
    members: dict[HostNode, tuple[RouterNode, dict[str, Any]]]
    bounds_ms: dict[RouterNode, int]


def link_ms(simulation: Simulation, near: Port, far: Port) -> float:
    """What bounds are held against."""
    ports, router = simulation.ports, near.node
    if not isinstance(router, RouterNode) or simulation.settings[router].delay_metric != MEASURED:
        return ports[near].cost
    both_ways = ports[near].delay.ms + ports[far].delay.ms
    return both_ways if near.segment.kind == "lan" else both_ways / 2


def follow_marks(sim: Simulation, sender: HostNode, first: RouterNode, group: Group) -> Marks:
    marks, flow = Marks([], {}), Flow(sender.source_for(group), group)
    entries = (port for port in sender.port.peers if port.node is first)
    frames: list[tuple[Port, bytes | None, Way]] = [(port, None, Way(0, True)) for port in entries]
    for port, label, way in islice(frames, MOST_HOPS):
        if isinstance(port.node, HostNode):
            marks.ways[port.node] = way
        elif (router := sim.routers.get(port.node)) and sim.ports[port].passes:
            for oif in router.kernel.forward(port.interface, label, flow):
                out, is_marked = router.ports[oif.interface], oif.dscp == EXPEDITED
                marks.ports.extend([out] if oif.label and is_marked else [])
                for far in far_end(router, oif):
                    onward = Way(way.delay_ms + link_ms(sim, out, far), way.is_marked and is_marked)
                    frames += (
                        [(far, oif.label, onward)] if oif.label else [(far, None, way)] * (far.node not in sim.routers)
                    )
    return marks


class SettledReservations:
    def __init__(self, simulation: Simulation, groups: list[QosGroup]) -> None:
        self._sim = simulation
        self._groups = groups
        self._promised: dict[Port, Counter[Group]] = {}
        for router in (router for part in simulation.partitions() for router in part):
            for row in simulation.ask(router, "reservations"):
                port = simulation.routers[router].ports[row["interface"]]
                self._promised.setdefault(port, Counter())[Group.parse(row["group"])] = kbps(row["reserved_mbps"])
        self._marks = [
            (each, sender, follow_marks(simulation, sender, first, each.group))
            for each in groups
            for sender, first in each.senders.items()
        ]
        self._marked = Counter[tuple[Port, Group]]()
        for each, _, marks in self._marks:
            for port in marks.ports:
                self._marked[port, each.group] += each.rate_kbps

    def unused(self) -> Iterator[str]:
        for port, groups in self._promised.items():
            for group, rate in groups.items():
                if rate > (used := self._marked[port, group]) and not self._sim.topology.is_scoped(group):
                    yield f"{port.node.name} still reserves {rate} kbit/s for {group} on {port.interface}, not {used}"

    def problems(self) -> Iterator[str]:
        for each, sender, marks in self._marks:
            yield from self._broken_promises(each, sender, marks.ways)
        for each in self._groups:
            yield from self._needless_refusals(each)
        for (port, group), used in self._marked.items():
            if used > (rate := self._promised.get(port, Counter())[group]):
                yield f"{port.node.name} marks {used} kbit/s of {group} on {port.interface}, and has reserved {rate}"
        for port, groups in self._promised.items():
            if self._room(port, None) < 0:
                yield f"{port.node.name} reserves {groups.total()} kbit/s on {port.interface}, above its bandwidth"

    def _room(self, port: Port, group: Group | None) -> float:
        others = sum(rate for each, rate in self._promised.get(port, Counter()).items() if each != group)
        return (kbps(self._sim.ports[port].mbps) or math.inf) - others

    def _broken_promises(self, reserved: QosGroup, sender: HostNode, ways: dict[Node, Way]) -> Iterator[str]:
        first = reserved.senders[sender]
        is_left_out = sender in self._left_out(reserved)
        for member, (router, shown) in reserved.members.items():
            (delay_ms, is_marked), bound_ms = ways.get(member, Way(0, True)), reserved.bounds_ms[router]
            if not shown.get("reserved") and not shown.get("unmet"):
                yield f"{member.name} has no reservation for {reserved.group}, and is not told why"
            elif is_left_out:
                if dotted(first.id) not in shown["unreserved_senders"]:
                    yield f"{member.name} is not told that {sender.name} has no reservation for {reserved.group}"
            elif shown["reserved"] and not is_marked:
                yield f"{member.name} gets {reserved.group} from {sender.name} over a link that is not reserved"
            elif shown["reserved"] and delay_ms > bound_ms:
                yield f"{member.name} gets {reserved.group} after {delay_ms:g} ms, though it was promised {bound_ms}"

    def _left_out(self, reserved: QosGroup) -> set[HostNode]:
        """The senders whose routers say that they have no reservation, and why."""
        group = reserved.group
        shown = {host: self._sim.ask(router, "group", str(group)) for host, router in reserved.senders.items()}
        told = (host for host in shown if shown[host].get("sender_unmet"))
        return {host for host in told if str(host.source_for(group)) in shown[host]["unreserved_sources"]}

    def _needless_refusals(self, reserved: QosGroup) -> Iterator[str]:
        """Those that are plain without a search.

        A member must be served if the served senders are at one router, and some path from there has room. So must a
        sender, if the room that nobody has would take it to every member.
        """
        left_out, bounds = self._left_out(reserved), reserved.bounds_ms
        served = [router for host, router in reserved.senders.items() if host not in left_out]
        reached = self._reached(reserved, served[0], len(served), reserved.group) if len(set(served)) == 1 else set()
        for member, (router, shown) in reserved.members.items():
            if shown.get("unmet") and router in reached:
                yield f"{member.name} has no reservation for {reserved.group}, though a quick path has room"
        for host, router in ((host, router) for host, router in reserved.senders.items() if host in left_out):
            if bounds.keys() <= self._reached(reserved, router, served.count(router) + 1, None):
                yield f"{host.name} has no reservation for {reserved.group}, though there is room"

    def _reached(self, reserved: QosGroup, source: RouterNode, hosts: int, shares: Group | None) -> set[RouterNode]:
        """The members' routers to which a path has room, within their bounds. A LAN may need many copies."""
        sim, graph = self._sim, networkx.MultiDiGraph()
        needed = reserved.rate_kbps * hosts
        graph.add_node(source)
        allowance_ms = HOP_ALLOWANCE_MS * (sim.settings[source].delay_metric == MEASURED)
        for near, far in sim.working_links():
            copies = len(near.segment.routers) - 1
            if self._room(near, shares) >= needed * copies and not transit_cost(sim, near.node):
                graph.add_edge(near.node, far.node, weight=link_ms(sim, near, far) + allowance_ms)
        delays = networkx.single_source_dijkstra_path_length(graph, source)
        return {router for router, bound in reserved.bounds_ms.items() if delays.get(router, math.inf) <= bound}
