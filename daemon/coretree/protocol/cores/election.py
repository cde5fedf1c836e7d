"""Ranks the routers: lowest advertised Pd first, then highest id (the pseudo-diameter paper, III.A).

The ranking depends only on who is present and what they advertise, so every router arrives at the
same one. A router that is gone leaves it at once; everything else waits until adverts have settled.
"""

from dataclasses import dataclass
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.common.timers import Debounce
from coretree.protocol.cores.candidacy import DRAINING_PD, Candidacy
from coretree.protocol.cores.presence import Presence
from coretree.protocol.routing.adverts import Adverts
from coretree.wire.addresses import RouterId

SETTLE_AFTER, SETTLE_BY = 0.3, 5.0


class Rank(NamedTuple):
    router: RouterId
    pd: int

    @property
    def is_draining(self) -> bool:
        return self.pd == DRAINING_PD


@dataclass(slots=True)
class RankingReviewed(Event):
    """The ranking may have changed, or what the routers in it advertise."""


class Election:
    def __init__(self, context: Context, adverts: Adverts, presence: Presence, candidacy: Candidacy) -> None:
        self._context = context
        self._adverts = adverts
        self._presence = presence
        self._candidacy = candidacy
        self.ranking: list[Rank] = []
        # As it was when adverts last settled, before any were lost.
        self._settled_ranking: list[Rank] = []
        self._settle = Debounce(context.clock, SETTLE_AFTER, SETTLE_BY, self._rank, self._transit)

    @property
    def primary(self) -> RouterId | None:
        return self.ranking[0].router if self.ranking else None

    @property
    def secondary(self) -> RouterId | None:
        return self.ranking[1].router if len(self.ranking) > 1 else None

    @property
    def settled(self) -> bool:
        return bool(self.ranking) and not self._settle.running and self._candidacy.settled and self._presence.settled

    def presence_changed(self, reason: str) -> None:
        self._settle.poke()
        self._adopt([rank for rank in self._settled_ranking if self._presence.is_present(rank.router)], reason)

    def pd_changed(self) -> None:
        self._settle.poke()

    def await_adverts(self) -> None:
        """It is not settled until those that this router has just had can have reached all the others."""
        self._settle.poke()

    def _transit(self) -> float:
        if self.ranking or not self._presence.are_all_among(self._adverts.by_origin.keys()):
            return self._context.timing.reply
        return self._context.timing.reply_at_start(self._settle.poked_at)

    def _rank(self) -> None:
        adverts = self._adverts.by_origin.values()
        ranking = [Rank(advert.origin, advert.pd) for advert in adverts if self._presence.is_present(advert.origin)]
        self._settled_ranking = sorted(ranking, key=lambda rank: (rank.pd, -rank.router))
        self._adopt(self._settled_ranking, "adverts have settled")

    def _adopt(self, ranking: list[Rank], reason: str) -> None:
        if ranking != self.ranking:
            order = self._context.listed(rank.router for rank in ranking)
            self._context.counters["rankings"] += 1
            self._context.journal.log(Topic.RANKING, f"ranking is {order}: {reason}")
        self.ranking = ranking
        self._context.emit(RankingReviewed())
