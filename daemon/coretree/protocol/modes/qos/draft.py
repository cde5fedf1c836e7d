"""One core's tree as it is drawn up, path by path, over links that have room (the DCSP paper, III.B, step 2).

A sender's packets go up every branch between it and the core. They go down any other branch that leads to a member. So
a branch needs room upward for the senders behind it, and if a member is behind it, room downward for all the others.
"""

import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from coretree.protocol.cores.link_graph import Place
from coretree.protocol.reservations.link_map import Crossing, LinkMap, Load, Uplink
from coretree.wire.addresses import RouterId
from coretree.wire.messages import HopRow, MemberRow

# Crossing a router that drains counts for more than any delay.
DRAIN_US = 1 << 50
WORK_PER_LINK = 40

Path = list[Uplink]


class Need(NamedTuple):
    sends_kbps: int = 0
    receives: bool = False


class _Search(NamedTuple):
    distance: dict[RouterId, int]
    uplinks: dict[RouterId, Uplink]


class TreeDraft:
    def __init__(self, links: LinkMap, room: Load, core: RouterId, barred: Container[Crossing] = ()) -> None:
        """`room` lacks the ports that have no limit. Nothing is reserved toward members on what is `barred`."""
        self._links = links
        self._room = room
        self._barred = barred
        self.core = core
        # Those that it serves.
        self.members: set[RouterId] = set()
        self.load = Counter[Place]()
        # Arithmetic steps, for the slices.
        self.work = 0
        self._uplinks: dict[RouterId, Uplink] = {}
        self._senders: Container[RouterId] = ()
        self._total_kbps = 0
        self._farthest_sender_us = 0
        # The rate of the senders at or behind each router, and the routers with a served member at or behind them.
        self._sent = Counter[RouterId]()
        self._served: set[RouterId] = set()
        # One search serves every router with the same need, until a path that it found no longer fits.
        self._searches: dict[Need, _Search] = {}

    @property
    def depth(self) -> int:
        return max((len(self._path(router, {})) for router in self._uplinks), default=0)

    def add_senders(self, senders: Mapping[RouterId, int], members: Container[RouterId]) -> bool:
        """False unless there is room for all. One that is a member too takes a path with room both ways, if it can."""
        self._senders, self._total_kbps = senders, sum(senders.values())
        for router, rate in senders.items():
            path = self._find(router, Need(rate, receives=True)) if router in members else None
            if path is None and (path := self._find(router, Need(rate))) is None:
                return False
            self._add(path, Need(rate))
            self._farthest_sender_us = max(self._farthest_sender_us, sum(link.up_us for link in path))
        return True

    def serve(self, members: Iterable[MemberRow]) -> None:
        """After the senders. Each that has a path with both room and a delay within its bound."""
        for member, bound_ms, _ in members:
            path = self._find(member, Need(receives=True))
            if path is not None and self._farthest_sender_us + sum(link.down_us for link in path) <= bound_ms * 1000:
                self._add(path, Need(receives=True))
                self.members.add(member)

    def unreserved_delay_us(self, router: RouterId) -> int:
        return sum(link.down_us for link in self._find(router, Need()) or ())

    def path_of(self, router: RouterId) -> tuple[HopRow, ...]:
        """After the senders and members. Any other router is put on the tree with no reservation."""
        if router != self.core and router not in self._uplinks:
            self._add(self._find(router, Need()) or [], Need())
        return tuple(map(self._hop, self._path(router, {})))

    def crossed_by(self, sender: RouterId) -> set[Crossing]:
        """Where its packets go under the reservation."""
        if sender not in self._senders:
            return set()
        up = self._path(sender, {})
        down = (link for router, link in self._uplinks.items() if router in self._served and link not in up)
        return {link.upward for link in up} | {link.downward for link in down}

    def _find(self, router: RouterId, need: Need) -> Path | None:
        """The quickest way to the core that has room, and that follows the tree from where it meets it."""
        for is_fresh in (False, True) if need in self._searches else (True,):
            if is_fresh:
                self._searches[need] = self._search(need)
            distance, uplinks = self._searches[need]
            if router in distance:
                path = self._path(router, uplinks)
                if self._length(path, need) == distance[router] and self._fits(path, need):
                    return path
            elif not need.sends_kbps:
                break  # members only use up room, so another search would not reach it either
        return None

    def _hop(self, link: Uplink) -> HopRow:
        sent, parent = self._sent[link.child.router], link.parent
        received = self._total_kbps - sent if link.child.router in self._served else 0
        return HopRow(link.child.address, parent.router, parent.address, sent, received)

    def _path(self, router: RouterId, beyond_the_tree: Mapping[RouterId, Uplink]) -> Path:
        path = []
        while router != self.core:
            path.append(link := self._uplinks.get(router) or beyond_the_tree[router])
            router = link.parent.router
        self.work += WORK_PER_LINK * len(path)
        return path

    def _length(self, path: Path, need: Need) -> int:
        return sum(self._weight(link, need) for link in path)

    def _weight(self, link: Uplink, need: Need) -> int:
        drains = link.parent.router in self._links.draining and link.parent.router != self.core
        return (link.up_us if need.sends_kbps else link.down_us) + DRAIN_US * drains

    def _more_load(self, path: Path, need: Need) -> Counter[Place]:
        more = Counter[Place]()
        for child, parent, _, _ in path:
            more[child] += need.sends_kbps
            if need.receives and child.router not in self._served:
                more[parent] += self._total_kbps - self._sent[child.router] - need.sends_kbps
        return +more

    def _has_room(self, port: Place, more_kbps: int) -> bool:
        return not more_kbps or self.load[port] + more_kbps <= self._room.get(port, math.inf)

    def _is_open(self, link: Uplink, up_kbps: int, down_kbps: int) -> bool:
        has_room = self._has_room(link.child, up_kbps) and self._has_room(link.parent, down_kbps)
        return has_room and not (down_kbps and link.downward in self._barred)

    def _fits(self, path: Path, need: Need) -> bool:
        return all(self._has_room(port, more) for port, more in self._more_load(path, need).items())

    def _add(self, path: Path, need: Need) -> None:
        self.load.update(self._more_load(path, need))
        for link in path:
            self._uplinks[link.child.router] = link
            self._sent[link.child.router] += need.sends_kbps
        self._served.update(link.child.router for link in path if need.receives)

    def _search(self, need: Need) -> _Search:
        """Dijkstra's, outward from all the routers of the tree that have room on their way to the core."""
        on_tree = {router: self._path(router, {}) for router in (self.core, *self._uplinks)}
        distance = {router: self._length(path, need) for router, path in on_tree.items() if self._fits(path, need)}
        down_kbps = self._total_kbps - need.sends_kbps if need.receives else 0
        uplinks: dict[RouterId, Uplink] = {}
        frontier = [(length, router) for router, length in distance.items()]
        heapify(frontier)
        while frontier:
            length, router = heappop(frontier)
            for link in self._links.below[router] if length == distance[router] else ():
                self.work += WORK_PER_LINK
                child, further = link.child.router, length + self._weight(link, need)
                is_better = child not in on_tree and further < distance.get(child, math.inf)
                if is_better and self._is_open(link, need.sends_kbps, down_kbps):
                    distance[child], uplinks[child] = further, link
                    heappush(frontier, (further, child))
        return _Search(distance, uplinks)
