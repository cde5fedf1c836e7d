"""Ranks the routers: lowest advertised Pd first, then highest id.

The ranking depends only on who is reachable and what they advertise, so every router arrives at the
same one. A router that is lost leaves it at once; everything else waits until adverts have settled.
"""

from collections.abc import Callable
from typing import NamedTuple

from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.protocol.routing.adverts import MAX_SUBNETS, Adverts
from coretree.protocol.routing.distance_vector import Changes, Routing
from coretree.wire.messages import Subnet

ADVERTISE_AFTER, ADVERTISE_BY = 0.1, 2.0
SETTLE_AFTER, SETTLE_BY = 0.3, 5.0
# A route also vanishes for a moment while it moves to another path, so a loss is believed only once
# the routes have been quiet this long. Many routes vanishing together are likelier to be on the move.
BELIEVE_ONE_AFTER, BELIEVE_MANY_AFTER, BELIEVE_BY = 0.01, 0.04, 0.25
LONGEST_FALSE_ALARM = 0.3


class Rank(NamedTuple):
    router: int
    pd: int


class Election:
    def __init__(
        self, context: Context, neighbors: Neighbors, routing: Routing, changed: Callable[[list[Rank]], None]
    ) -> None:
        """`changed` is given the ranking that has just been replaced."""
        self._context = context
        self._routing = routing
        self._changed = changed
        self.adverts = Adverts(context, neighbors, routing, self._adverts_changed)
        self.ranking: list[Rank] = []
        # As it was when adverts last settled, before any were lost.
        self._settled_ranking: list[Rank] = []
        self._subnets: tuple[Subnet, ...] = ()
        # Who was reachable when we last measured our Pd.
        self._measured_over: set[int] = set()
        self._missing_since: dict[int, float] = {}
        self._believed_lost: dict[int, float] = {}
        # Extra wait for a router whose last loss proved false, and until when it applies.
        self._patience: dict[int, tuple[float, float]] = {}
        self._advertise = context.debounce(ADVERTISE_AFTER, ADVERTISE_BY, self._update_advert, paced=True)
        self._settle = context.debounce(SETTLE_AFTER, SETTLE_BY, self._rank, paced=True)
        self._believe = context.debounce(BELIEVE_ONE_AFTER, BELIEVE_BY, self._believe_losses)
        self._hold = context.timer(self._advertise.poke)
        self._advertise.poke()

    @property
    def primary(self) -> int | None:
        return self.ranking[0].router if self.ranking else None

    @property
    def holding(self) -> bool:
        return self._hold.running

    @property
    def settled(self) -> bool:
        busy = self._advertise.running or self._settle.running or self._missing_since
        return bool(self.ranking) and not busy

    def is_present(self, router: int) -> bool:
        """Reachable, or lost too recently to be believed."""
        return router in self._routing.reachable or router in self._missing_since

    def set_subnets(self, subnets: list[Subnet]) -> None:
        if len(subnets) > MAX_SUBNETS:
            self._context.warn("limit_subnets", f"only {MAX_SUBNETS} of {len(subnets)} subnets are advertised")
        self._subnets = tuple(subnets[:MAX_SUBNETS])
        self._advertise.poke()

    def routes_changed(self, changes: Changes) -> None:
        now = self._context.clock.now
        for router in changes.lost:
            self._missing_since[router] = now
        found = [router for router in changes.gained if self._missing_since.pop(router, None) is None]
        for router in found:
            self._note_return(router)
        if found:
            self._settle.poke()
            self._drop_absent(f"a route is back to {self._context.listed(sorted(found))}")
        if changes.gained:
            self.adverts.routers_gained()
        if changes.worse:
            self._hold.restart(self._context.settings.pd_hold_s)
        if self._missing_since:
            self._believe.poke(BELIEVE_MANY_AFTER if len(self._missing_since) > 1 else None)
        self._advertise.poke()

    def _note_return(self, router: int) -> None:
        now = self._context.clock.now
        if router in self._believed_lost and (away := now - self._believed_lost.pop(router)) < LONGEST_FALSE_ALARM:
            self._patience[router] = 1.5 * away, now + self._context.settings.pd_hold_s

    def _believe_losses(self) -> None:
        now = self._context.clock.now
        self._patience = {router: wait for router, wait in self._patience.items() if wait[1] > now}
        self._believed_lost = {r: t for r, t in self._believed_lost.items() if now - t < LONGEST_FALSE_ALARM}
        lost = {router: since for router, since in self._missing_since.items() if now - since >= self._wait_for(router)}
        for router in lost:
            del self._missing_since[router]
        if self._missing_since:
            self._believe.poke()
        if lost:
            self._believed_lost.update(lost)
            self._settle.poke()
            self._drop_absent(f"no route to {self._context.listed(sorted(lost))}")

    def _wait_for(self, router: int) -> float:
        return BELIEVE_BY if self._routing.is_seeking(router) else self._patience.get(router, (0, 0))[0]

    def _drop_absent(self, reason: str) -> None:
        self._adopt([rank for rank in self._settled_ranking if self.is_present(rank.router)], reason)

    def _update_advert(self) -> None:
        own = self.adverts.own
        if not self._routing.reachable <= self._measured_over:
            self._hold.cancel()  # the network has grown: this is a start, not a failure
        if own and self.holding:
            pd = own.pd
        else:
            pd = self._routing.pseudo_diameter
            self._measured_over = set(self._routing.reachable)
        if own is None or (own.pd, own.subnets) != (pd, self._subnets):
            self.adverts.originate(pd, self._subnets)
        else:
            self._changed(self.ranking)  # the end of a hold matters to the survey even if Pd is the same

    def _adverts_changed(self, bears_on_ranking: bool) -> None:
        if bears_on_ranking:
            self._settle.poke()
        else:
            self._changed(self.ranking)

    def _rank(self) -> None:
        ranking = [Rank(a.origin, a.pd) for a in self.adverts.by_origin.values() if self.is_present(a.origin)]
        self._settled_ranking = sorted(ranking, key=lambda rank: (rank.pd, -rank.router))
        self._adopt(self._settled_ranking, "adverts have settled")

    def _adopt(self, ranking: list[Rank], reason: str) -> None:
        old, self.ranking = self.ranking, ranking
        if ranking != old:
            order = self._context.listed(rank.router for rank in ranking)
            self._context.counters["rankings"] += 1
            self._context.log(Kind.RANKING, f"ranking is {order}: {reason}")
        self._changed(old)
