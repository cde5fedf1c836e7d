"""This router's own standing in the election: the pseudo-diameter (Pd) that it advertises.

After a failure it holds its old Pd for a while, so that the ranking stays as it was, less the dead, and the next in
line takes over with no new election (the pseudo-diameter paper, IV).
"""

from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Problem
from coretree.protocol.common.timers import Debounce
from coretree.protocol.common.timing import has_moved
from coretree.protocol.routing.adverts import MAX_SUBNETS, Adverts
from coretree.protocol.routing.distance_vector import DRAIN_COST, RoutesSelected, Routing
from coretree.wire.addresses import Prefix, RouterId

ADVERTISE_AFTER, ADVERTISE_BY = 0.1, 2.0
ROUND_TRIP_MARGIN = 0.02
# A draining router advertises this, so that routers of any release rank it last.
DRAINING_PD = 4_000_000_000


@dataclass(slots=True)
class AdvertConfirmed(Event):
    """Routes have gone quiet, or a hold has ended, and our advert stands as it is."""


class Candidacy:
    def __init__(self, context: Context, routing: Routing, adverts: Adverts) -> None:
        self._context = context
        self._routing = routing
        self._adverts = adverts
        self._subnets: list[Prefix] = []
        # Who was reachable when we last measured our Pd.
        self._measured_over: tuple[RouterId, ...] = ()
        self._knows_of_a_drain = False
        self._advertise = Debounce(context.clock, ADVERTISE_AFTER, ADVERTISE_BY, self._update_advert, self._transit)
        self._hold_timer = context.timer(self._advertise.poke)
        self._advertise.poke()

    @property
    def holding(self) -> bool:
        return self._hold_timer.running

    @property
    def settled(self) -> bool:
        return not self._advertise.running

    def set_subnets(self, subnets: list[Prefix]) -> None:
        text = f"only {MAX_SUBNETS} of {len(subnets)} subnets are advertised: give the others routes by hand"
        found = [Problem("limit_subnets", text)] if len(subnets) > MAX_SUBNETS else []
        self._context.journal.review("limit_subnets", found)
        self._subnets = subnets[:MAX_SUBNETS]
        self._advertise.poke()

    def routes_selected(self, routes: RoutesSelected) -> None:
        if routes.worse:
            self._hold_timer.restart(self._context.settings.pd_hold_s)
        if routes.changed:
            self._advertise.poke()

    def neighbor_down(self) -> None:
        """A link that no route takes still counts in a degree."""
        if self._context.settings.placement == "degree":
            self._hold_timer.restart(self._context.settings.pd_hold_s)

    def settings_changed(self) -> None:
        self._advertise.poke()

    def pd_changed(self, pd: int) -> None:
        """Some router's has."""
        if (self._knows_of_a_drain or pd == DRAINING_PD) and self._knows_of_a_drain != self._find_draining():
            self._advertise.poke()

    def delays_reviewed(self) -> None:
        if not self._advertise.running and self._round_trip_has_moved():
            self._advertise.poke()

    def _transit(self) -> float:
        timing = self._context.timing
        if self._adverts.own:
            return timing.reply
        return timing.reply_at_start(self._advertise.poked_at) + timing.first_advert_delay

    def _round_trip_has_moved(self) -> bool:
        own = self._adverts.own
        return has_moved(own.round_trip_us / 1e6 if own else 0, self._context.timing.round_trip, ROUND_TRIP_MARGIN)

    def _find_draining(self) -> bool:
        adverts = self._adverts.by_origin
        return any(router in adverts and adverts[router].pd == DRAINING_PD for router in self._routing.reachable)

    def _pd_beside_a_drain(self, held: int | None) -> int:
        """If the network will split when a draining router stops, the larger part must have the primary."""
        routing = self._routing
        beyond = sum(routing.cost(router) >= DRAIN_COST for router in routing.reachable)
        length = max(map(routing.length, routing.reachable)) if held is None else held % DRAIN_COST
        return length + min(DRAIN_COST * beyond, DRAINING_PD - DRAIN_COST)

    def _update_advert(self) -> None:
        own = self._adverts.own
        if not self._routing.reachable.issubset(self._measured_over):
            self._hold_timer.cancel()  # the network has grown: this is a start, not a failure
        held = own.pd if own and self.holding and own.pd != DRAINING_PD else None
        if held is None:
            self._measured_over = tuple(self._routing.reachable)
        self._knows_of_a_drain = self._find_draining()
        if self._context.settings.drain:
            pd = DRAINING_PD
        elif self._knows_of_a_drain:
            pd = self._pd_beside_a_drain(held)
        else:
            pd = self._routing.pseudo_diameter if held is None else held
        if own is None or (own.pd, own.prefixes) != (pd, self._subnets) or self._round_trip_has_moved():
            self._adverts.originate(pd, self._subnets)
        else:
            self._context.emit(AdvertConfirmed())
