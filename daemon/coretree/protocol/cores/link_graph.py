"""The network as its routers report it. A LAN is a node of its own, so that it can fail as a whole or at one port."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coretree.protocol.routing.distance_vector import DRAIN_COST
from coretree.wire.addresses import Address, RouterId
from coretree.wire.messages import LinkRow

NO_ADDRESS = Address(0)


class Place(NamedTuple):
    """With no address, a router. With one, that router's port, or the LAN on which it is the lowest."""

    router: RouterId
    address: Address = NO_ADDRESS

    @property
    def is_router(self) -> bool:
        return not self.address


class Arc(NamedTuple):
    """One direction of a link, or of the cable between a router and a LAN."""

    # Both directions' together.
    cost: int
    to: Place
    # The port that it ends at, which for an arc to a LAN is the one that it starts from.
    port: Place
    # The same in both directions.
    link: tuple[Place, Place]


def _shunning_narrow(rows: Mapping[tuple[Place, Place], LinkRow], usual: int) -> dict[tuple[Place, Place], int]:
    """The costs, raised so that a port with less than the usual MTU is on no path that could do without it."""
    # A router that drains is shunned more.
    detour = sum(row.cost % DRAIN_COST for row in rows.values())
    return {ends: row.cost + detour * (row.mtu < usual) for ends, row in rows.items()}


class LinkGraph:
    def __init__(self, reports: Mapping[RouterId, Sequence[LinkRow]]) -> None:
        """Only a link that both ends report counts."""
        rows = {
            (Place(router, Address(row.address)), Place(row.neighbor, Address(row.neighbor_address))): row
            for router in sorted(reports)
            for row in reports[router]
        }
        self.rows = {(near, far): row for (near, far), row in rows.items() if (far, near) in rows}
        self.usual_mtu = sorted(row.mtu for row in self.rows.values())[len(self.rows) // 2] if self.rows else 0
        self._costs = _shunning_narrow(self.rows, self.usual_mtu)
        self.arcs: dict[Place, list[Arc]] = {Place(router): [] for router in sorted(reports)}
        on_wire: dict[Place, set[Place]] = {}
        for near, far in self.rows:
            on_wire.setdefault(near, {near}).add(far)
        for port, wire in on_wire.items():
            peers = sorted(wire - {port})
            if len(peers) > 1 and all(on_wire[peer] == wire for peer in peers):
                self._plug(port, min(wire), self._costs[port, peers[0]])
            else:
                self.arcs[Place(port.router)] += (self._arc(port, peer) for peer in peers)

    def _plug(self, port: Place, lan: Place, cost: int) -> None:
        router = Place(port.router)
        self.arcs[router].append(Arc(cost, lan, port, (port, port)))
        self.arcs.setdefault(lan, []).append(Arc(cost, router, port, (port, port)))

    def _arc(self, near: Place, far: Place) -> Arc:
        cost = self._costs[near, far] + self._costs[far, near]
        return Arc(cost, Place(far.router), far, (min(near, far), max(near, far)))
