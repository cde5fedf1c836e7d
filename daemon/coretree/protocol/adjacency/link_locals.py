"""Tells neighbours this router's IPv6 link-local addresses, which packets over IPv4 do not show."""

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.wire.addresses import IPV6
from coretree.wire.messages import LinkLocal


class LinkLocals:
    def __init__(self, neighbors: Neighbors) -> None:
        self._neighbors = neighbors
        self._told: dict[Neighbor, int] = {}
        # Counts changes to the addresses at either end of any link.
        self.version = 0

    def review(self, is_ipv6_in_use: bool) -> None:
        before, self._told = self._told, {}
        for neighbor in self._neighbors.up:
            if is_ipv6_in_use or neighbor.family is IPV6:
                device = neighbor.interface.device
                address = self._told[neighbor] = device.address_in(IPV6) or 0
                if address != before.get(neighbor, 0):
                    self._neighbors.send(neighbor, LinkLocal(address, device.port_id))
                    self.version += 1

    def receive(self, neighbor: Neighbor, message: LinkLocal) -> None:
        neighbor.learn_link_local(message)
        self.version += 1
