"""Every router's dealings with the network's borders, of which it may be one."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.border.reports import BorderReports
from coretree.protocol.common.context import Context
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import BorderAck, Claims, Wants

if TYPE_CHECKING:
    from coretree.protocol.border.border import Border
    from coretree.protocol.border.upstream import UpstreamLink


class BorderParts(NamedTuple):
    context: Context
    mfib: Mfib
    routing: Routing
    adverts: Adverts
    capabilities: Capabilities
    routed: RoutedMessages
    hosts: Hosts
    presence: Presence
    election: Election


class Borders:
    def __init__(self, parts: BorderParts) -> None:
        self.parts = parts
        self.reports = BorderReports(parts.context, parts.routed, parts.hosts)
        # While its settings have an upstream link, even one that is down.
        self.own: Border | None = None
        # The other borders that are alive.
        self.others: set[RouterId] = set()
        self._routers_timer = parts.context.timer(self._review_routers)

    @property
    def settled(self) -> bool:
        return self.reports.settled and (self.own is None or self.own.settled)

    @property
    def are_known(self) -> bool:
        """Whether `others` is up to date."""
        parts = self.parts
        has_met_all = bool(parts.election.ranking) and parts.routing.reachable <= parts.adverts.by_origin.keys()
        return has_met_all and not self._routers_timer.running

    @property
    def upstreams(self) -> dict[str, "UpstreamLink"]:
        return self.own.upstreams if self.own else {}

    def set_interfaces(self, interfaces: Iterable[Interface]) -> None:
        """The upstream ones that are up. One that has only changed is the same object as before."""
        is_border = any(how.upstream for how in self.parts.context.settings.interfaces)
        if is_border and not self.own:
            from coretree.protocol.border.border import Border  # most routers are spared its memory

            self.own = Border(self)
            self.routers_changed()
        self.parts.capabilities.be_border(is_border)
        if self.own:
            self.own.set_interfaces(interfaces)
        if self.own and not is_border:
            self.own.close()
            self.own = None

    def groups_changed(self, groups: set[Group]) -> None:
        """Their members here have."""
        self.reports.groups_changed(groups)
        if self.own:
            self.own.demand_changed(groups)

    def routers_changed(self) -> None:
        """One may have been lost or found, or have become a border."""
        if self.own or self.others or self.parts.adverts.unlike_ours:
            self._routers_timer.within(0)

    def neighbor_down(self) -> None:
        """It may be frozen, and still pass on the streams of a border that another is about to replace."""
        if len(self.others) + bool(self.own) > 1:
            self.parts.mfib.expedite(Urgency.BEFORE_SENDING)

    def receive(self, sender: RouterId, message: Wants | Claims | BorderAck) -> None:
        if isinstance(message, BorderAck):
            self.reports.receive(sender, message)
        elif self.own:
            self.own.demand.receive(sender, message)
        if self.own and sender in self.others and not isinstance(message, Wants):
            self.own.review_claims()

    def _review_routers(self) -> None:
        context, presence = self.parts.context, self.parts.presence
        gone = (border for border in self.others if not presence.is_present(border))
        if (until := max(map(presence.forwards_until, gone), default=-math.inf)) > context.clock.now:
            self._routers_timer.by(until)
            return
        self.others = set(filter(presence.is_present, self.parts.capabilities.borders - {context.id}))
        self.reports.set_borders(self.others)
        if self.own:
            self.own.review_routers()
