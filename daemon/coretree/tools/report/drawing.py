"""What the page draws, each thing with its index: routers and then LANs, and the edges between them."""

from coretree.tools.topology.model import NetworkSegment, Port, RouterNode, Topology


class Drawing:
    """An edge is a link, or one router's cable to a LAN."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.things: list[RouterNode | NetworkSegment] = [*topology.routers, *topology.lans]
        self.index_of: dict[object, int] = {thing: index for index, thing in enumerate(self.things)}
        self.edges: list[list[Port]] = []
        for segment in topology.segments:
            if segment.kind == "link":
                self.edges.append(segment.ports)
            elif segment.kind == "lan":
                self.edges += [[port] for port in segment.ports if isinstance(port.node, RouterNode)]
        self.edge_of = {port: index for index, ports in enumerate(self.edges) for port in ports}

    def ends(self, ports: list[Port]) -> tuple[int, int]:
        return self.index_of[ports[0].node], self.index_of[ports[1].node if ports[1:] else ports[0].segment]
