"""One moment of the network, as the page draws it. Routers, hosts and edges go by their index in the drawing."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from coretree.protocol.views import GROUPS_IN_STATE
from coretree.tools.report.drawing import Drawing
from coretree.tools.scenario.flows import host_at
from coretree.tools.scenario.network import DaemonState, Network
from coretree.tools.scenario.trace import Hop, onward, walk
from coretree.tools.topology.model import HostNode, NetworkSegment, Port, RouterNode
from coretree.wire.addresses import Group, Source, dotted

MOST_RANKINGS = 6


@dataclass
class Moment:
    """All that a frame is made from."""

    # By each router's chronicle. A frozen one's is kept, since its rules are.
    states: dict[RouterNode, dict[str, Any]] = field(default_factory=dict)
    daemons: Mapping[RouterNode, DaemonState] = field(default_factory=dict)
    faults: Mapping[int, str] = field(default_factory=dict)
    # The groups of hosts on LANs, where no router knows who has joined.
    joined: Mapping[Port, set[str]] = field(default_factory=dict)


def faults_of(network: Network, drawing: Drawing) -> dict[int, str]:
    conditions = ({network.ports[port].condition for port in ports} for ports in drawing.edges)
    worst = (next((each for each in ("down", "cut", "lossy") if each in found), None) for found in conditions)
    return {index: fault for index, fault in enumerate(worst) if fault}


class Framer:
    def __init__(self, network: Network, drawing: Drawing, moment: Moment) -> None:
        self._network = network
        self._drawing = drawing
        self._moment = moment
        self._host_index = {host.key: index for index, host in enumerate(network.topology.hosts)}

    def frame(self) -> dict[str, Any]:
        groups = sorted({group for state in self._moment.states.values() for group in state["groups"]}, key=Group.parse)
        return {
            "routers": list(map(self._router, self._network.topology.routers)),
            "faults": self._moment.faults,
            "backbone": sorted(set(self._backbone())),
            "rankings": self._rankings(),
            "groups": {group: self._group(group) for group in groups[:GROUPS_IN_STATE]},
        }

    @property
    def _running(self) -> dict[RouterNode, dict[str, Any]]:
        moment = self._moment
        return {router: state for router, state in moment.states.items() if moment.daemons[router] == "running"}

    def _router(self, router: RouterNode) -> dict[str, Any]:
        daemon, state, own_id = self._moment.daemons[router], self._moment.states.get(router), dotted(router.id)
        if daemon != "running" or state is None:
            return {"dead": "starting" if daemon == "running" else daemon}
        places = [(rank, pd) for rank, (other, pd) in enumerate(state["ranking"], 1) if other == own_id]
        rank, pd = places[0] if places else (None, None)
        return {"rank": rank, "pd": pd, "core": own_id in state["cores"], "problems": state["problems"]}

    def _rankings(self) -> list[dict[str, Any]]:
        """One for each set of routers that reach each other, as its best-ranked has it."""
        sides: dict[frozenset[str], list[RouterNode]] = {}
        for router, state in self._running.items():
            sides.setdefault(frozenset([dotted(router.id), *(row[0] for row in state["routes"])]), []).append(router)
        by_id, index_of, rankings = self._network.topology.by_id, self._drawing.index_of, []
        for side in sorted(sides.values(), key=len, reverse=True)[:MOST_RANKINGS]:
            state = self._moment.states[min(side, key=lambda router: self._router(router)["rank"] or 1e9)]
            rows = [
                [index_of[by_id[each]], pd, each in state["cores"]] for each, pd in state["ranking"] if each in by_id
            ]
            rankings.append({"held_by": sorted(index_of[router] for router in side), "rows": rows})
        return rankings

    def _edges(self, router: RouterNode, hops: list[Any]) -> Iterator[int]:
        return (self._drawing.edge_of[port] for pair in onward(self._network, router, {"out": hops}) for port in pair)

    def _backbone(self) -> Iterator[int]:
        for router, state in self._running.items():
            for tree in (tree for tree in state["trees"] if tree["trunk"] and tree["state"] in ("in use", "cut off")):
                yield from self._edges(router, [{"id": tree["parent"], "interface": tree["interface"]}])

    def _group(self, group: str) -> dict[str, Any]:
        index_of, running = self._drawing.index_of, self._running
        documents = {router: state["groups"][group] for router, state in running.items() if group in state["groups"]}
        edges: dict[bool, set[int]] = {False: set(), True: set()}
        for router, document in documents.items():
            in_use = {tree["tree"] for tree in running[router]["trees"] if tree["state"] in ("in use", "cut off")}
            for tree in (tree for tree in document["trees"] if tree["tree"] in in_use):
                joined = [out for out in tree["out"] if out["joined"]]
                edges[tree["tree"].startswith("red/")].update(self._edges(router, joined))
        informed = [document for document in documents.values() if document["members"]] or list(documents.values())
        cores = Counter(tuple(document["cores"]) for document in informed).most_common(1)
        return {
            "mode": informed[0]["mode"] if informed else "",
            "cores": [self._network.name_of(core) for core in cores[0][0]] if cores else [],
            "members": sorted(index_of[router] for router, document in documents.items() if document["members"]),
            "listening": sorted(set(self._listeners(group, documents))),
            "tree": sorted(edges[False]),
            "red": sorted(edges[True]),
            **self._traffic(group),
        }

    def _listeners(self, group: str, documents: Mapping[RouterNode, Any]) -> Iterator[int]:
        for router, document in documents.items():
            for port in router.ports:
                if port.segment.kind == "access" and port.interface in document["members"]:
                    yield self._host_index[port.peers[0].node.key]
        yield from (self._host_index[port.node.key] for port, groups in self._moment.joined.items() if group in groups)

    def _traffic(self, group: str) -> dict[str, list[int]]:
        drawing, found = self._drawing, {key: set[int]() for key in ("senders", "sending", "flow", "fed")}

        def lookup(router: RouterNode) -> Any:
            state = self._moment.states.get(router)
            return state and state["groups"].get(group, {"trees": state["other"], "members": []})

        for router, state in self._moment.states.items():
            for _, source, interface, ttl in (row for row in state["senders"] if row[0] == group):
                found["senders"].add(drawing.index_of[router])
                # The router's own programs have no port, and any of its ports will do to start from.
                entry = router.port_on(interface)
                if host := entry and host_at(entry, Source.parse(source)):
                    found["sending"].add(self._host_index[host.key])
                if entry in drawing.edge_of:
                    found["flow"].add(drawing.edge_of[entry])
                hops = walk(self._network, lookup, entry or router.ports[0]) if router.ports else []
                narrow = self._too_narrow(group, source)
                for hop in (hop for hop in hops if self._gets_as_far_as(hop, ttl, narrow)):
                    found["flow"].update(self._crossed(hop))
                    served = lookup(hop.router)["members"] if lookup(hop.router) and len(hop.path()) < ttl else ()
                    for port in (
                        port for port in hop.router.ports if port.interface in served and port.segment not in narrow
                    ):
                        found["flow"].update([drawing.edge_of[port]] if port in drawing.edge_of else ())
                        found["fed"].update(self._hosts_on(port))
        return {key: sorted(indexes) for key, indexes in found.items()}

    def _hosts_on(self, port: Port) -> Iterator[int]:
        return (self._host_index[peer.node.key] for peer in port.peers if isinstance(peer.node, HostNode))

    def _crossed(self, hop: Hop) -> list[int]:
        ends = (hop.router, hop.previous.router) if hop.previous else ()
        return [self._drawing.edge_of[port] for port in hop.entry.segment.ports if port.node in ends]

    def _too_narrow(self, group: str, source: str) -> set[NetworkSegment]:
        reports = ((router, row) for router, state in self._moment.states.items() for row in state["too_big"])
        return {
            port.segment for router, row in reports for port in router.ports if row == [group, source, port.interface]
        }

    def _gets_as_far_as(self, hop: Hop, ttl: int, narrow: set[NetworkSegment]) -> bool:
        if any(each.entry.segment in narrow for each in hop.path()[1:]):
            return False
        faults = (self._moment.faults.get(edge) for each in hop.path() for edge in self._crossed(each))
        return len(hop.path()) <= ttl and not {"down", "cut"}.intersection(faults)
