"""Where the routers' tables lead one group's packets."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from coretree.tools.report.drawing import Drawing
from coretree.tools.report.moment import Moment
from coretree.tools.scenario.flows import host_at
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.trace import Hop, walk
from coretree.tools.topology.model import HostNode, NetworkSegment, Port, RouterNode
from coretree.wire.addresses import Source


class GroupTraffic:
    def __init__(self, network: Network, drawing: Drawing, moment: Moment, group: str) -> None:
        self._network = network
        self._drawing = drawing
        self._moment = moment
        self._group = group
        self.senders: set[RouterNode] = set()
        # Each tree that packets are on, with the pairs of routers that they pass between, and the edges of each.
        self.on_trees: dict[str, dict[frozenset[RouterNode], list[int]]] = defaultdict(dict)
        self._edges: set[int] = set()
        self._sending = {drawing.host_index[host.key] for host, each in moment.host_use.sending if each == group}
        self._fed: set[int] = set()
        for router, state in moment.states.items():
            for _, source, interface, ttl in (row for row in state["senders"] if row[0] == group):
                self._follow(router, source, router.port_on(interface), ttl)

    def as_json(self) -> dict[str, list[int]]:
        senders = {self._drawing.index_of[router] for router in self.senders}
        found = {"senders": senders, "sending": self._sending, "flow": self._edges, "fed": self._fed}
        return {key: sorted(indexes) for key, indexes in found.items()}

    def crosses(self, edge: int) -> bool:
        return edge in self._edges

    def _lookup(self, router: RouterNode) -> Any:
        state = self._moment.states.get(router)
        return state and state["groups"].get(self._group, {"trees": state["other"], "members": []})

    def _follow(self, router: RouterNode, source: str, entry: Port | None, ttl: int) -> None:
        host = entry and host_at(entry, Source.parse(source))
        sending = self._drawing.host_index.get(host.key) if host else None
        if entry and not self._takes_in(router, entry, sending):
            return
        self.senders.add(router)
        self._edges.update(self._cable(entry) if entry else ())
        self._sending.update(() if sending is None else [sending])
        narrow = self._too_narrow(source)
        # The router's own programs have no port, and any of its ports will do to start from.
        for hop in walk(self._network, self._lookup, entry or router.ports[0]) if router.ports else ():
            if self._gets_as_far_as(hop, ttl, narrow):
                passed = self.on_trees[hop.tree]
                if hop.previous:
                    passed[frozenset((hop.router, hop.previous.router))] = self._link_to(hop)
                self._edges.update(self._crossed(hop))
                if len(hop.path()) < ttl:
                    self._deliver(hop.router, narrow)

    def _takes_in(self, router: RouterNode, entry: Port, host: int | None) -> bool:
        """A router remembers a sender for a while after its link has failed, or another border has taken over."""
        if entry.segment.is_outside and entry.interface not in self._lookup(router).get("upstream", ()):
            return False
        return not (any(map(self._moment.is_broken, self._cable(entry))) or self._moment.is_cut_off(host))

    def _deliver(self, router: RouterNode, narrow: set[NetworkSegment]) -> None:
        served = (self._lookup(router) or {}).get("members", ())
        for port in (port for port in router.ports if port.interface in served and port.segment not in narrow):
            self._edges.update(self._cable(port))
            self._fed.update(self._hosts_on(port))

    def _cable(self, port: Port) -> list[int]:
        return self._drawing.between(port, port)

    def _hosts_on(self, port: Port) -> Iterator[int]:
        hosts = (self._drawing.host_index.get(peer.node.key) for peer in port.peers if isinstance(peer.node, HostNode))
        return (host for host in hosts if host is not None and not self._moment.is_cut_off(host))

    def _crossed(self, hop: Hop) -> list[int]:
        return [edge for link in hop.bypass for edge in self._drawing.between(*link)] or self._link_to(hop)

    def _link_to(self, hop: Hop) -> list[int]:
        came_from = (port for port in hop.entry.peers if hop.previous and port.node is hop.previous.router)
        return [edge for port in came_from for edge in self._drawing.between(port, hop.entry)]

    def _too_narrow(self, source: str) -> set[NetworkSegment]:
        return {
            port.segment
            for router, state in self._moment.states.items()
            for row in state["too_big"]
            for port in router.ports
            if row == [self._group, source, port.interface]
        }

    def _gets_as_far_as(self, hop: Hop, ttl: int, narrow: set[NetworkSegment]) -> bool:
        path = hop.path()
        if len(path) > ttl or any(each.entry.segment in narrow for each in path[1:]):
            return False
        return not any(self._moment.is_broken(edge) for each in path for edge in self._crossed(each))
