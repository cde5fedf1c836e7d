"""All that is known about the way to one router: what each neighbour offers, and the route selected from that.

A router remembers the best (sequence number, cost) that it has ever had for a destination: the feasibility
distance. It selects only an offer that is strictly better, so never one that leads back through itself
(RFC 8966, 2.4). When the cheapest offer is not feasible, a new sequence number from the destination makes it so.
"""

from functools import lru_cache
from typing import NamedTuple

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.wire.addresses import NO_ROUTER, RouterId
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import UNREACHABLE, RouteRow

# Whatever a neighbour says, no wait becomes endless.
LONGEST_DELAY_US = 60_000_000


class Offer(NamedTuple):
    """What a neighbour announces: its sequence number, and its own cost and delay."""

    seq: int
    cost: int
    delay_us: int


# Offers are most of a large table, and many are equal.
shared_offer = lru_cache(maxsize=4096)(Offer)


class Request(NamedTuple):
    """Whom to ask for which sequence number."""

    neighbor: Neighbor
    seq: int


class Destination:
    __slots__ = ("_fd_cost", "_wanted_seq", "cost", "delay_us", "fd_seq", "news_at", "offers", "request", "seq", "via")

    def __init__(self, now: float) -> None:
        self.offers: dict[Neighbor, Offer] = {}
        self.via: Neighbor | None = None
        self.seq = 0
        self.cost = UNREACHABLE
        # As last announced. It is kept when the route is lost, to say how long another might take to come.
        self.delay_us = 0
        self.news_at = now
        self.request: Request | None = None
        # The feasibility distance.
        self.fd_seq = 0
        self._fd_cost = UNREACHABLE
        self._wanted_seq = 0

    @property
    def is_retracted(self) -> bool:
        """Whether its death has been announced, and it has not answered."""
        return self._fd_cost == 0

    def is_feasible(self, seq: int, cost: int) -> bool:
        """RFC 8966, 3.5.1."""
        return seq > self.fd_seq or (seq == self.fd_seq and cost < self._fd_cost)

    def retract(self, seq: int) -> bool:
        """Makes every route up to this number infeasible. Returns whether any was not already."""
        news = self.is_feasible(seq, 0)
        if news:
            self.fd_seq, self._fd_cost = seq, 0
        return news

    def want(self, seq: int) -> bool:
        """A neighbour needs this number (RFC 8966, 3.8.1.2). Returns whether that is news."""
        news = seq > self._wanted_seq
        self._wanted_seq = max(seq, self._wanted_seq)
        return news

    def present_delay_us(self) -> int:
        if self.via is None or (offer := self.offers.get(self.via)) is None:
            return self.delay_us
        return min(offer.delay_us + self.via.round_trip.hop_us, LONGEST_DELAY_US)

    def announce(self, router: RouterId, transit_cost: int) -> RouteRow:
        self.delay_us = self.present_delay_us()
        cost = min(self.cost + transit_cost, UNREACHABLE)
        return RouteRow(router, self.seq, cost, self.via.id if self.via else NO_ROUTER)

    def forget_request(self) -> None:
        self.request = None

    def start_over(self, now: float) -> None:
        self.request, self.news_at = None, now

    def select(self, now: float) -> Request | None:
        """Takes the cheapest feasible offer (RFC 8966, 3.6). Returns a request that has yet to be sent, if any."""
        offers = self.offers
        if self.via or self.request or (offers and not self.is_retracted):
            self.news_at = now
        self.via, self.cost = None, UNREACHABLE
        ranked = sorted([(offer.cost + each.cost, each.precedence, each, offer) for each, offer in offers.items()])
        for total, _, neighbor, (seq, cost, _) in ranked:
            if self.is_feasible(seq, cost) and total < UNREACHABLE:
                self.via, self.seq, self.cost = neighbor, seq, total
                if self.is_feasible(seq, total):
                    self.fd_seq, self._fd_cost = seq, total  # RFC 8966, 3.7.3
                break
        sent, self.request = self.request, self._request_for(ranked[0][2]) if ranked else None
        return self.request if self.request != sent else None

    def _request_for(self, cheapest: Neighbor) -> Request | None:
        """RFC 8966, 3.8.2."""
        seq, cost, _ = self.offers[cheapest]
        needed = max(0 if cheapest is self.via else self._seq_to_make_feasible(cost), self._wanted_seq)
        return Request(cheapest, needed) if needed > seq else None

    def _seq_to_make_feasible(self, cost: int) -> int:
        return min(self.fd_seq + (cost >= self._fd_cost), MAX_U32)
