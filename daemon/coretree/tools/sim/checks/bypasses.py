"""Which links the bypasses cross, and which links should have one."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import networkx

from coretree.tools.scenario.network import Network
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.addresses import dotted

MOST_HOPS = 64


def _rows(network: Network, router: RouterNode) -> list[Any]:
    return [row for row in network.ask(router, "bypasses") or () if row["state"] != "none"]


def _routers_of(row: Any) -> list[str]:
    return [row["from"], *row["through"], row["to"]]


def has_working_bypass(network: Network, near: Port, far_end: RouterNode, state: str) -> bool:
    """Whether the port's router has one in that state, which every router on it holds, over links that work."""
    assert isinstance(near.node, RouterNode)
    wanted = near.interface, dotted(far_end.id), state
    own = (row for row in _rows(network, near.node) if (row["protects"], row["to"], row["state"]) == wanted)
    return any(_works(network, row) for row in own)


def _works(network: Network, own: Any) -> bool:
    ids, working = _routers_of(own), {(one.node, one.interface, far.node) for one, far in network.working_links()}
    routers = [network.topology.by_id[each] for each in ids]
    ways_on = [own["interfaces"]]
    for router in routers[1:-1]:
        rows = [row for row in _rows(network, router) if not row["protects"]]
        ways_on.append(
            [row["interfaces"][1] for row in rows if _routers_of(row) == ids]
            + [row["interfaces"][0] for row in rows if _routers_of(row) == ids[::-1]]
        )
    return all(
        interfaces and all((router, name, onward) in working for name in interfaces)
        for (router, onward), interfaces in zip(pairwise(routers), ways_on, strict=True)
    )


def _has_a_way_round(network: Network, links: list[tuple[Port, Port]], near: Port, far: Port) -> bool:
    """One that begins and ends with links of its least MTU."""
    mtus = {link: min(network.ports[port].mtu for port in link) for link in links if {near, far}.isdisjoint(link)}
    for least in set(mtus.values()):
        graph = networkx.Graph()
        graph.add_node(near.node)
        for (one, other), mtu in mtus.items():
            if mtu == least or (mtu > least and {near.node, far.node}.isdisjoint((one.node, other.node))):
                graph.add_edge(one.node, other.node)
        if far.node in networkx.single_source_shortest_path_length(graph, near.node, MOST_HOPS):
            return True
    return False


def unprotected_links(network: Network, part: list[RouterNode], sample: Iterable[RouterNode]) -> Iterator[str]:
    """In a settled network."""
    links, is_on = network.working_links(), all(network.settings[router].bypass for router in part)
    for router in sample:
        if any(row["state"] == "in use" or not is_on for row in _rows(network, router)):
            yield f"{router.name} still has a bypass that it should have given up"
        for near, far in (link for link in links if is_on and link[0].node is router):
            assert isinstance(far.node, RouterNode)
            is_protected = has_working_bypass(network, near, far.node, "standing by")
            if not is_protected and _has_a_way_round(network, links, near, far):
                yield f"{router.name} has no bypass to {far.node.name} on {near.interface}, though there is a way round"
