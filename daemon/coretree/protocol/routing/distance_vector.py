"""Loop-free distance-vector routing between routers, after Babel (RFC 8966).

The table has a `Destination` for each router heard of. Messages only mark destinations; `select` then chooses their
routes, once for a whole batch of input. Routes also carry their delay, which has no part in the choice: the longest
is what the router's waits are derived from.

A lost neighbour sets off many rounds of updates, and a repair needs only those about its tree's root. So a router that
notices the loss holds back the rest for a moment. To the others, it is as if it had noticed that much later.
"""

import math
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, repeat

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.batches import batches
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.settings import MEASURED, Limits
from coretree.protocol.common.timers import Pacer
from coretree.protocol.routing.destination import Destination, shared_offer
from coretree.wire.addresses import NO_ROUTER, RouterId, dotted
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import UNREACHABLE, RouteRow, Routes, SeqRequest, SeqRow

REFRESH = 60.0
FORGET_AFTER = 180.0
# Updates are spaced by the size of the table, so that a large network batches them and a small one hardly waits.
GAP_PER_DESTINATION = 0.0001
UNSPACED_UP_TO = 16
# How many such gaps a round trip may meet.
GAPS_IN_A_ROUND_TRIP = 8
# A delay is announced again for its own sake only after this long, and if it has moved by this share.
REVIEW_DELAYS_AFTER, DELAY_TOLERANCE = 0.25, 0.25
# Or by this much, if bounds are held against it.
MEASURED_TOLERANCE_US = 250
# For how long news that no tree waits for is held back. A heartbeat may be waiting, so one beat is the most.
TREES_LEAD = 0.03
# Added to each route that a draining router offers, so that any other way is cheaper, as in RFC 6987.
DRAIN_COST = 10_000_000


@dataclass(slots=True)
class RoutesSelected(Event):
    gained: list[RouterId]
    lost: list[RouterId]
    # Whether any cost or next hop changed.
    changed: bool
    # Whether any cost rose, which is how a router sees a failure.
    worse: bool


@dataclass(slots=True)
class DelaysReviewed(Event):
    """The round trip to the farthest router may have changed."""


@lru_cache(maxsize=Limits.routers)
def _shared(router: RouterId) -> RouterId:
    """One object for all the tables of a simulation."""
    return router


class Routing:
    def __init__(self, context: Context, neighbors: Neighbors) -> None:
        self._context = context
        self._neighbors = neighbors
        self._seq = 0
        self._transit_cost = DRAIN_COST * context.settings.drain
        self._destinations: dict[RouterId, Destination] = {}
        self.reachable = {context.id}
        # Counts changes of cost or next hop.
        self.version = 0
        self._to_select: set[RouterId] = set()
        self._to_announce: set[RouterId] = set()
        # Those whose next change is to be held back, and those whose last change has been.
        self._to_hold_back: set[RouterId] = set()
        self._held_back: set[RouterId] = set()
        self._release_timer = context.timer(lambda: self._to_select.update(self._held_back))
        self._updates = Pacer(context.clock, self.update_gap, self._send_update)
        self._farthest_us = 0
        self._delays_timer = context.timer(self._review_delays)
        self._refresh_timer = context.timer(self._refresh)
        self._refresh_timer.within(REFRESH * context.rng.uniform(0.5, 1))

    def cost(self, router: RouterId) -> int:
        if router == self._context.id:
            return 0
        destination = self._destinations.get(router)
        return destination.cost if destination else UNREACHABLE

    def length(self, router: RouterId) -> int:
        """The cost of the route's links alone, without that of crossing routers that drain."""
        cost = self.cost(router)
        return cost if cost == UNREACHABLE else cost % DRAIN_COST

    def delay_ms(self, router: RouterId) -> float:
        """What a delay bound is held against: the route's length, or the time that it has been measured to take."""
        if self._context.settings.delay_metric == MEASURED and self.next_hop(router):
            return self._destinations[router].present_delay_us() / 1000
        return self.length(router)

    def next_hop(self, router: RouterId) -> Neighbor | None:
        destination = self._destinations.get(router)
        return destination.via if destination else None

    def way_to(self, router: RouterId) -> Neighbor | None:
        """The next hop, or else the one that awaits a sequence number. That may lead back through us."""
        destination = self._destinations.get(router)
        if destination is None or destination.is_retracted:
            return None
        return destination.via or (destination.request.neighbor if destination.request else None)

    def has_another_way(self, neighbor: Neighbor, router: RouterId) -> bool:
        """Whether the neighbour's route to that router is not through this one."""
        return router in self._destinations and neighbor in self._destinations[router].offers

    def update_gap(self) -> float:
        return self._gap_for_size + self._context.timing.update_delay

    def last_news_of(self, router: RouterId) -> float:
        return self._destinations[router].news_at if router in self._destinations else -math.inf

    def nearest(self, routers: Iterable[RouterId]) -> RouterId | None:
        """The cheapest of these to reach; ties go to the earlier."""
        return min((router for router in routers if router in self.reachable), key=self.cost, default=None)

    def is_mending(self, router: RouterId) -> bool:
        """Whether a route is on offer and lacks only a new sequence number, or news of it has yet to go out."""
        destination = self._destinations.get(router)
        awaits_seq = destination is not None and destination.request is not None and not destination.is_retracted
        return awaits_seq or router in self._held_back

    def knows(self, router: RouterId) -> bool:
        return router == self._context.id or router in self._destinations

    def newest_seq(self, router: RouterId) -> int:
        destination = self._destinations.get(router)
        return destination.fd_seq if destination else 0

    @property
    def pseudo_diameter(self) -> int:
        """The pseudo-diameter paper, II."""
        return max(map(self.cost, self.reachable))

    @property
    def settled(self) -> bool:
        return not (self._to_select or self._to_announce or self._held_back)

    def neighbor_up(self, neighbor: Neighbor) -> None:
        self._send_routes([neighbor], self.reachable)

    def neighbor_down(self, neighbor: Neighbor, awaited: Set[RouterId]) -> None:
        """News of the `awaited` routers, if there are any, goes ahead of the rest."""
        for router, destination in self._destinations.items():
            if destination.offers.pop(neighbor, None):
                can_wait = awaited and router not in awaited and router not in self._to_announce
                (self._to_hold_back if can_wait else self._to_select).add(router)

    def hurry(self, router: RouterId) -> None:
        """It is awaited after all."""
        if router in self._held_back or router in self._to_hold_back:
            self._to_select.add(router)

    def costs_changed(self) -> None:
        self._to_select.update(self._destinations)

    def settings_changed(self) -> None:
        before, self._transit_cost = self._transit_cost, DRAIN_COST * self._context.settings.drain
        if self._transit_cost != before:
            self._to_announce.update(self.reachable)
            self._announce()

    def delays_changed(self) -> None:
        self._delays_timer.within(REVIEW_DELAYS_AFTER + 2 * self._context.timing.scheduling_delay)

    def receive_routes(self, neighbor: Neighbor, message: Routes) -> None:
        me, link_cost = self._context.id, neighbor.cost
        # A 1.0.0 router sends no delays.
        for (router, seq, cost, via), delay_us in zip(
            message.routes, chain(message.delays_us, repeat(0)), strict=False
        ):
            if router == me:
                continue
            destination = self._destinations.get(router)
            # Split horizon (RFC 2453, 3.4.3), applied by the receiver so that one update serves all neighbours.
            if via == me or cost + link_cost >= UNREACHABLE:
                if destination and destination.offers.pop(neighbor, None):
                    self._to_select.add(router)
            elif destination := destination or self._admit(router):
                destination.offers[neighbor] = shared_offer(seq, cost, delay_us)
                if cost + link_cost <= destination.cost or destination.via is neighbor or destination.request:
                    self._to_select.add(router)

    def receive_requests(self, message: SeqRequest) -> None:
        for router, seq in message.requests:
            if router == self._context.id:
                self._raise_seq(seq)
            elif (destination := self._destinations.get(router)) and destination.want(seq):
                self._to_select.add(router)

    def retract(self, router: RouterId, seq: int) -> bool:
        """Gives up every route to a router up to this number. If it lives, it answers with a higher one.

        Returns whether this was news.
        """
        if router == self._context.id:
            return self._raise_seq(min(seq + 1, MAX_U32))
        news = router in self._destinations and self._destinations[router].retract(seq)
        if news:
            self._to_select.add(router)
        return news

    def select(self) -> None:
        if not (self._to_select or self._to_hold_back):
            return
        now, version = self._context.clock.now, self.version
        gained, lost, worse = [], [], False
        requests: dict[Neighbor, list[SeqRow]] = {}
        self._release(self._to_select & self._held_back)
        for router in self._to_select | self._to_hold_back:
            destination, is_due = self._destinations[router], router in self._to_select
            via, seq, cost = destination.via, destination.seq, destination.cost
            if (request := destination.select(now)) and is_due:
                requests.setdefault(request.neighbor, []).append(SeqRow(router, request.seq))
            if destination.via is not via or destination.cost != cost:
                self.version += 1
                worse = worse or destination.cost > cost
                if via is None:
                    gained.append(_shared(router))
                elif destination.via is None:
                    lost.append(router)
            has_news = destination.via is not via or (destination.seq, destination.cost) != (seq, cost)
            if is_due and has_news:
                self._to_announce.add(router)
            elif not is_due and (has_news or request):
                self._held_back.add(router)
                self._release_timer.within(min(TREES_LEAD, self._context.settings.beat_ms / 1000))
        self._to_select.clear()
        self._to_hold_back.clear()
        self.reachable.update(gained)
        self.reachable.difference_update(lost)
        for neighbor, rows in requests.items():
            for batch in batches(rows):
                self._neighbors.send(neighbor, SeqRequest(batch))
        self._announce()
        self.delays_changed()
        self._context.emit(RoutesSelected(gained, lost, self.version != version, worse))

    def _release(self, routers: set[RouterId]) -> None:
        """Their hold-downs count from now, and their requests have yet to be sent."""
        self._held_back -= routers
        self._to_announce |= routers
        for destination in map(self._destinations.__getitem__, routers):
            destination.start_over(self._context.clock.now)

    def _admit(self, router: RouterId) -> Destination | None:
        if len(self._destinations) + 1 >= self._context.settings.limits.routers:
            self._context.over_limit("routers", f"no route to {dotted(router)}", lasts=REFRESH + 1)
            return None
        return self._destinations.setdefault(_shared(router), Destination(self._context.clock.now))

    def _raise_seq(self, seq: int) -> bool:
        """Jumps where Babel counts (RFC 8966, 3.8.1.2), so that a restarted router catches up in one step."""
        if seq <= self._seq:
            return False
        self._seq = seq
        self._to_announce.add(self._context.id)
        self._updates.poke_after_inputs()
        return True

    def _announce(self) -> None:
        """Triggered updates (RFC 8966, 3.7.2)."""
        if self._to_announce:
            self._updates.poke()

    def _send_update(self) -> None:
        self._send_routes(self._neighbors.up, self._to_announce)
        self._to_announce.clear()

    @property
    def _gap_for_size(self) -> float:
        return GAP_PER_DESTINATION * max(len(self._destinations) - UNSPACED_UP_TO, 0)

    def _send_routes(self, neighbors: Sequence[Neighbor], routers: Iterable[RouterId]) -> None:
        rows, delays = [], []
        for router in routers:
            if destination := self._destinations.get(router):
                rows.append(destination.announce(router, self._transit_cost))
                delays.append(destination.delay_us)
            elif router == self._context.id:
                rows.append(RouteRow(router, self._seq, 0, NO_ROUTER))
                delays.append(0)
        self._measure(max(self._farthest_us, *delays, 0))
        for batch in zip(batches(rows), batches(delays), strict=True):
            self._neighbors.send_all(neighbors, Routes(*batch))

    def _measure(self, farthest_us: int) -> None:
        self._farthest_us = farthest_us
        self._context.timing.measure(2 * farthest_us / 1e6 + GAPS_IN_A_ROUND_TRIP * self._gap_for_size)

    def _review_delays(self) -> None:
        farthest_us, is_exact = 0, self._context.settings.delay_metric == MEASURED
        for router, destination in self._destinations.items():
            delay_us = destination.present_delay_us()
            rough = DELAY_TOLERANCE * max(destination.delay_us, self._farthest_us / 4)
            if abs(delay_us - destination.delay_us) > (MEASURED_TOLERANCE_US if is_exact else rough):
                self._to_announce.add(router)
            if delay_us > farthest_us:
                farthest_us = delay_us
        self._measure(farthest_us)
        self._announce()
        self._context.emit(DelaysReviewed())

    def _refresh(self) -> None:
        """Periodic updates (RFC 8966, 3.7.1); requests are repeated too."""
        self._refresh_timer.within(REFRESH)
        long_ago = self._context.clock.now - FORGET_AFTER
        for router, destination in list(self._destinations.items()):
            if not destination.offers and not destination.via and destination.news_at < long_ago:
                del self._destinations[router]
                self._to_select.discard(router)
                self._to_hold_back.discard(router)
                self.delays_changed()
            elif destination.request:
                destination.forget_request()
                self._to_select.add(router)
        self._send_routes(self._neighbors.up, self.reachable)
