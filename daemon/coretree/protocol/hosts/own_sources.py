"""The network's subnets, by which a router that raises TTLs knows its own hosts' packets when they come back."""

from coretree.protocol.common.context import Context
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.unicast import is_unicast_network
from coretree.wire.addresses import Prefix

# Adverts come in bursts.
REVIEW_AFTER = 0.1


class OwnSources:
    def __init__(self, context: Context, mfib: Mfib, routing: Routing, adverts: Adverts) -> None:
        self._context = context
        self._mfib = mfib
        self._routing = routing
        self._adverts = adverts
        self.subnets: tuple[Prefix, ...] = ()
        self._review_timer = context.timer(self._review)

    def review_soon(self) -> None:
        if self.subnets or self._is_needed:
            self._review_timer.within(REVIEW_AFTER)

    @property
    def _is_needed(self) -> bool:
        return any(interface.raise_ttl for interface in self._context.settings.interfaces)

    def _review(self) -> None:
        adverts = self._adverts.by_origin
        routers = adverts.keys() & {self._context.id, *self._routing.reachable} if self._is_needed else ()
        advertised = {prefix for router in routers for prefix in adverts[router].prefixes}
        if (subnets := tuple(sorted(filter(is_unicast_network, advertised)))) != self.subnets:
            self.subnets = subnets
            self._mfib.invalidate(Urgency.NOW)
