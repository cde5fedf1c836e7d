"""New routers, hosts and links for a network that is laid out. Every mistake is a ValueError.

Each function only plans an addition, and leaves the topology as it is.
"""

from dataclasses import replace

from coretree.config.reader import service_class
from coretree.protocol.common.settings import InterfaceSettings
from coretree.tools.topology.allocator import Allocator, automatic_host_name, free_ids
from coretree.tools.topology.blueprint import DEFAULT_MTU, MAX_HOSTS, MAX_LINKS, MAX_ROUTERS
from coretree.tools.topology.model import Addition, HostNode, NetworkSegment, Node, RouterNode, Topology
from coretree.tools.topology.shared_settings import declared_by_all, for_router


class _Planner:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        names = (name for thing in topology.named for name in (thing.name, thing.key))
        self._allocator = Allocator(names, topology.segments)
        self.addition = Addition()

    def router(self, name: str, unmanaged: bool) -> None:
        topology = self._topology
        _check_room(len(topology.routers), MAX_ROUTERS, "routers")
        router_id = next(free_ids({router.id for router in topology.routers}))
        router = RouterNode(name, self._key(name), id=router_id, families=topology.families, unmanaged=unmanaged)
        router.configure(for_router(declared_by_all(topology), router))
        self.addition.routers.append(router)
        if topology.blueprint.auto_hosts:
            self.host(automatic_host_name(router, topology.has), router)

    def host(self, name: str, place: RouterNode | NetworkSegment) -> None:
        _check_room(len(self._topology.hosts), MAX_ROUTERS + MAX_HOSTS, "hosts")
        host = HostNode(name, self._key(name))
        self.addition.hosts.append(host)
        if isinstance(place, NetworkSegment):
            self._plug(host, place, "", 1, place.ports[0].mtu)
        else:
            self._link(place, host, 1)

    def connect(self, router: RouterNode, other: RouterNode | NetworkSegment, cost: int | None) -> None:
        if isinstance(other, RouterNode):
            _check_room(sum(segment.kind == "link" for segment in self._topology.segments), MAX_LINKS, "links")
            self._link(router, other, cost or 1)
            return
        if router in other.routers:
            raise ValueError(f"{router.name} is on {other.name} already")
        service_class(router.settings.service_classes)(other.edge.service_class)
        self._plug(router, other, other.key, cost or other.ports[0].cost, other.ports[0].mtu, other.edge)

    def _key(self, name: str) -> str:
        if self._topology.has(name):
            raise ValueError(f"the name {name!r} is in use: choose another")
        return self._allocator.key(name)

    def _link(self, router: RouterNode, other: Node, cost: int) -> None:
        to_router = isinstance(other, RouterNode)
        segment = self._allocator.link(router, other, "link" if to_router else "access")
        self.addition.segments.append(segment)
        self._plug(router, segment, other.key, cost)
        self._plug(other, segment, router.key if to_router else "", cost)

    def _plug(
        self,
        node: Node,
        segment: NetworkSegment,
        toward: str,
        cost: int,
        mtu: int = DEFAULT_MTU,
        edge: InterfaceSettings | None = None,
    ) -> None:
        addition, port = self.addition, self._allocator.port(node, segment, toward, cost, mtu)
        port.families = self._topology.families
        addition.ports.append(port)
        if isinstance(node, RouterNode):
            addition.interfaces[port] = replace(edge or InterfaceSettings(""), name=port.interface, cost=cost)
        for owner in (node, segment):
            if owner in (*addition.nodes, *addition.segments):
                owner.ports.append(port)


def _check_room(count: int, limit: int, what: str) -> None:
    if count >= limit:
        raise ValueError(f"the network has {count} {what}, which is the limit")


def new_router(topology: Topology, name: str, unmanaged: bool = False) -> Addition:
    """With its host, and no other link."""
    planner = _Planner(topology)
    planner.router(name, unmanaged)
    return planner.addition


def new_host(topology: Topology, name: str, place: Node | NetworkSegment) -> Addition:
    if not isinstance(place, RouterNode | NetworkSegment):
        raise ValueError(f"{place.name} is a host: a host goes on a router or a LAN")
    planner = _Planner(topology)
    planner.host(name, place)
    return planner.addition


def new_link(
    topology: Topology, one: Node | NetworkSegment, other: Node | NetworkSegment, cost: int | None
) -> Addition:
    """With no cost, it costs 1, or what its LAN does."""
    if one is other:
        raise ValueError(f"{one.name} cannot be linked to itself")
    router, far = (one, other) if isinstance(one, RouterNode) else (other, one)
    if not isinstance(router, RouterNode) or not isinstance(far, RouterNode | NetworkSegment):
        raise ValueError("a new link joins two routers, or a router and a LAN; `add host` gives a host its link")
    planner = _Planner(topology)
    planner.connect(router, far, cost)
    return planner.addition
