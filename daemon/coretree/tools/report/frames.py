"""One moment of the network, as the page draws it. Routers and edges go by their index in the drawing."""

from collections import Counter
from typing import Any

from coretree.tools.report.drawing import Drawing
from coretree.tools.scenario.network import Network
from coretree.tools.scenario.trace import onward, walk
from coretree.tools.topology.model import HostNode, Port, RouterNode


def _fault(network: Network, ports: list[Port]) -> str | None:
    conditions = {network.ports[port].condition for port in ports}
    return next((worst for worst in ("down", "cut", "lossy") if worst in conditions), None)


def _router(network: Network, router: RouterNode, state: Any) -> dict[str, Any]:
    if state is None:
        return {"dead": network.daemons[router] if network.daemons[router] != "running" else "not answering"}
    places = [(rank, pd) for rank, (other, pd) in enumerate(state["ranking"], 1) if other == state["id"]]
    problems = [problem["text"] for problem in state.get("problems", ())]
    rank, pd = places[0] if places else (None, None)
    return {"rank": rank, "pd": pd, "core": state["id"] in state["cores"], "problems": problems}


def _entry(states: dict[RouterNode, Any], sender: HostNode) -> Port | None:
    served = (p for p in sender.port.peers if isinstance(p.node, RouterNode) and states[p.node])
    return next((p for p in served if isinstance(p.node, RouterNode) and p.interface in states[p.node]["serves"]), None)


def _group(network: Network, drawing: Drawing, states: dict[RouterNode, Any], group: str) -> dict[str, Any]:
    documents = {
        router: document
        for router, state in states.items()
        if state
        for document in state["groups"]
        if document["group"] == group
    }
    edges: set[int] = set()
    red: set[int] = set()
    for router, document in documents.items():
        in_use = {tree["tree"] for tree in states[router]["trees"] if tree["state"] in ("in use", "cut off")}
        for tree in (tree for tree in document["trees"] if tree["tree"] in in_use):
            joined = {"out": [out for out in tree["out"] if out["joined"]]}
            (red if tree["tree"].startswith("red/") else edges).update(
                drawing.edge_of[port] for pair in onward(network, router, joined) for port in pair
            )
    flow: set[int] = set()
    senders = [s.sender for s in list(network.traffic.streams) if s.running and str(s.group) == group]
    entries = [entry for sender in senders if (entry := _entry(states, sender))]
    for hop in (hop for entry in entries for hop in walk(network, documents.get, entry)):
        if hop.previous:
            ends = (port for port in hop.entry.segment.ports if port.node in (hop.router, hop.previous.router))
            flow.update(drawing.edge_of[port] for port in ends)
    index = {router: number for number, router in enumerate(network.topology.routers)}
    informed = [document for document in documents.values() if document["members"]] or list(documents.values())
    cores = Counter(tuple(document["cores"]) for document in informed).most_common(1)
    return {
        "mode": informed[0]["mode"] if informed else "",
        "cores": [network.name_of(core) for core in cores[0][0]] if cores else [],
        "members": [index[router] for router, document in documents.items() if document["members"]],
        "senders": sorted({number for router, number in index.items() for entry in entries if entry.node is router}),
        "tree": sorted(edges),
        "red": sorted(red),
        "flow": sorted(flow),
    }


def capture_frame(network: Network, drawing: Drawing, groups: list[str]) -> tuple[dict[str, Any], set[str]]:
    """The frame, and the groups that routers say have members."""
    states = {router: network.ask(router, "state", ",".join(groups)) for router in network.topology.routers}
    backbone = set()
    for router, state in states.items():
        for tree in state["trees"] if state else ():
            if tree["trunk"] and tree["state"] in ("in use", "cut off"):
                parent = {"out": [{"id": tree["parent"], "interface": tree["interface"]}]}
                backbone |= {drawing.edge_of[port] for pair in onward(network, router, parent) for port in pair}
    frame = {
        "routers": [_router(network, router, state) for router, state in states.items()],
        "faults": {index: fault for index, ports in enumerate(drawing.edges) if (fault := _fault(network, ports))},
        "backbone": sorted(backbone),
        "groups": {group: _group(network, drawing, states, group) for group in groups},
    }
    return frame, {group for state in states.values() if state for group in state["joined"]}
