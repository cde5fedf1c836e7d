"""A network ready to build: every node has a safe name, and every port an interface name and an address."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from coretree.config.modes import ModeChoice
from coretree.errors import InputError
from coretree.inputs.words import folded, suggestion
from coretree.protocol.common.settings import QOS_MODE, GroupRange, InterfaceSettings, Settings
from coretree.tools.topology.blueprint import DEFAULT_MTU, Blueprint, Quality
from coretree.wire.addresses import (
    IPV4,
    IPV6,
    MULTICAST,
    NO_ROUTER,
    Address,
    Family,
    Group,
    Prefix,
    RouterId,
    Source,
    dotted,
)

# By the values of --ip.
FAMILIES = {"4": (IPV4,), "dual": (IPV4, IPV6), "6": (IPV6,)}
# RFC 8200, 5.
LEAST_IPV6_MTU = 1280

SegmentKind = Literal["link", "access", "lan"]


@dataclass(eq=False)
class Node:
    name: str
    # The name as a shell, an interface and Mininet's prompt can take it.
    key: str
    ports: list["Port"] = field(default_factory=list, repr=False)

    def port_on(self, interface: str | None) -> "Port | None":
        return next((port for port in self.ports if port.interface == interface), None)


@dataclass(eq=False)
class RouterNode(Node):
    id: RouterId = NO_ROUTER
    position: tuple[float, float] | None = None
    settings: Settings = field(default_factory=Settings, repr=False)
    families: tuple[Family, ...] = (IPV4,)
    # Wired and numbered like the others, but left to the user's own daemon.
    unmanaged: bool = False

    def configure(self, settings: Settings) -> None:
        self.settings = settings

    def require_managed(self) -> "RouterNode":
        """Raises ValueError."""
        if self.unmanaged:
            raise ValueError(f"{self.name} is unmanaged: the lab runs no Coretree on it")
        return self

    @property
    def loopbacks(self) -> list[Prefix]:
        """Its id, which in IPv6 is spelt as fd00::10:255:0:5."""
        addresses = {IPV4: Address(self.id), IPV6: Address.parse("fd00::" + dotted(self.id).replace(".", ":"))}
        return [Prefix(addresses[family], family.bits) for family in self.families]


@dataclass(eq=False)
class HostNode(Node):
    @cached_property
    def port(self) -> "Port":
        return self.ports[0]

    @property
    def routers(self) -> list[RouterNode]:
        return self.port.segment.routers

    @property
    def managed_routers(self) -> list[RouterNode]:
        return [router for router in self.routers if not router.unmanaged]

    @property
    def is_outside(self) -> bool:
        return self.port.segment.is_outside

    def by_port(self, port: "Port") -> "HostNode":
        """As it is to a program that chooses that interface."""
        return self if port is self.port else replace(self, ports=[port])

    def source_for(self, group: Group) -> Source:
        return Source(self.port.prefix(group.family).address)


@dataclass(eq=False)
class Port:
    node: Node
    segment: "NetworkSegment" = field(repr=False)
    interface: str
    # Its other addresses follow from this one, whether or not IPv4 is in use.
    address: Prefix
    cost: int
    mtu: int = DEFAULT_MTU
    families: tuple[Family, ...] = (IPV4,)

    def prefix(self, family: Family) -> Prefix:
        """10.1.3.2/24 goes with fd00:1:3::2/64."""
        return self.address if family is IPV4 else self._ipv6

    @property
    def prefixes(self) -> list[Prefix]:
        """Those in use. A link between two routers needs none for IPv6."""
        return [self.prefix(family) for family in self.families if family is IPV4 or self.segment.kind != "link"]

    def speaks_from(self, family: Family) -> Address | None:
        if family not in self.families:
            return None
        return self.address.address if family is IPV4 else self._link_local

    @cached_property
    def _ipv6(self) -> Prefix:
        return Prefix(Address.parse("fd00:{1}:{2}::{3}".format(*self.address.address.packed)), 64)

    @cached_property
    def _link_local(self) -> Address:
        """As Linux makes it from the MAC (RFC 4291, appendix A)."""
        identifier = bytes([self.mac[0] ^ 0x02]) + self.mac[1:3] + b"\xff\xfe" + self.mac[3:]
        return Address.from_bytes(b"\xfe\x80" + bytes(6) + identifier)

    @cached_property
    def mac(self) -> bytes:
        return b"\x02\x00" + self.address.address.packed

    @cached_property
    def peers(self) -> list["Port"]:
        """Only once the network is laid out."""
        return [port for port in self.segment.ports if port is not self]

    @property
    def far_end(self) -> "Node | NetworkSegment":
        """Its LAN, or the node at the other end of its link."""
        return self.segment if self.segment.kind == "lan" else self.peers[0].node


@dataclass(eq=False)
class NetworkSegment:
    """A link between two routers, a host's link to its router, or a shared LAN."""

    name: str
    key: str
    kind: SegmentKind
    quality: Quality = field(default_factory=Quality)
    ports: list[Port] = field(default_factory=list, repr=False)
    # Another network's: its routers are borders, and no neighbours of each other.
    is_outside: bool = False
    # The first address of its /24.
    subnet: int = 0
    _slowest_set_ms: float = 0

    @property
    def routers(self) -> list[RouterNode]:
        return [port.node for port in self.ports if isinstance(port.node, RouterNode)]

    @property
    def host_keys(self) -> dict[str, Any]:
        """What its routers' interfaces say of who else is on it."""
        hosts_only, has_hosts = len(self.routers) == 1, len(self.routers) < len(self.ports)
        return {"hosts_only": hosts_only, "has_hosts": None if has_hosts == hosts_only else has_hosts}

    @property
    def edge(self) -> InterfaceSettings:
        """How its routers serve its hosts, which they all do alike."""
        router, interface = self.routers[0], self.ports[0].interface
        return router.settings.interface(interface) or InterfaceSettings(interface)

    @property
    def slowest_ms(self) -> float:
        """The longest that a packet has been able to take across it."""
        return max(self.quality.delay_ms + self.quality.jitter_ms, self._slowest_set_ms)

    @property
    def ports_crossed(self) -> int:
        """How many ports' delays and queues a packet meets on its way across."""
        return 2 if self.kind == "lan" else 1

    def allow_for_delay(self, ms: float) -> None:
        """One of its ports has been given this one."""
        self._slowest_set_ms = max(self._slowest_set_ms, ms * self.ports_crossed)


@dataclass
class Addition:
    """What a topology is to gain. Its old nodes and LANs do not list the new ports until it has."""

    routers: list[RouterNode] = field(default_factory=list)
    hosts: list[HostNode] = field(default_factory=list)
    segments: list[NetworkSegment] = field(default_factory=list)
    ports: list[Port] = field(default_factory=list)
    # For the routers' new ports.
    interfaces: dict[Port, InterfaceSettings] = field(default_factory=dict)

    @property
    def nodes(self) -> list[Node]:
        return [*self.routers, *self.hosts]

    @property
    def managed(self) -> list[RouterNode]:
        return [router for router in self.routers if not router.unmanaged]

    @property
    def touched_routers(self) -> list[RouterNode]:
        """Those that are new, have a new port, or share a LAN with one."""
        return list(dict.fromkeys([*self.routers, *(r for port in self.ports for r in port.segment.routers)]))


@dataclass
class Topology:
    blueprint: Blueprint
    routers: list[RouterNode]
    hosts: list[HostNode]
    segments: list[NetworkSegment]
    families: tuple[Family, ...] = (IPV4,)
    # The settings of a router that has none of its own.
    defaults: Settings = field(default_factory=Settings, repr=False)

    @property
    def name(self) -> str:
        return self.blueprint.name

    @property
    def geographic(self) -> bool:
        return self.blueprint.geographic

    @property
    def lans(self) -> list[NetworkSegment]:
        return [segment for segment in self.segments if segment.kind == "lan"]

    @property
    def named(self) -> list[Node | NetworkSegment]:
        return [*self.routers, *self.hosts, *self.lans]

    @property
    def managed(self) -> list[RouterNode]:
        """The routers that run Coretree."""
        return [router for router in self.routers if not router.unmanaged]

    @property
    def served_hosts(self) -> list[HostNode]:
        """Those that have such a router."""
        return [host for host in self.hosts if host.managed_routers]

    @cached_property
    def outsides(self) -> list[NetworkSegment]:
        return [segment for segment in self.segments if segment.is_outside]

    @property
    def longest_delay(self) -> float:
        """A generous guess, in seconds, at the time that a packet takes across the network."""
        delays = sorted((segment.slowest_ms for segment in self.segments), reverse=True)
        return sum(delays[: min(len(self.routers) - 1, 30)]) / 1000

    def is_scoped(self, group: Group) -> bool:
        """Whether a boundary anywhere stops it."""
        return any(how.bars(group) for router in self.routers for how in router.settings.interfaces)

    @cached_property
    def _by_name(self) -> dict[str, Node | NetworkSegment]:
        things = self.named
        return {**{folded(thing.key): thing for thing in things}, **{folded(thing.name): thing for thing in things}}

    @cached_property
    def by_id(self) -> dict[str, RouterNode]:
        return {dotted(router.id): router for router in self.routers}

    def take(self, addition: Addition) -> None:
        for port in addition.ports:
            for owner in (port.node, port.segment):
                if port not in owner.ports:
                    owner.ports.append(port)
            for each in port.segment.ports:
                vars(each).pop("peers", None)
        self.routers += addition.routers
        self.hosts += addition.hosts
        self.segments += addition.segments
        for cached in ("_by_name", "by_id", "names_by_id"):
            vars(self).pop(cached, None)
        for router in addition.touched_routers:
            added = (how for port, how in addition.interfaces.items() if port.node is router)
            pairs = zip((*router.settings.interfaces, *added), router.ports, strict=True)
            interfaces = tuple(replace(how, **port.segment.host_keys) for how, port in pairs)
            router.configure(replace(router.settings, interfaces=interfaces))

    def copy(self) -> "Topology":
        """One that can grow while this one stays as it is."""
        routers = {router: replace(router, ports=[]) for router in self.routers}
        hosts = {host: replace(host, ports=[]) for host in self.hosts}
        segments = {segment: replace(segment, ports=[]) for segment in self.segments}
        nodes: dict[Node, Node] = dict([*routers.items(), *hosts.items()])
        ports = {p: replace(p, node=nodes[p.node], segment=segments[p.segment]) for s in segments for p in s.ports}
        for node, copied_node in nodes.items():
            copied_node.ports += (ports[port] for port in node.ports)
        for segment, copied_segment in segments.items():
            copied_segment.ports += (ports[port] for port in segment.ports)
        return replace(self, routers=[*routers.values()], hosts=[*hosts.values()], segments=[*segments.values()])

    @property
    def has_rates(self) -> bool:
        return any(router.settings.has_rates for router in self.routers)

    def use_mode(self, mode: ModeChoice) -> None:
        """For every group, whatever the settings said. Only mode qos keeps the ranges' rates."""
        for router in self.routers:
            rates = {MULTICAST[family]: 0 for family in self.families}
            if mode.name == QOS_MODE and router.settings.has_rates:
                rates |= {each.prefix: each.rate_kbps for each in router.settings.groups}
            ranges = tuple(GroupRange(prefix, *mode, rate) for prefix, rate in rates.items())
            router.configure(replace(router.settings, groups=ranges))

    def use_ip(self, choice: str) -> None:
        """One of `FAMILIES`. Raises InputError."""
        if choice not in FAMILIES:
            raise InputError(f"ip: {choice!r} should be one of {', '.join(map(repr, FAMILIES))}")
        self.families = FAMILIES[choice]
        for router in self.routers:
            router.families = self.families
        for port in (port for segment in self.segments for port in segment.ports):
            port.families = self.families
            if IPV6 in self.families and port.mtu < LEAST_IPV6_MTU:
                raise InputError(
                    f"{self.name}: the link {port.segment.name} has an MTU of {port.mtu}, and IPv6 needs "
                    f"{LEAST_IPV6_MTU}: raise it, or use --ip 4"
                )

    def parse_group(self, text: str) -> Group:
        """Raises ValueError."""
        group = Group.parse_routable(text)
        if group.family not in self.families:
            flags = f"--ip dual or --ip {4 if group.family is IPV4 else 6}"
            raise ValueError(f"{text} is an {group.family} group, and this network has no {group.family}: use {flags}")
        return group

    def is_source_specific(self, group: Group) -> bool:
        return any(router.settings.is_source_specific(group) for router in self.routers)

    @cached_property
    def names_by_id(self) -> dict[str, str]:
        return {router_id: router.name for router_id, router in self.by_id.items()}

    @property
    def router_ports(self) -> list[Port]:
        """Those that may lead to another router."""
        ports = (port for router in self.routers for port in router.ports)
        return [port for port in ports if port.segment.kind != "access" and not port.segment.is_outside]

    def word_for(self, thing: Node | NetworkSegment) -> str:
        """What a command can call it. A router's key may be another's name, as with `A-1` and `A1`."""
        return dotted(thing.id) if isinstance(thing, RouterNode) and self.find(thing.key) is not thing else thing.key

    def has(self, name: str) -> bool:
        return folded(name) in self._by_name or name in self.by_id

    def find(self, name: str, what: str = "name", kind: type = object) -> Node | NetworkSegment:
        """Raises ValueError, with a suggestion of that kind."""
        found = self._by_name.get(folded(name)) or self.by_id.get(name)
        if found is None:
            known = dict.fromkeys(thing.name for thing in self._by_name.values() if isinstance(thing, kind))
            raise ValueError(f"unknown {what} {name!r}.{suggestion(name, known)}")
        return found

    def router(self, name: str) -> RouterNode:
        found = self.find(name, "router", RouterNode)
        if not isinstance(found, RouterNode):
            raise ValueError(f"{name!r} is not a router")
        return found

    def host(self, name: str) -> HostNode:
        """A router's name stands for its first host."""
        found = self.find(name, "host", HostNode)
        ports = (
            found.ports if isinstance(found, NetworkSegment) else [p for own in found.ports for p in own.segment.ports]
        )
        for node in (found, *(port.node for port in ports)):
            if isinstance(node, HostNode):
                return node
        raise ValueError(f"{name!r} is not a host, and has none")

    def ports_between(self, one: str, other: str) -> list[Port]:
        """The ports of `one` on its links to `other`. For a LAN, the node's port on it."""
        first, second = self.find(one), self.find(other)
        node, far = (second, first) if isinstance(first, NetworkSegment) else (first, second)
        ports = [port for port in node.ports if port.far_end is far] if isinstance(node, Node) else []
        if not ports:
            beside = [port.far_end if isinstance(node, Node) else port.node for port in node.ports]
            names = ", ".join(dict.fromkeys(thing.name for thing in beside)) or "nothing"
            raise ValueError(f"no link joins {first.name} and {second.name}: {node.name} is linked to {names}")
        return ports
