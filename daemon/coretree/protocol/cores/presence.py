"""Which routers to count as alive.

A route also vanishes for a moment while it moves to another path. So a router that has no route is first held down,
and is taken for gone only once the routes have been quiet for a while.
"""

from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.routing.distance_vector import RoutesSelected, Routing
from coretree.wire.addresses import RouterId

# Many routes vanishing together are likelier to be on the move.
HOLD_DOWN_ONE, HOLD_DOWN_MANY, LONGEST_HOLD_DOWN = 0.01, 0.04, 0.25
LONGEST_FALSE_ALARM = 0.3


@dataclass(slots=True)
class PresenceChanged(Event):
    reason: str


class Presence:
    def __init__(self, context: Context, routing: Routing) -> None:
        self._context = context
        self._routing = routing
        # Each of these has the time when the route was lost.
        self._held_down: dict[RouterId, float] = {}
        self._lately_gone: dict[RouterId, float] = {}
        # A longer hold-down for a router whose last loss proved false, and until when it applies.
        self._damped: dict[RouterId, tuple[float, float]] = {}
        self._hold_down = context.debounce(HOLD_DOWN_ONE, LONGEST_HOLD_DOWN, self._end_hold_downs)

    @property
    def settled(self) -> bool:
        return not self._held_down

    def is_present(self, router: RouterId) -> bool:
        return router in self._routing.reachable or router in self._held_down

    def routes_selected(self, routes: RoutesSelected) -> None:
        now = self._context.clock.now
        self._held_down.update(dict.fromkeys(routes.lost, now))
        found = [router for router in routes.gained if self._held_down.pop(router, None) is None]
        for router in found:
            if router in self._lately_gone and (away := now - self._lately_gone.pop(router)) < LONGEST_FALSE_ALARM:
                self._damped[router] = 1.5 * away, now + self._context.settings.pd_hold_s
        if found:
            self._context.emit(PresenceChanged(f"a route is back to {self._context.listed(sorted(found))}"))
        if self._held_down:
            self._hold_down.poke(HOLD_DOWN_MANY if len(self._held_down) > 1 else None)

    def _end_hold_downs(self) -> None:
        now = self._context.clock.now
        self._damped = {router: (wait, until) for router, (wait, until) in self._damped.items() if until > now}
        self._lately_gone = {r: lost for r, lost in self._lately_gone.items() if now - lost < LONGEST_FALSE_ALARM}
        gone = {router: lost for router, lost in self._held_down.items() if now - lost >= self._shortest_wait(router)}
        for router in gone:
            del self._held_down[router]
        if self._held_down:
            self._hold_down.poke()
        if gone:
            self._lately_gone.update(gone)
            self._context.emit(PresenceChanged(f"no route to {self._context.listed(sorted(gone))}"))

    def _shortest_wait(self, router: RouterId) -> float:
        return LONGEST_HOLD_DOWN if self._routing.awaits_seq(router) else self._damped.get(router, (0, 0))[0]
