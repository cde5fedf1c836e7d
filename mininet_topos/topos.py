"""Any Coretree topology as a Mininet `Topo`."""

from collections.abc import Callable
from typing import Any

from mininet.link import Intf
from mininet.topo import Topo

from coretree.errors import CoretreeError
from coretree.tools.topology.load import DEFAULT_SEED, load_topology
from coretree.tools.topology.model import NetworkSegment, Node, Port, RouterNode, Topology
from coretree.wire.addresses import IPV4, IPV6
from mininet_topos.namespaces import run_batch
from mininet_topos.nodes import CoretreeRouter, LabNode, wait_for_routers
from mininet_topos.workspace import Workspace


class BatchIntf(Intf):  # type: ignore[misc]
    """Leaves its setting up to the node's one `ip` batch, in place of several `ifconfig` runs."""

    def config(self, address: str = "", **params: Any) -> dict[str, Any]:
        if address:
            self.ip, self.prefixLen = address.split("/")
        return {}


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
    gateways = node.ports[0].segment.ports[0].prefixes
    return [*lines, *(f"route add default via {each.address} dev {node.ports[0].interface}" for each in gateways)]


def _lan_setup(lan: NetworkSegment) -> list[str]:
    # A plain hub's behaviour: every router and host on it sees every group.
    bridge = "link add name bridge0 up type bridge mcast_snooping 0"
    return [bridge, *(f"link set dev {bridge_port(port)} master bridge0 up" for port in lan.ports)]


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
            self.addHost(lan.key, cls=LabNode, setup=_lan_setup(lan), **common)
            for port in lan.ports:
                self.addLink(port.node.key, lan.key, intf=BatchIntf, intfName2=bridge_port(port), **_end(port, 1))
        for one, other in (segment.ports for segment in self.topology.segments if segment.kind != "lan"):
            self.addLink(one.node.key, other.node.key, intf=BatchIntf, **_end(one, 1), **_end(other, 2))

    def _node_ready(self, node: LabNode) -> None:
        self._ready[node.name] = node
        if len(self._ready) == len(self.g.node):
            nodes, self._ready = self._ready, {}
            self._shape_links(nodes)
            if not self._managed:
                wait_for_routers(nodes.values())

    def _shape_links(self, nodes: dict[str, LabNode]) -> None:
        missing: set[str] = set()
        for segment in self.topology.segments:
            delay, rate = segment.quality.delay_ms, segment.quality.bandwidth_mbps
            for port in segment.ports:
                place = "root handle 1:"
                for kind, setting, queue in (
                    ("delay", delay, f"netem delay {delay:f}ms limit 100000"),
                    ("bandwidth", rate, f"tbf rate {rate:f}mbit burst {max(rate * 1250, 3200):.0f} latency 50ms"),
                ):
                    if not setting or kind in missing:
                        continue
                    try:
                        run_batch(nodes[port.node.key].pid, "tc", [f"qdisc add dev {port.interface} {place} {queue}"])
                        place = "parent 1: handle 2:"
                    except CoretreeError:
                        missing.add(kind)
                        self._notify(f"This kernel has no {queue.split()[0]}: links run without their {kind}.")


def _end(port: Port, side: int) -> dict[str, Any]:
    # What Mininet takes for the node's address. A router's link may have none.
    known_as = [*port.prefixes, *(port.node.loopbacks if isinstance(port.node, RouterNode) else ())][0]
    return {
        f"intfName{side}": port.interface,
        f"addr{side}": port.mac.hex(":"),
        f"params{side}": {"address": str(known_as)},
    }
