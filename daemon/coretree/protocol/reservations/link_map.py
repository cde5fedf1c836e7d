"""The network's links as their routers report them: how long each takes, what it can carry, and who has how much."""

from collections.abc import Mapping
from typing import NamedTuple

from coretree.protocol.cores.link_graph import Place
from coretree.wire.addresses import Address, Group, RouterId
from coretree.wire.messages import Room

# In kbit/s, by the port that sends it.
Load = Mapping[Place, int]


class Crossing(NamedTuple):
    """One direction of a link."""

    out: Place
    into: Place


class Uplink(NamedTuple):
    """A link as a branch of a tree would use it."""

    child: Place
    parent: Place
    up_us: int
    down_us: int

    @property
    def upward(self) -> Crossing:
        return Crossing(self.child, self.parent)

    @property
    def downward(self) -> Crossing:
        return Crossing(self.parent, self.child)


class LinkMap:
    def __init__(self, reports: Mapping[RouterId, Room]) -> None:
        """Only a link that both ends report counts."""
        delays: dict[tuple[Place, Place], int] = {}
        # Of the ports that have a limit.
        self.capacity: dict[Place, int] = {}
        # By the digest of each group.
        self.promised: dict[Place, dict[int, int]] = {}
        for router, report in reports.items():
            for link in report.links:
                port = Place(router, Address(link.address))
                delays[port, Place(link.neighbor, Address(link.neighbor_address))] = link.delay_us
                self.capacity |= {port: link.capacity_kbps} if link.capacity_kbps else {}
            for promise in report.promises:
                self.promised.setdefault(Place(router, Address(promise.address)), {})[promise.owner] = promise.kbps
        self.draining = {router for router, report in reports.items() if report.drains}
        # For each router, the links by which others could be its children.
        self.below: dict[RouterId, list[Uplink]] = {router: [] for router in reports}
        for (parent, child), down_us in sorted(delays.items()):
            if (child, parent) in delays:
                self.below[parent.router].append(Uplink(child, parent, delays[child, parent], down_us))

    @property
    def is_connected(self) -> bool:
        reached = [next(iter(self.below))]
        seen = set(reached)
        for router in reached:
            new = {link.child.router for link in self.below[router]} - seen
            seen |= new
            reached += new
        return len(seen) == len(self.below)

    def has_the_shape_of(self, other: "LinkMap") -> bool:
        """Whether the two differ only in their room."""
        return (self.below, self.draining) == (other.below, other.draining)

    def promise(self, port: Place, group: Group) -> int:
        return self.promised.get(port, {}).get(group.digest, 0)

    def has_promised(self, group: Group, load: Load) -> bool:
        return all(self.promise(port, group) >= needed for port, needed in load.items())
