"""Unicast reconvergence against babeld and bird, all with hellos every 200 ms, read from the kernels' tables."""

import contextlib
import random
from argparse import Namespace
from pathlib import Path

import networkx

from benchmarks import foreign_routers
from benchmarks.common import pid_of, report
from coretree.tools.scenario.driver import Driver
from coretree.tools.topology.load import load_topology
from mininet_topos.namespaces import set_sysctls
from mininet_topos.network import LabNetwork

LIMIT = 60
CONTENDERS = {"Coretree": None, "babeld": foreign_routers.babeld, "bird2 Babel": foreign_routers.bird_babel}


def _all_shortest(network: LabNetwork, costs: dict[str, dict[str, int]]) -> bool:
    """Whether each router's next hop toward each other lies on a shortest path."""
    for name, to in costs.items():
        router = network.topology.router(name)
        rows = map(str.split, Path(f"/proc/{pid_of(network, name)}/net/route").read_text().splitlines()[1:])
        ports = {port.interface: port for port in router.ports}
        exits = {int.from_bytes(bytes.fromhex(row[1])[::-1]): ports.get(row[0]) for row in reversed(list(rows))}
        for other in to.keys() - {name}:
            port = exits.get(network.topology.router(other).id)
            if not port or port.cost + costs.get(port.peers[0].node.name, {}).get(other, -port.cost) != to[other]:
                return False
    return True


def _time_to_converge(network: LabNetwork, without_router: str = "", without_link: str = "") -> float:
    graph = networkx.Graph()
    for segment in network.topology.segments:
        ends = [port.node.name for port in segment.ports]
        if segment.kind == "link" and without_router not in ends and segment.name != without_link:
            graph.add_edge(*ends, weight=segment.ports[0].cost)
    costs, start = dict(networkx.all_pairs_dijkstra_path_length(graph)), network.now
    while not _all_shortest(network, costs):
        if network.now > start + LIMIT:
            return float("inf")
        network.wait(0.01)
    return (network.now - start) * 1000


def run(options: Namespace) -> None:
    for name, launch in CONTENDERS.items():
        topology = load_topology("example")
        network = foreign_routers.network_of(topology, launch)
        with contextlib.closing(network):
            network.build()
            for router in topology.routers if launch else ():
                # Babel speaks over IPv6 link-local addresses.
                keys = (
                    f"ipv6/conf/{port.interface}/{key}"
                    for port in router.ports
                    for key in ("accept_dad", "disable_ipv6")
                )
                set_sysctls(pid_of(network, router.name), dict.fromkeys(keys, 0))
            network.start_daemons()
            deaths: list[float] = []
            cuts: list[float] = []
            for _ in range(options.runs):
                for times, fault, lost in ((deaths, "partition E", ("E", "")), (cuts, "down C E", ("", "C-E"))):
                    _time_to_converge(network)
                    network.wait(3.5 + random.uniform(0, 0.2))
                    Driver(network).do(fault)
                    times.append(_time_to_converge(network, *lost))
                    Driver(network).do("heal")
            report(f"{name}: all routes shortest again after E dies silently", deaths, "ms")
            report(f"{name}: all routes shortest again after C-E loses carrier", cuts, "ms")
