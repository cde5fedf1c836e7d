"""Gives a blueprint its names, interfaces, addresses and daemon settings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coretree.config.edge import EdgeKeys
from coretree.config.modes import ModeFinder, choose_mode
from coretree.config.reader import parse_settings, service_class
from coretree.errors import InputError
from coretree.inputs import toml
from coretree.inputs.toml import Section
from coretree.inputs.words import folded
from coretree.protocol.common.settings import BEST_EFFORT, InterfaceSettings, Settings
from coretree.tools.topology.allocator import Allocator, automatic_host_name, free_ids
from coretree.tools.topology.blueprint import Blueprint, HostSpec, check_size
from coretree.tools.topology.model import HostNode, NetworkSegment, Node, RouterNode, Topology
from coretree.wire.addresses import Prefix, RouterId

ASSIGNED_KEYS = ("name", "router_id", "control_socket", "interface")

Overrides = Sequence[tuple[Section, Path]]


class _Builder:
    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._allocator = Allocator()
        self.classes: dict[NetworkSegment, str] = {}
        self.boundaries: dict[NetworkSegment, tuple[Prefix, ...]] = {}
        self.edges: dict[NetworkSegment, EdgeKeys] = {}
        ids, key = free_ids({spec.id for spec in blueprint.routers}), self._allocator.key
        self.routers = {
            spec.name: RouterNode(
                spec.name, key(spec.name), [], spec.id or next(ids), spec.position, unmanaged=spec.unmanaged
            )
            for spec in blueprint.routers
        }

    def build(self) -> Topology:
        blueprint, allocator = self._blueprint, self._allocator
        for link in blueprint.links:
            one, other = self.routers[link.one], self.routers[link.other]
            segment = self._keep(allocator.link(one, other, "link", link.quality))
            self.boundaries[segment] = link.boundary
            self._plug(one, segment, other.key, link.cost, link.mtu)
            self._plug(other, segment, one.key, link.cost_back or link.cost, link.mtu_back or link.mtu)
        lans = {}
        for lan in blueprint.lans:
            segment = lans[lan.name] = self._keep(allocator.segment(lan.name, allocator.key(lan.name), "lan"), lan.edge)
            self.classes[segment], self.boundaries[segment] = lan.service_class, lan.boundary
            for name in lan.routers:
                self._plug(self.routers[name], segment, segment.key, lan.cost, lan.mtu)
        hosts = [self._host(spec, lans) for spec in (*self._automatic_hosts(), *blueprint.hosts)]
        routers = list(self.routers.values())
        return Topology(blueprint, routers, hosts, list(self.edges))

    def _automatic_hosts(self) -> list[HostSpec]:
        blueprint = self._blueprint
        taken = {folded(spec.name) for specs in (blueprint.routers, blueprint.lans, blueprint.hosts) for spec in specs}
        with_own_host = {place for host in blueprint.hosts if ("upstream", True) not in host.edge for place in host.on}
        hosts = []
        for spec in blueprint.routers if blueprint.auto_hosts else ():
            name = automatic_host_name(self.routers[spec.name], lambda name: folded(name) in taken)
            taken.add(folded(name))
            if spec.name not in with_own_host:
                hosts.append(HostSpec(name, [spec.name], spec.service_class))
        return hosts

    def _host(self, spec: HostSpec, lans: dict[str, NetworkSegment]) -> HostNode:
        host = HostNode(spec.name, self._allocator.key(spec.name))
        for place in spec.on:
            if place in lans:
                self._plug(host, lans[place], "", 1, lans[place].ports[0].mtu)
                continue
            router = self.routers[place]
            segment = self._keep(self._allocator.link(router, host, "access"), spec.edge)
            self.classes[segment], self.boundaries[segment] = spec.service_class, spec.boundary
            self._plug(router, segment, host.key, 1, spec.mtu)
            self._plug(host, segment, "", 1, spec.mtu)
        return host

    def _keep(self, segment: NetworkSegment, edge: EdgeKeys = ()) -> NetworkSegment:
        segment.is_outside = ("upstream", True) in edge
        self.edges[segment] = edge
        return segment

    def _plug(self, node: Node, segment: NetworkSegment, toward: str, cost: int, mtu: int) -> None:
        try:
            port = self._allocator.port(node, segment, toward, cost, mtu)
        except ValueError as error:
            raise InputError(f"{self._blueprint.name}: {error}") from None
        node.ports.append(port)
        segment.ports.append(port)


def wire_up(blueprint: Blueprint) -> Topology:
    """With no daemon settings yet."""
    return _Builder(blueprint).build()


def lay_out(blueprint: Blueprint, overrides: Overrides = (), find_mode: ModeFinder = choose_mode) -> Topology:
    """Daemon settings apply in this order: the blueprint's, the overrides, and each router's own."""
    if not blueprint.routers:
        raise InputError(f"{blueprint.name}: the network has no routers")
    check_size(blueprint.name, len(blueprint.routers), len(blueprint.links), len(blueprint.hosts) + len(blueprint.lans))
    builder = _Builder(blueprint)
    topology = builder.build()

    def identify(name: Any) -> RouterId:
        return topology.router(toml.text(name)).id

    def layered(base: Settings, section: Section | None, directory: Path) -> Settings:
        if section is None:
            return base
        for key in ASSIGNED_KEYS:
            if key in section:
                section.fail(key, "the lab sets this for each router: remove it")
        if "peer" in section:
            section.fail("peer", "a lab's routers meet over its links: write a [[link]] instead")
        return parse_settings(section, directory, base, identify, find_mode)

    shared = layered(Settings(), blueprint.daemon, blueprint.directory)
    for section, directory in overrides:
        shared = layered(shared, section, directory)
    topology.defaults = shared
    for spec, router in zip(blueprint.routers, topology.routers, strict=True):
        settings = layered(shared, spec.daemon, blueprint.directory)
        interfaces = []
        for port in router.ports:
            try:
                wanted = service_class(settings.service_classes)(builder.classes.get(port.segment, BEST_EFFORT))
            except ValueError as error:
                raise InputError(f"{blueprint.name}: service_class on {port.segment.name}: {error}") from None
            link = port.segment
            keys: dict[str, Any] = dict(builder.edges[link], boundary=builder.boundaries[link], **link.host_keys)
            keys["capacity_mbps"] = link.quality.bandwidth_mbps
            interfaces.append(InterfaceSettings(port.interface, port.cost, wanted, **keys))
        router.configure(replace(settings, name=router.name, router_id=router.id, interfaces=tuple(interfaces)))
    return topology
