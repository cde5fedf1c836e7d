"""Loop-free distance-vector routing between routers, after Babel (RFC 8966).

For each destination a router remembers the best (sequence number, cost) that it has ever announced: its
floor. It takes a route only from a neighbour that is strictly below that floor, so it can never choose
one that leads back through itself. When the cheapest route fails that test, it asks the destination for
a new sequence number, which lifts every floor.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.wire.addresses import dotted
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import UNREACHABLE, RouteRow, Routes, SeqRequest, SeqRow

REFRESH = 60.0
FORGET_AFTER = 180.0
# Updates are spaced by the size of the table, so that a large network batches them and a small one hardly waits.
GAP_PER_DESTINATION = 0.0001
UNSPACED_UP_TO = 16
ROWS_PER_MESSAGE = 80

_Row = TypeVar("_Row")


def batches(rows: Sequence[_Row], size: int = ROWS_PER_MESSAGE) -> Iterator[tuple[_Row, ...]]:
    for start in range(0, len(rows), size):
        yield tuple(rows[start : start + size])


@dataclass(slots=True)
class Destination:
    # What each neighbour announces: its sequence number and its own cost.
    offers: dict[Neighbor, tuple[int, int]] = field(default_factory=dict)
    via: Neighbor | None = None
    seq: int = 0
    cost: int = UNREACHABLE
    floor_seq: int = 0
    floor_cost: int = UNREACHABLE
    wanted_seq: int = 0
    asked: tuple[Neighbor, int] | None = None
    lost_at: float = 0.0

    def is_feasible(self, seq: int, cost: int) -> bool:
        return seq > self.floor_seq or (seq == self.floor_seq and cost < self.floor_cost)

    def seq_to_make_feasible(self, cost: int) -> int:
        return min(self.floor_seq + (cost >= self.floor_cost), MAX_U32)


class Changes(NamedTuple):
    gained: list[int]
    lost: list[int]
    # Whether any cost rose, which is how a router sees a failure.
    worse: bool


class Routing:
    def __init__(self, context: Context, neighbors: Neighbors) -> None:
        self._context = context
        self._neighbors = neighbors
        self._seq = 0
        self._destinations: dict[int, Destination] = {}
        self.reachable = {context.id}
        # Counts changes of cost or next hop.
        self.version = 0
        self._to_select: set[int] = set()
        self._to_announce: set[int] = set()
        self._next_announcement = context.clock.now
        self._announce_timer = context.timer(self._announce)
        self._refresh_timer = context.timer(self._refresh)
        self._refresh_timer.within(REFRESH * context.rng.uniform(0.5, 1))

    def cost(self, router: int) -> int:
        if router == self._context.id:
            return 0
        destination = self._destinations.get(router)
        return destination.cost if destination else UNREACHABLE

    def next_hop(self, router: int) -> Neighbor | None:
        destination = self._destinations.get(router)
        return destination.via if destination else None

    def nearest(self, routers: Iterable[int]) -> int | None:
        """The cheapest of these to reach; ties go to the earlier."""
        return min((router for router in routers if router in self.reachable), key=self.cost, default=None)

    def is_seeking(self, router: int) -> bool:
        """Whether a route is on offer, and waits only for a new sequence number."""
        destination = self._destinations.get(router)
        return bool(destination and destination.asked) and not self.is_condemned(router)

    def is_condemned(self, router: int) -> bool:
        """Whether its death has been announced, and it has not answered."""
        destination = self._destinations.get(router)
        return destination is not None and destination.floor_cost == 0

    def knows(self, router: int) -> bool:
        return router == self._context.id or router in self._destinations

    def newest_seq(self, router: int) -> int:
        destination = self._destinations.get(router)
        return destination.floor_seq if destination else 0

    @property
    def pseudo_diameter(self) -> int:
        return max(map(self.cost, self.reachable))

    @property
    def busy(self) -> bool:
        return bool(self._to_select or self._to_announce)

    def neighbor_up(self, neighbor: Neighbor) -> None:
        self._send_routes([neighbor], self.reachable)

    def neighbor_down(self, neighbor: Neighbor) -> None:
        for router, destination in self._destinations.items():
            if destination.offers.pop(neighbor, None):
                self._to_select.add(router)

    def costs_changed(self) -> None:
        self._to_select.update(self._destinations)

    def receive_routes(self, neighbor: Neighbor, message: Routes) -> None:
        me, link_cost = self._context.id, neighbor.cost
        for router, seq, cost, via in message.routes:
            if router == me:
                continue
            destination = self._destinations.get(router)
            # A route through us is of no use to us.
            if via == me or cost + link_cost >= UNREACHABLE:
                if destination and destination.offers.pop(neighbor, None):
                    self._to_select.add(router)
            elif destination := destination or self._admit(router):
                destination.offers[neighbor] = seq, cost
                if cost + link_cost <= destination.cost or destination.via is neighbor or destination.asked:
                    self._to_select.add(router)

    def receive_requests(self, message: SeqRequest) -> None:
        for router, seq in message.requests:
            if router == self._context.id:
                self._raise_seq(seq)
            elif (destination := self._destinations.get(router)) and seq > destination.wanted_seq:
                destination.wanted_seq = seq
                self._to_select.add(router)

    def condemn(self, router: int, seq: int) -> bool:
        """Gives up every route to a router up to this number. If it lives, it answers with a higher one.

        Returns whether this was news.
        """
        if router == self._context.id:
            return self._raise_seq(min(seq + 1, MAX_U32))
        destination = self._destinations.get(router)
        if destination is None or not destination.is_feasible(seq, 0):
            return False
        destination.floor_seq, destination.floor_cost = seq, 0
        self._to_select.add(router)
        return True

    def settle(self) -> Changes | None:
        """Selects routes again where something was heard; None if nothing was."""
        if not self._to_select:
            return None
        gained, lost, worse = [], [], False
        requests: dict[Neighbor, list[SeqRow]] = {}
        for router in self._to_select:
            destination = self._destinations[router]
            via, seq, cost = destination.via, destination.seq, destination.cost
            request = self._select(destination)
            if request and request != destination.asked:
                requests.setdefault(request[0], []).append(SeqRow(router, request[1]))
            destination.asked = request
            if destination.via is not via or destination.cost != cost:
                self.version += 1
                worse = worse or destination.cost > cost
                if via is None:
                    gained.append(router)
                elif destination.via is None:
                    lost.append(router)
                    destination.lost_at = self._context.clock.now
            elif destination.seq == seq:
                continue
            self._to_announce.add(router)
        self._to_select.clear()
        self.reachable.update(gained)
        self.reachable.difference_update(lost)
        for neighbor, rows in requests.items():
            for batch in batches(rows):
                self._neighbors.send(neighbor, SeqRequest(batch))
        self._announce()
        return Changes(gained, lost, worse)

    def _admit(self, router: int) -> Destination | None:
        if len(self._destinations) + 1 >= self._context.settings.limits.routers:
            self._context.over_limit("routers", f"no route to {dotted(router)}")
            return None
        return self._destinations.setdefault(router, Destination(lost_at=self._context.clock.now))

    def _select(self, destination: Destination) -> tuple[Neighbor, int] | None:
        """Takes the best feasible offer. Returns whom to ask for which sequence number, if anyone."""
        destination.via, destination.cost = None, UNREACHABLE
        offers = destination.offers
        ranked = sorted(offers, key=lambda n: (offers[n][1] + n.cost, n.precedence)) if offers else []
        for neighbor in ranked:
            seq, cost = offers[neighbor]
            if destination.is_feasible(seq, cost) and cost + neighbor.cost < UNREACHABLE:
                destination.via, destination.seq, destination.cost = neighbor, seq, cost + neighbor.cost
                if destination.is_feasible(seq, destination.cost):
                    destination.floor_seq, destination.floor_cost = seq, destination.cost
                break
        if not ranked:
            return None
        best = ranked[0]
        seq, cost = offers[best]
        needed = 0 if best is destination.via else destination.seq_to_make_feasible(cost)
        needed = max(needed, destination.wanted_seq)
        return (best, needed) if needed > seq else None

    def _raise_seq(self, seq: int) -> bool:
        """Jumps rather than counts, so that a restarted router catches up in one step."""
        if seq <= self._seq:
            return False
        self._seq = seq
        self._to_announce.add(self._context.id)
        self._announce_timer.by(self._next_announcement)
        return True

    def _announce(self) -> None:
        now = self._context.clock.now
        if not self._to_announce:
            return
        if now < self._next_announcement:
            self._announce_timer.by(self._next_announcement)
            return
        self._next_announcement = now + GAP_PER_DESTINATION * (len(self._destinations) - UNSPACED_UP_TO)
        self._send_routes(self._neighbors.up, self._to_announce)
        self._to_announce.clear()

    def _send_routes(self, neighbors: Sequence[Neighbor], routers: Iterable[int]) -> None:
        rows = []
        for router in routers:
            if router == self._context.id:
                rows.append(RouteRow(router, self._seq, 0, 0))
            elif route := self._destinations.get(router):
                rows.append(RouteRow(router, route.seq, route.cost, route.via.id if route.via else 0))
        for batch in batches(rows):
            self._neighbors.send_all(neighbors, Routes(batch))

    def _refresh(self) -> None:
        self._refresh_timer.within(REFRESH)
        long_ago = self._context.clock.now - FORGET_AFTER
        for router, destination in list(self._destinations.items()):
            if not destination.offers and not destination.via and destination.lost_at < long_ago:
                del self._destinations[router]
                self._to_select.discard(router)
            elif destination.asked:
                destination.asked = None
                self._to_select.add(router)
        self._send_routes(self._neighbors.up, self.reachable)
