"""Any Coretree topology as a Mininet `Topo`."""

import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from coretree.tools.scenario.network import PortState, healthy
from coretree.tools.topology.load import DEFAULT_SEED, load_topology
from coretree.tools.topology.model import NetworkSegment, Node, Port, RouterNode, Topology
from coretree.wire.addresses import IPV4, IPV6
from mininet_topos.namespaces import ipv4_address, set_sysctls
from mininet_topos.nodes import CoretreeRouter, LabNode, wait_for_routers
from mininet_topos.plain_mininet import Intf, Topo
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


class UnmanagedRouter(LabNode):
    """It forwards by whatever routes the user's daemon installs."""

    def configured(self) -> None:
        set_sysctls(self.pid, {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})


def bridge_port(port: Port) -> str:
    """The far end of a node's cable to a LAN."""
    return f"to-{port.node.key}"


def port_setup(port: Port) -> list[str]:
    lines = [
        f"address add {prefix} {'broadcast +' if prefix.family is IPV4 else 'nodad'} dev {port.interface}"
        for prefix in port.prefixes
    ]
    return [*lines, f"link set dev {port.interface} mtu {port.mtu} up"]


def bridge_port_setup(port: Port) -> str:
    return f"link set dev {bridge_port(port)} mtu {port.mtu} master bridge0 up"


def _gateway(segment: NetworkSegment) -> Port:
    """Its first router that runs Coretree, or else its first."""
    managed = (port for port in segment.ports if isinstance(port.node, RouterNode) and not port.node.unmanaged)
    return next(managed, segment.ports[0])


def node_setup(node: Node) -> list[str]:
    lines = [line for port in node.ports for line in port_setup(port)]
    if isinstance(node, RouterNode):
        return [*lines, *(f"address add {prefix} dev lo" for prefix in node.loopbacks)]
    for metric, port in enumerate(node.ports):
        # IPv6 takes a metric of 0 for 1,024.
        way = f"dev {port.interface}" + (f" metric {1024 + metric}" if metric else "")
        lines += (f"route add default via {gateway.address} {way}" for gateway in _gateway(port.segment).prefixes)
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
    return [bridge, *map(bridge_port_setup, lan.ports)]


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
        self._workspace = workspace
        self._notify = notify
        self._ready: dict[str, LabNode] = {}
        for node in (*self.topology.routers, *self.topology.hosts):
            self.addHost(node.key, setup=node_setup(node), on_ready=self._node_ready, **self.node_options(node))
        for lan in self.topology.lans:
            self.addHost(lan.key, setup=_lan_setup(lan), on_ready=self._node_ready, **self.node_options(lan))
            for port in lan.ports:
                self.addLink(**link_options(port))
        for segment in (segment for segment in self.topology.segments if segment.kind != "lan"):
            self.addLink(**link_options(*segment.ports))

    def node_options(self, node: Node | NetworkSegment) -> dict[str, Any]:
        needs_ipv6 = IPV6 in self.topology.families and (isinstance(node, Node) or node.is_outside)
        options = {"cls": LabNode, "ip": None, "workspace": self._workspace, "ipv6": needs_ipv6}
        if not isinstance(node, RouterNode):
            return options
        if node.unmanaged:
            return options | {"cls": UnmanagedRouter}
        return options | {"cls": CoretreeRouter, "settings": node.settings, "autostart": self._workspace is None}

    def _node_ready(self, node: LabNode) -> None:
        self._ready[node.name] = node
        if len(self._ready) == len(self.g.node):
            nodes, self._ready = list(self._ready.values()), {}
            self._pids: dict[str, int] = {}
            self._hosts_file = node.workspace.directory / f"hosts-{node.pid}"
            self.name_nodes(nodes)
            self._shaper = Shaper(node.workspace, self._notify)
            for port in (port for segment in self.topology.segments for port in segment.ports):
                self.shape(port, PortState(port.cost, mtu=port.mtu), healthy(port))
            if self._workspace is None:
                wait_for_routers(nodes)

    def shape(self, port: Port, old: PortState, new: PortState) -> None:
        """Gives it the delay and the bandwidth of its new state."""
        ends = [(port.node.key, port.interface)]
        ends += [(port.segment.key, bridge_port(port))] if port.segment.kind == "lan" else []
        for node, interface in ends:
            if old.delay != new.delay:
                self._shaper.delay(self._pids[node], interface, new.delay)
            self._shaper.limit(self._pids[node], interface, new.mbps, new.mtu)

    def name_nodes(self, new: Iterable[LabNode]) -> None:
        """Gives the new ones their names, and every node the names of the whole topology."""
        self._hosts_file.touch()
        self._hosts_file.chmod(0o644)
        # In place, since nodes have it mounted, and never empty, since their programs may be reading it.
        with self._hosts_file.open("r+") as file:
            file.write(_hosts_text(self.topology))
            file.truncate()
        for node in new:
            self._pids[node.name] = node.pid
            node.take_name(self._hosts_file)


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


def link_options(port: Port, far: Port | None = None) -> dict[str, Any]:
    """For Mininet's `addLink`. A port on a LAN has no far end but the bridge."""
    other = (
        {"node2": far.node.key, **_end(far, 2)} if far else {"node2": port.segment.key, "intfName2": bridge_port(port)}
    )
    return {"node1": port.node.key, "intf": BatchIntf, **_end(port, 1), **other}


def _end(port: Port, side: int) -> dict[str, Any]:
    # What Mininet takes for the node's address. A router's link may have none.
    known_as = [*port.prefixes, *(port.node.loopbacks if isinstance(port.node, RouterNode) else ())][0]
    return {
        f"intfName{side}": port.interface,
        f"addr{side}": port.mac.hex(":"),
        f"params{side}": {"address": str(known_as)},
    }
