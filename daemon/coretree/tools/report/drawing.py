"""What the page draws, each thing with its index: routers and LANs, the edges between them, and hosts."""

from coretree.tools.topology.model import HostNode, NetworkSegment, Port, RouterNode, Topology


class Drawing:
    """An edge is a link, or one router's cable to a LAN. An index never changes, however the network grows."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.things: list[RouterNode | NetworkSegment] = []
        self.index_of: dict[object, int] = {}
        self.edges: list[list[Port]] = []
        self.edge_of: dict[Port, int] = {}
        self.hosts: list[HostNode] = []
        self.host_index: dict[str, int] = {}
        self.extend()

    @property
    def size(self) -> dict[str, int]:
        return {"nodes": len(self.things), "edges": len(self.edges), "hosts": len(self.hosts)}

    def extend(self) -> None:
        """Takes in what the topology has gained."""
        topology = self.topology
        things: list[RouterNode | NetworkSegment] = [*topology.routers, *topology.lans]
        for thing in (thing for thing in things if thing not in self.index_of):
            self.index_of[thing] = len(self.things)
            self.things.append(thing)
        for segment in topology.segments:
            ends = [port for port in segment.ports if isinstance(port.node, RouterNode) and port not in self.edge_of]
            if ends and segment.kind != "access":
                for ports in [ends] if segment.kind == "link" else [[port] for port in ends]:
                    self.edge_of |= dict.fromkeys(ports, len(self.edges))
                    self.edges.append(ports)
        for host in topology.hosts[len(self.hosts) :]:
            self.host_index[host.key] = len(self.hosts)
            self.hosts.append(host)

    def ends(self, ports: list[Port]) -> tuple[int, int]:
        return self.index_of[ports[0].node], self.index_of[ports[1].node if ports[1:] else ports[0].segment]

    def between(self, near: Port, far: Port) -> list[int]:
        """The edges from one router's port to another's: one, or two by way of a LAN."""
        return list(dict.fromkeys(self.edge_of[port] for port in (near, far) if port in self.edge_of))
