"""The invariants. Some hold after every change to a table, the rest once the network has settled."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from coretree.protocol.mfib.entries import Iif
from coretree.tools.scenario.network import Network
from coretree.tools.sim.node import SimulatedRouter
from coretree.tools.sim.paths import far_end, follow
from coretree.tools.topology.model import HostNode, NetworkSegment, Node, Port
from coretree.wire.addresses import Group

MOST_VIOLATIONS = 20
# Each change is checked against this many streams.
MOST_FLOWS = 16
# Routers on a LAN that could not hear each other need a hello or two to find out that both forward.
LAN_GRACE_HELLOS = 5


class Checker:
    def __init__(self, network: Network, routers: Mapping[Node, SimulatedRouter]) -> None:
        self._network = network
        self._routers = routers
        self.violations: list[str] = []
        self.changes_checked = 0
        self._faulty_at: dict[NetworkSegment, float] = {}

    def note_faults(self, ports: Iterable[Port]) -> None:
        self._faulty_at.update((port.segment, self._network.now) for port in ports)

    def after_change(self, router: SimulatedRouter, iifs: list[Iif]) -> None:
        self.changes_checked += 1
        if len(self.violations) >= MOST_VIOLATIONS:
            return
        found = list(self._cycles(router, iifs)) or list(self._doubles())
        self.violations += [f"at {self._network.now:.4f} s: {problem}" for problem in found]

    def when_settled(self) -> list[str]:
        """Everything wrong with a network that has had time to settle."""
        return [*self._wrong_costs(), *self._wrong_rankings(), *self._wrong_deliveries(), *self._stale_state()]

    def _cycles(self, start: SimulatedRouter, iifs: list[Iif]) -> Iterator[str]:
        """A new cycle passes through a changed iif. Groups are ignored, which makes the check stricter."""
        finished: set[tuple[SimulatedRouter, Iif]] = set()
        for first in iifs:
            path = {(start, first): self._onward(start, first)}
            while path:
                step = next(next(reversed(path.values())), None)
                if step is None:
                    finished.add(path.popitem()[0])
                elif step in path:
                    yield "the tables hold a cycle: " + " ".join(router.node.name for router, _ in path)
                    return
                elif step not in finished:
                    path[step] = self._onward(*step)

    def _onward(self, router: SimulatedRouter, iif: Iif) -> Iterator[tuple[SimulatedRouter, Iif]]:
        for oif in router.kernel.oifs.get(iif, ()):
            for port in far_end(router, oif) if oif.label else ():
                if port.node in self._routers:
                    yield self._routers[port.node], Iif(port.interface, oif.label)

    def _flows(self) -> list[tuple[HostNode, Group]]:
        running = ((stream.sender, stream.group) for stream in self._network.traffic.streams if stream.running)
        return list(dict.fromkeys(islice(running, MOST_FLOWS)))

    def _doubles(self) -> Iterator[str]:
        for sender, group in self._flows():
            for host, copies in follow(self._routers, self._network.ports, sender, group).copies.items():
                if copies + (host is sender) > 1 and not any(map(self._is_split, self._network.topology.lans)):
                    yield f"{host.name} gets {copies + (host is sender)} copies from {sender.name} of {group}"

    def _is_split(self, lan: NetworkSegment) -> bool:
        """Whether a fault has left a LAN with two forwarders, which no protocol can prevent."""
        routers = [(self._routers[port.node], port.interface) for port in lan.ports if port.node in self._routers]
        if sum(Iif(interface, None) in router.kernel.oifs for router, interface in routers) < 2:
            return False
        states = [self._network.ports[port] for port in lan.ports]
        if any(any((*vars(state.inbound).values(), *vars(state.outbound).values())) for state in states):
            return True
        grace = LAN_GRACE_HELLOS * max(router.settings.hello_ms for router in lan.routers) / 1000
        return self._network.now < self._faulty_at.get(lan, -math.inf) + grace

    def _wrong_costs(self) -> Iterator[str]:
        import networkx

        graph = networkx.MultiDiGraph()
        graph.add_nodes_from(router for part in self._network.partitions() for router in part)
        for one, other in self._network.working_links():
            graph.add_edge(one.node, other.node, weight=self._network.ports[one].cost)
        for node, lengths in networkx.all_pairs_dijkstra_path_length(graph):
            if self._routers[node].router.costs() != {r.id: cost for r, cost in lengths.items()}:
                yield f"the costs of {node.name} are not those of the shortest paths"

    def _wrong_rankings(self) -> Iterator[str]:
        for part in self._network.partitions():
            rankings = [self._routers[router].router.ranking() for router in part]
            if any(ranking != rankings[0] for ranking in rankings):
                yield f"the routers around {part[0].name} disagree about the ranking"
            elif {rank.router for rank in rankings[0]} != {router.id for router in part}:
                yield f"the ranking around {part[0].name} is not of the routers there"

    def _wrong_deliveries(self) -> Iterator[str]:
        network = self._network
        part_of = network.host_partitions()
        senders = list(part_of)[:: len(part_of) // 16 + 1]
        groups = {group for _, group in network.traffic.memberships}
        for sender, group in dict.fromkeys([*self._flows(), *((s, g) for s in senders for g in sorted(groups))]):
            members = [m for m in network.traffic.members(group) if m is not sender and m in part_of]
            copies = follow(self._routers, network.ports, sender, group).copies if members else {}
            for member in members:
                if (
                    part_of[member] == part_of.get(sender)
                    and copies.get(member) != 1
                    and not self._refused(member, group)
                ):
                    yield f"{member.name} gets {copies.get(member, 0)} copies from {sender.name} of {group}"

    def _refused(self, member: HostNode, group: Group) -> bool:
        return any((self._network.ask(r, "group", str(group)) or {}).get("refused") for r in member.routers)

    def _stale_state(self) -> Iterator[str]:
        traffic = self._network.traffic
        for part in self._network.partitions():
            inside = set(part)
            wanted = {g for host, g in traffic.memberships if traffic.is_member(host, g) and inside & {*host.routers}}
            for node in part:
                # Sets that list senders may rightly hold groups that have no members.
                sets = self._routers[node].kernel.sets.items()
                held = set().union(*(groups for s, groups in sets if not s.name.startswith(("sent", "noticed"))))
                if stale := held - wanted:
                    yield f"{node.name} still holds state for {min(stale)}, which has no members"
