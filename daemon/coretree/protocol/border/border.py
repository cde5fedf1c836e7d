"""This router as a border: its upstream links, what they ask for, and which groups they carry.

Every border asks for all that members want, so one that stands by has the streams already when it must take over.
"""

from collections.abc import Iterable, Sequence

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.border.borders import Borders
from coretree.protocol.border.claims import rows_of, won
from coretree.protocol.border.demand import Demand
from coretree.protocol.border.upstream import UpstreamLink
from coretree.protocol.hosts.members import SourceFilter, merged
from coretree.wire.addresses import Group, RouterId
from coretree.wire.codec import MAX_U32


class Border:
    def __init__(self, borders: Borders) -> None:
        self._borders = borders
        self._parts = borders.parts
        self._context = context = borders.parts.context
        self._hosts = borders.parts.hosts
        self.demand = Demand(borders.parts, borders.routers_changed, self.demand_changed)
        self.upstreams: dict[str, UpstreamLink] = {}
        # The links as they were last looked at, which takes a look at every group.
        self._described: Sequence[object] = []
        self._last_rank = 0
        self._is_in_minority, self._is_lone = False, True
        self._changed: set[Group] = set()
        self._outbox: list[Datagram] = []
        self._listen_timer = context.timer(self.review_claims)
        self._querier_timer = context.timer(self._querier_changed)
        self._want_timer = context.timer(self._want_changed)

    @property
    def settled(self) -> bool:
        return self.demand.settled and all(upstream.has_claimed for upstream in self.upstreams.values())

    def drain(self) -> list[Datagram]:
        """The IGMP and MLD packets to send now."""
        packets = self._outbox.copy()
        self._outbox.clear()
        return packets

    def wanted_by(self, group: Group) -> list[RouterId]:
        here = [self._context.id] if self._hosts.wanted_inside(group) else []
        return sorted([*self.demand.wants.get(group, ()), *here])

    def set_interfaces(self, interfaces: Iterable[Interface]) -> None:
        by_name = {interface.name: interface for interface in interfaces}
        before, self._described = self._described, [(each, each.device, each.settings) for each in by_name.values()]
        if before == self._described:
            return
        for name in [name for name, upstream in self.upstreams.items() if upstream.interface is not by_name.get(name)]:
            self.upstreams.pop(name).close()
        for name, interface in by_name.items():
            if name in self.upstreams:
                self.upstreams[name].review_interface()
            else:
                ways_out = self._outbox.append, lambda: self._querier_timer.within(0)
                self.upstreams[name] = UpstreamLink(self._context, self._parts.mfib, interface, *ways_out)
                self.upstreams[name].set_own_joins(self._hosts.own.joins)
        self._hosts.set_outsides(upstream.outside for upstream in self.upstreams.values())
        self.demand_changed(self._hosts.groups_with_members().union(self.demand.wants))
        self.review_claims()

    def close(self) -> None:
        """Once it has no links."""
        for timer in (self._listen_timer, self._querier_timer, self._want_timer):
            timer.cancel()
        self.demand.close()

    def demand_changed(self, groups: set[Group]) -> None:
        if self.upstreams:
            self._changed |= groups
            self._want_timer.within(0)

    def resign(self) -> None:
        """Another border may have taken over while this router did not run."""
        if self._borders.others and self.upstreams:
            self._listen_timer.restart(self._context.timing.dead_interval + self._context.timing.drain)
            for upstream in self.upstreams.values():
                upstream.resign()
            self.review_claims()

    def review_routers(self) -> None:
        self.demand.review_routers()
        self._yield_if_cut_off()
        self.review_claims()

    def review_claims(self) -> None:
        upstreams, reports = self.upstreams.values(), self._borders.reports
        for upstream in upstreams:
            upstream.claim(self._next_rank if self._knows_every_claim() else None)
        reports.set_claims([row for upstream in upstreams for row in rows_of(upstream.claims)])
        for upstream in upstreams if reports.are_claims_known else ():
            upstream.confirm()
        rivals = [*self.demand.claims, *(upstream.in_force for upstream in upstreams)]
        for upstream in upstreams:
            upstream.carry(won(upstream.in_force, rivals))
        problems = (problem for upstream in upstreams for problem in upstream.problems())
        self._context.journal.review("upstream_querier_lost", problems)

    def _knows_every_claim(self) -> bool:
        is_informed = self._borders.are_known and not self._listen_timer.running
        return is_informed and all(map(self.demand.has_heard, self._borders.others))

    def _next_rank(self) -> int:
        self._last_rank = min(max(self._last_rank, self.demand.highest_rank) + 1, MAX_U32)
        return self._last_rank

    def _yield_if_cut_off(self) -> None:
        """When the parts meet again, the larger one then keeps its border and loses nothing."""
        known, was_in_minority, was_lone = self._parts.adverts.by_origin, self._is_in_minority, self._is_lone
        present = sum(map(self._parts.presence.is_present, known))
        self._is_in_minority, self._is_lone = 2 * present < len(known), not self._borders.others
        is_cut_off = self._is_lone and self._is_in_minority and not was_in_minority
        # A router that has started by itself learns this only on meeting the rest, whom it has yet to rank.
        was_cut_off = was_lone and not self._is_lone and 2 * len(self._parts.election.ranking) < present
        if is_cut_off or was_cut_off:
            for upstream in self.upstreams.values():
                upstream.resign()

    def _querier_changed(self) -> None:
        for upstream in self.upstreams.values():
            for proxy in upstream.proxies.values():
                upstream.check_sources_are_named(proxy, proxy.filters)
        self.review_claims()

    def _wanted(self, group: Group) -> SourceFilter | None:
        filters = list(filter(None, [self._hosts.wanted_inside(group), *self.demand.wants.get(group, {}).values()]))
        return merged(filters) if filters else None

    def _want_changed(self) -> None:
        groups, self._changed = self._changed, set()
        wanted = {group: self._wanted(group) for group in groups}
        for upstream in self.upstreams.values():
            upstream.want(wanted)
