"""A router's upstream links, and its dealings with the other borders.

Every border asks for all that members want, so one that stands by has the streams already when it must take over.
"""

import math
from collections.abc import Iterable, Sequence

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.border.claims import rows_of, won
from coretree.protocol.border.demand import Demand
from coretree.protocol.border.reports import BorderReports
from coretree.protocol.border.upstream import UpstreamLink
from coretree.protocol.common.context import Context
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.hosts.hosts import Hosts
from coretree.protocol.hosts.members import merged
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.protocol.routing.adverts import Adverts
from coretree.protocol.routing.capabilities import Capabilities
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import Group, RouterId
from coretree.wire.codec import MAX_U32
from coretree.wire.messages import BorderAck, Claims, Wants


class Border:
    def __init__(
        self,
        context: Context,
        mfib: Mfib,
        routing: Routing,
        adverts: Adverts,
        capabilities: Capabilities,
        routed: RoutedMessages,
        hosts: Hosts,
        presence: Presence,
        election: Election,
    ) -> None:
        self._context = context
        self._mfib = mfib
        self._routing = routing
        self._adverts = adverts
        self._capabilities = capabilities
        self._routed = routed
        self._hosts = hosts
        self._presence = presence
        self._election = election
        self._reports = BorderReports(context, routed, hosts)
        # While its settings have an upstream link, even one that is down.
        self.demand: Demand | None = None
        self.upstreams: dict[str, UpstreamLink] = {}
        # The other borders that are alive.
        self.others: set[RouterId] = set()
        # The links as they were last looked at, which takes a look at every group.
        self._described: Sequence[object] = []
        self._last_rank = 0
        self._is_in_minority = False
        self._changed: set[Group] = set()
        self._outbox: list[Datagram] = []
        self._listen_timer = context.timer(self.review_claims)
        self._routers_timer = context.timer(self._review_routers)
        self._want_timer = context.timer(self._want_changed)

    @property
    def settled(self) -> bool:
        has_claimed = all(upstream.has_claimed for upstream in self.upstreams.values())
        return has_claimed and self._reports.settled and (self.demand is None or self.demand.settled)

    def drain(self) -> list[Datagram]:
        """The IGMP and MLD packets to send now."""
        packets = self._outbox.copy()
        self._outbox.clear()
        return packets

    def wanted_by(self, group: Group) -> list[RouterId]:
        others = self.demand.wants.get(group, {}) if self.demand else {}
        return sorted([*others, *([self._context.id] if self._hosts.wanted_inside(group) else [])])

    def set_interfaces(self, interfaces: Iterable[Interface]) -> None:
        """The upstream ones that are up. One that has only changed is the same object as before."""
        is_border = any(how.upstream for how in self._context.settings.interfaces)
        by_name = {interface.name: interface for interface in interfaces}
        described = [(each, each.device, each.settings) for each in by_name.values()]
        if is_border == bool(self.demand) and described == self._described:
            return
        self._described = described
        for name in [name for name, upstream in self.upstreams.items() if upstream.interface is not by_name.get(name)]:
            self.upstreams.pop(name).close()
        self._be_border(is_border)
        for name, interface in by_name.items():
            if name in self.upstreams:
                self.upstreams[name].review_interface()
            else:
                self.upstreams[name] = UpstreamLink(self._context, self._mfib, interface, self._outbox.append)
                self.upstreams[name].set_own_joins(self._hosts.own.joins)
        self._hosts.set_outsides(upstream.outside for upstream in self.upstreams.values())
        self.demand_changed(self._hosts.groups_with_members().union(self.demand.wants if self.demand else ()))
        self.review_claims()

    def groups_changed(self, groups: set[Group]) -> None:
        """Their members here have."""
        self._reports.groups_changed(groups)
        self.demand_changed(groups)

    def demand_changed(self, groups: set[Group]) -> None:
        if self.upstreams:
            self._changed |= groups
            self._want_timer.within(0)

    def own_joins_changed(self) -> None:
        for upstream in self.upstreams.values():
            upstream.set_own_joins(self._hosts.own.joins)

    def routers_changed(self) -> None:
        """One may have been lost or found, or have become a border."""
        if self.demand or self.others or self._adverts.unlike_ours:
            self._routers_timer.within(0)

    def routes_changed(self) -> None:
        self._reports.routes_changed()

    def neighbor_down(self) -> None:
        """It may be frozen, and still pass on the streams of a border that another is about to replace."""
        if len(self.others) + bool(self.demand) > 1:
            self._mfib.expedite(Urgency.BEFORE_SENDING)

    def querier_changed(self) -> None:
        for upstream in self.upstreams.values():
            for proxy in upstream.proxies.values():
                upstream.check_sources_are_named(proxy, proxy.filters)
        self.review_claims()

    def receive(self, sender: RouterId, message: Wants | Claims | BorderAck) -> None:
        if isinstance(message, BorderAck):
            self._reports.receive(sender, message)
        elif self.demand:
            self.demand.receive(sender, message)
        if sender in self.others and not isinstance(message, Wants):
            self.review_claims()

    def resign(self) -> None:
        """Another border may have taken over while this router did not run."""
        if self.others and self.upstreams:
            self._listen_timer.restart(self._context.timing.dead_interval + self._context.timing.drain)
            for upstream in self.upstreams.values():
                upstream.resign()
            self.review_claims()

    def say_goodbye(self) -> None:
        for upstream in self.upstreams.values():
            upstream.carry([])
            upstream.say_goodbye()

    def review_claims(self) -> None:
        upstreams = self.upstreams.values()
        for upstream in upstreams:
            upstream.claim(self._next_rank if self._knows_every_claim() else None)
        self._reports.set_claims([row for upstream in upstreams for row in rows_of(upstream.claims)])
        for upstream in upstreams if self._reports.are_claims_known else ():
            upstream.confirm()
        rivals = [*(self.demand.claims if self.demand else ()), *(upstream.in_force for upstream in upstreams)]
        for upstream in upstreams:
            upstream.carry(won(upstream.in_force, rivals))
        problems = (problem for upstream in upstreams for problem in upstream.problems())
        self._context.journal.review("upstream_querier_lost", problems)

    def _be_border(self, is_border: bool) -> None:
        self._capabilities.be_border(is_border)
        if is_border and not self.demand:
            below = self._routing, self._routed, self._capabilities, self._presence
            self.demand = Demand(self._context, *below, self.routers_changed)
            self.routers_changed()
        elif self.demand and not is_border:
            self.demand.close()
            self.demand = None

    def _knows_every_claim(self) -> bool:
        has_met_all = self._election.ranking and self._routing.reachable <= self._adverts.by_origin.keys()
        if self.demand is None or not has_met_all or self._listen_timer.running or self._routers_timer.running:
            return False
        return all(map(self.demand.has_heard, self.others))

    def _next_rank(self) -> int:
        assert self.demand
        self._last_rank = min(max(self._last_rank, self.demand.highest_rank) + 1, MAX_U32)
        return self._last_rank

    def _review_routers(self) -> None:
        gone = (border for border in self.others if not self._presence.is_present(border))
        if (until := max(map(self._presence.forwards_until, gone), default=-math.inf)) > self._context.clock.now:
            self._routers_timer.by(until)
            return
        borders = self._capabilities.borders - {self._context.id}
        self.others = set(filter(self._presence.is_present, borders))
        self._reports.set_borders(self.others)
        if self.demand:
            self.demand.review_routers()
            self._yield_if_cut_off()
            self.review_claims()

    def _yield_if_cut_off(self) -> None:
        """When the parts meet again, the larger one then keeps its border and loses nothing."""
        known = self._adverts.by_origin
        was, self._is_in_minority = self._is_in_minority, 2 * sum(map(self._presence.is_present, known)) < len(known)
        if self._is_in_minority and not was and not self.others:
            for upstream in self.upstreams.values():
                upstream.resign()

    def _want_changed(self) -> None:
        groups, self._changed = self._changed, set()
        wanted = {}
        for group in groups if self.demand else ():
            assert self.demand
            filters = list(filter(None, [self._hosts.wanted_inside(group), *self.demand.wants.get(group, {}).values()]))
            wanted[group] = merged(filters) if filters else None
        for upstream in self.upstreams.values():
            upstream.want(wanted)
