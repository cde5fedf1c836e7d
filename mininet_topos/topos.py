"""Any Coretree topology as a Mininet `Topo`."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mininet.link import Intf
from mininet.topo import Topo

from coretree.tools.scenario.network import Delay, healthy
from coretree.tools.topology.load import DEFAULT_SEED, load_topology
from coretree.tools.topology.model import NetworkSegment, Node, Port, RouterNode, Topology
from coretree.wire.addresses import IPV4, IPV6
from mininet_topos.namespaces import ipv4_address
from mininet_topos.nodes import CoretreeRouter, LabNode, wait_for_routers
from mininet_topos.shaping import Shaper
from mininet_topos.workspace import Workspace


class BatchIntf(Intf):  # type: ignore[misc]
    """Leaves its setting up to the node's one `ip` batch, in place of several `ifconfig` runs."""

    ip: str | None

    def config(self, address: str = "", **params: Any) -> dict[str, Any]:
        if address:
            self.ip, self.prefixLen = address.split("/")
        return {}

    def updateIP(self) -> Any:
        """Mininet's own needs `ifconfig`, and would leave an interface that has only IPv6 with no address."""
        if ":" not in (self.ip or ""):
            self.ip = ipv4_address(self.node.pid, self.name)
        return self.ip


def bridge_port(port: Port) -> str:
    """The far end of a node's cable to a LAN."""
    return f"to-{port.node.key}"


def _node_setup(node: Node) -> list[str]:
    lines = [
        f"address add {prefix} {'broadcast +' if prefix.family is IPV4 else 'nodad'} dev {port.interface}"
        for port in node.ports
        for prefix in port.prefixes
    ]
    lines += [f"link set dev {port.interface} mtu {port.mtu} up" for port in node.ports]
    if isinstance(node, RouterNode):
        return [*lines, *(f"address add {prefix} dev lo" for prefix in node.loopbacks)]
    for metric, port in enumerate(node.ports):
        # IPv6 takes a metric of 0 for 1,024.
        way = f"dev {port.interface}" + (f" metric {1024 + metric}" if metric else "")
        lines += (f"route add default via {gateway.address} {way}" for gateway in port.segment.ports[0].prefixes)
    # IPv6 would pick any interface for a group.
    first = "route add multicast ff00::/8 dev eth0 table local metric 1"
    return [*lines, first] if node.ports[1:] and IPV6 in node.ports[0].families else lines


def _snooping(query_s: int) -> str:
    """Another network's switch, which queries, and passes only what is asked for. Its times are in hundredths."""
    interval = 100 * query_s
    return (
        f"mcast_snooping 1 mcast_querier 1 mcast_igmp_version 3 mcast_mld_version 2 mcast_query_interval {interval} "
        f"mcast_startup_query_interval 100 mcast_query_response_interval 50 mcast_membership_interval {3 * interval}"
    )


def _lan_setup(lan: NetworkSegment) -> list[str]:
    # A plain hub's behaviour: every router and host on it sees every group.
    options = _snooping(lan.routers[0].settings.igmp_query_s) if lan.is_outside else "mcast_snooping 0"
    bridge = f"link add name bridge0 up type bridge {options}"
    return [bridge, *(f"link set dev {bridge_port(port)} mtu {port.mtu} master bridge0 up" for port in lan.ports)]


class CoretreeTopo(Topo):  # type: ignore[misc]
    """`CoretreeTopo("example")`. A `Mininet` built from it has converged by the time it is returned."""

    def build(
        self,
        topology: str | Topology = "example",
        seed: int = DEFAULT_SEED,
        workspace: Workspace | None = None,
        notify: Callable[[str], None] = print,
        ip: str | None = None,
    ) -> None:
        """With a workspace, the caller starts the daemons."""
        self.topology = load_topology(topology, seed) if isinstance(topology, str) else topology
        for warning in self.topology.blueprint.warnings if isinstance(topology, str) else ():
            warnings.warn(warning, stacklevel=2)
        if ip is not None:
            self.topology.use_ip(str(ip))
        has_ipv6 = IPV6 in self.topology.families
        self._managed = workspace is not None
        self._notify = notify
        self._ready: dict[str, LabNode] = {}
        common = {"ip": None, "workspace": workspace, "on_ready": self._node_ready}
        for router in self.topology.routers:
            options = {"settings": router.settings, "autostart": not self._managed, **common}
            self.addHost(router.key, cls=CoretreeRouter, setup=_node_setup(router), ipv6=has_ipv6, **options)
        for host in self.topology.hosts:
            self.addHost(host.key, cls=LabNode, setup=_node_setup(host), ipv6=has_ipv6, **common)
        for lan in self.topology.lans:
            self.addHost(lan.key, cls=LabNode, setup=_lan_setup(lan), ipv6=has_ipv6 and lan.is_outside, **common)
            for port in lan.ports:
                self.addLink(port.node.key, lan.key, intf=BatchIntf, intfName2=bridge_port(port), **_end(port, 1))
        for one, other in (segment.ports for segment in self.topology.segments if segment.kind != "lan"):
            self.addLink(one.node.key, other.node.key, intf=BatchIntf, **_end(one, 1), **_end(other, 2))

    def _node_ready(self, node: LabNode) -> None:
        self._ready[node.name] = node
        if len(self._ready) == len(self.g.node):
            nodes, self._ready = self._ready, {}
            self._name_nodes(nodes)
            self._pids = {key: each.pid for key, each in nodes.items()}
            self._shaper = Shaper(node.workspace, self._notify)
            for port in (port for segment in self.topology.segments for port in segment.ports):
                if port.segment.quality.delay_ms:
                    self.set_delay(port, healthy(port).delay)
                elif mbps := port.segment.quality.bandwidth_mbps:
                    self._shaper.limit(self._pids[port.node.key], port.interface, mbps)
            if not self._managed:
                wait_for_routers(nodes.values())

    def set_delay(self, port: Port, delay: Delay) -> None:
        self._shaper.shape(self._pids[port.node.key], port.interface, delay, port.segment.quality.bandwidth_mbps)
        if port.segment.kind == "lan":
            self._shaper.shape(self._pids[port.segment.key], bridge_port(port), delay, 0)

    def _name_nodes(self, nodes: dict[str, LabNode]) -> None:
        first = next(iter(nodes.values()))
        hosts_file = first.workspace.directory / f"hosts-{first.pid}"
        hosts_file.write_text(_hosts_text(self.topology))
        hosts_file.chmod(0o644)
        for node in nodes.values():
            node.take_name(hosts_file)


def _hosts_text(topology: Topology) -> str:
    """The lab's names, and after them those of the machine's own that do not clash."""
    lines, names = list[str](), set[str]()
    for node in (*topology.routers, *topology.hosts):
        prefixes = node.loopbacks if isinstance(node, RouterNode) else node.ports[0].prefixes
        own = dict.fromkeys([node.key, *re.findall(r"^[A-Za-z][\w.-]*$", node.name, re.ASCII)])
        lines += (f"{prefix.address} {' '.join(own)}" for prefix in prefixes)
        names.update(map(str.lower, own))
    machines = Path("/etc/hosts").read_text(errors="replace") if Path("/etc/hosts").exists() else ""
    for words in (line.partition("#")[0].split() for line in machines.splitlines()):
        if kept := [name for name in words[1:] if name.lower() not in names]:
            lines.append(" ".join([words[0], *kept]))
    return "".join(f"{line}\n" for line in lines)


def _end(port: Port, side: int) -> dict[str, Any]:
    # What Mininet takes for the node's address. A router's link may have none.
    known_as = [*port.prefixes, *(port.node.loopbacks if isinstance(port.node, RouterNode) else ())][0]
    return {
        f"intfName{side}": port.interface,
        f"addr{side}": port.mac.hex(":"),
        f"params{side}": {"address": str(known_as)},
    }
