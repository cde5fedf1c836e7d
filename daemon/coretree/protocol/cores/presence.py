"""Which routers to count as alive.

A route also vanishes for a moment while it moves to another path. So a router that has no route is held down, and is
gone only when nothing has been heard of it for as long as another route would take to come.
"""

import math
from collections.abc import Set
from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.routing.distance_vector import RoutesSelected, Routing
from coretree.wire.addresses import NO_ROUTER, RouterId


@dataclass(slots=True)
class PresenceChanged(Event):
    reason: str


class Presence:
    def __init__(self, context: Context, routing: Routing) -> None:
        self._context = context
        self._routing = routing
        self._held_down: set[RouterId] = set()
        # The last router whose death was announced while its neighbours still probed it, and when they will be done.
        self._probed = NO_ROUTER, -math.inf
        self._timer = context.timer(self._end_hold_downs)

    @property
    def settled(self) -> bool:
        return not self._held_down

    def is_present(self, router: RouterId) -> bool:
        return router in self._routing.reachable or router in self._held_down

    def are_all_among(self, routers: Set[RouterId]) -> bool:
        return self._routing.reachable <= routers

    def forwards_until(self, gone: RouterId) -> float:
        """It may only be frozen, and its neighbours take its data for as long as they keep its adjacencies."""
        router, until = self._probed
        return until if router == gone else -math.inf

    def note_probing(self, router: RouterId, seconds: float) -> None:
        self._probed = router, self._context.clock.now + seconds + 2 * self._context.timing.reply

    def routes_selected(self, routes: RoutesSelected) -> None:
        found = [router for router in routes.gained if router not in self._held_down]
        self._held_down.difference_update(routes.gained)
        self._held_down.update(routes.lost)
        if found:
            self._context.emit(PresenceChanged(f"a route is back to {self._context.listed(sorted(found))}"))
        if self._held_down:
            self._timer.within(self._context.timing.hold_down)

    def _end_hold_downs(self) -> None:
        context, routing = self._context, self._routing
        gone = []
        # The others need no timer, since more news of them will come.
        for router in (router for router in self._held_down if not routing.is_mending(router)):
            ends_at = routing.last_news_of(router) + context.timing.hold_down
            if ends_at > context.clock.now:
                self._timer.by(ends_at)
            else:
                gone.append(router)
        self._held_down.difference_update(gone)
        if gone:
            context.emit(PresenceChanged(f"no route to {context.listed(sorted(gone))}"))
