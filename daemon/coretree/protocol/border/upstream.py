"""One link to another network: what is asked for there, and what crosses it."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.border.claims import ClaimedSpans, Tier, claims_of, still_claimed
from coretree.protocol.border.proxy import Proxy
from coretree.protocol.border.spans import Spans, holds
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem, Topic, abridged
from coretree.protocol.common.settings import is_allowed
from coretree.protocol.common.timers import TokenBucket
from coretree.protocol.hosts.group_state import FilterMode
from coretree.protocol.hosts.hosts import Outside
from coretree.protocol.hosts.members import NOTHING, LinkMembers, SourceFilter, merged
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.protocol.hosts.static_members import StaticMembers
from coretree.protocol.mfib.table import Mfib, Urgency
from coretree.wire.addresses import IPV4, Address, Family, Group
from coretree.wire.codec import MalformedError
from coretree.wire.group_codecs import CODECS, family_of, protocol_name
from coretree.wire.group_management import NEWEST_VERSION, Query

# IGMP may be spoken from it (RFC 3376, 4.2.13).
_NO_ADDRESS = Address(0)


class UpstreamLink:
    def __init__(
        self,
        context: Context,
        mfib: Mfib,
        interface: Interface,
        send: Callable[[Datagram], None],
        querier_changed: Callable[[], None],
    ) -> None:
        self._context = context
        self._mfib = mfib
        self._new_proxy = partial(Proxy, context, interface, send=send, querier_changed=querier_changed)
        self._rate = TokenBucket(context.clock)
        self.name = interface.name
        self.interface = interface
        self.proxies: dict[Family, Proxy] = {}
        self.static = StaticMembers(context, self.name)
        echo_timer = context.timer(partial(mfib.invalidate, Urgency.LAZY))
        self.outside = Outside(interface, LinkMembers(context, mfib, self.name), mfib.new_set("taken"), echo_timer)
        self.outside.sent_out.suppliers.append(self._sent_out)
        # What the members in this network want, of the groups that may come in here.
        self._wanted: dict[Group, SourceFilter] = {}
        # The kernel reports these too, from the same address, so neither may take back what the other wants.
        self._own: dict[Group, SourceFilter] = {}
        # With the tier in which each was taken.
        self._ranks: dict[Family, tuple[int, Tier]] = {}
        self.claims: ClaimedSpans = {}
        # Those that every other border knows of.
        self.in_force: ClaimedSpans = {}
        self.carried: Spans = []
        self.review_interface()

    @property
    def has_claimed(self) -> bool:
        return self._ranks.keys() == self.proxies.keys() and self.in_force == self.claims

    def carries(self, group: Group) -> bool:
        return holds(self.carried, group)

    def close(self) -> None:
        for proxy in self.proxies.values():
            proxy.close()
        self.proxies.clear()
        self.outside.echo_timer.cancel()
        self.outside.sent_out.review(self.static.use(()))

    def say_goodbye(self) -> None:
        self.carry([])
        self.want(dict.fromkeys(self._wanted))

    def review_interface(self) -> None:
        """Its addresses or settings may have changed. `want` follows, for every group."""
        for family in Family:
            address = self.interface.device.address_in(family) or (_NO_ADDRESS if family is IPV4 else None)
            if family in self.proxies and self.proxies[family].address != address:
                self.proxies.pop(family).close()
            if family in self.proxies:
                self.proxies[family].review_version()
            elif address is not None:
                self.proxies[family] = self._new_proxy(address)
        self.outside.sent_out.review(self.static.use(self.interface.settings.static_groups))

    def want(self, wanted: Mapping[Group, SourceFilter | None]) -> None:
        how = self.interface.settings
        for group, wish in wanted.items():
            if wish and not how.bars(group) and is_allowed(group, how.allow_send):
                self._wanted[group] = wish
            else:
                self._wanted.pop(group, None)
        self._ask(wanted)
        self._take_in(wanted)

    def set_own_joins(self, joins: Mapping[Group, list[OwnJoin]]) -> None:
        here = {group: join for group, each in joins.items() for join in each if join.interface == self.name}
        before, self._own = self._own, {group: _filter_of(join) for group, join in here.items()}
        changed = [group for group in before.keys() | self._own.keys() if before.get(group) != self._own.get(group)]
        self._ask(changed)
        for proxy in self.proxies.values():
            proxy.repeat(sorted(before.keys() & changed))

    def receive(self, packet: bytes) -> None:
        """All but queries is the other network's own business, however it is written."""
        family = family_of(packet)
        self._context.counters[f"{CODECS[family].NAME.lower()}_received"] += 1
        try:
            message = CODECS[family].decode(packet) if family in self.proxies else None
        except MalformedError:
            self._context.counters["dropped_malformed"] += 1
            return
        if not isinstance(message, Query):
            return
        if self._rate.take(self._context.settings.limits.packets_per_second):
            self.proxies[family].receive(message)
        else:
            self._context.over_limit("packets_per_second", f"dropping queries on {self.name}", self.name)

    def claim(self, next_rank: Callable[[], int] | None) -> None:
        """With no `next_rank`, the link is not yet known to rank below those that were there before it."""
        how, me, self.claims = self.interface.settings, self._context.id, {}
        self._ranks = {family: rank for family, rank in self._ranks.items() if family in self.proxies}
        usual, kept = Tier.DRAINING if self._context.settings.drain else Tier.ORDINARY, []
        for family, proxy in self.proxies.items():
            is_doubtful = proxy.has_lost_querier or (not proxy.address and proxy.querier is None)
            tier, before = Tier.DOUBTFUL if is_doubtful else usual, self._ranks.get(family)
            if next_rank and (before is None or before[1] is not tier):
                self._ranks[family] = next_rank(), tier
                # Draining must not interrupt a group that no other border takes.
                if before and Tier.DOUBTFUL not in (before[1], tier):
                    kept = self.carried
            if family in self._ranks:
                rank, tier = self._ranks[family]
                self.claims |= claims_of(how, family, rank, me, tier)
        self.in_force = still_claimed(self.in_force, self.claims, kept)

    def confirm(self) -> None:
        self.in_force = self.claims

    def resign(self) -> None:
        self._ranks.clear()

    def carry(self, spans: Spans) -> None:
        if spans == self.carried:
            return
        if bool(spans) != bool(self.carried):
            role = "carries the traffic" if spans else "stands by"
            text = f"this router {role} on {self.name}, its link to another network"
            self._context.journal.log(Topic.BORDER, text, self.name)
        if any(holds(spans, group) and not self.carries(group) for group in self.static.filters):
            self.outside.echo_timer.restart(self._context.timing.drain)
            self._mfib.invalidate(Urgency.BEFORE_SENDING)
        self.carried = spans
        self._take_in(self._wanted)
        self.outside.sent_out.review(self.static.filters)
        # The ack that is about to leave lets another border begin.
        self._mfib.expedite(Urgency.BEFORE_SENDING)

    def problems(self) -> Iterable[Problem]:
        for family, proxy in self.proxies.items():
            if proxy.has_lost_querier:
                text = (
                    f"the {CODECS[family].NAME} querier on {self.name} has fallen silent, so streams from there may "
                    "stop: check the link, and the other network's router"
                )
                yield Problem("upstream_querier_lost", text, self.name)

    def _sent_out(self, group: Group) -> SourceFilter | None:
        return self.static.filter_of(group) if self.carries(group) else None

    def _ask(self, groups: Iterable[Group]) -> None:
        filters = {group: list(filter(None, (self._wanted.get(group), self._own.get(group)))) for group in groups}
        for family, proxy in self.proxies.items():
            ours = {
                group: merged(each) if each else NOTHING for group, each in filters.items() if group.family is family
            }
            new = sorted(group for group, wish in ours.items() if wish != NOTHING and group not in proxy.filters)
            gone = sorted(group for group, wish in ours.items() if wish == NOTHING and group in proxy.filters)
            proxy.set_filters(ours)
            for verb, listed in (("asking", new), ("no longer asking", gone)):
                if listed:
                    text = f"{verb} for {abridged(listed)} on {self.name}"
                    self._context.journal.log(Topic.BORDER, text, self.name, groups=listed)
            self.check_sources_are_named(proxy, ours)

    def check_sources_are_named(self, proxy: Proxy, groups: Iterable[Group]) -> None:
        """RFC 4604, 2.2.1. The whole group is asked for all the same, since many providers know its source."""
        for group in groups if proxy.version < NEWEST_VERSION else ():
            if _is_unnamed(proxy, group):
                spoken, newest = (protocol_name(group.family, each) for each in (proxy.version, NEWEST_VERSION))
                is_set = proxy.version == self.interface.settings.version(group.family)
                who = "this router is set to speak" if is_set else f"the querier {proxy.querier} speaks"
                text = (
                    f"members name sources of {group}, but {who} {spoken} on {self.name}, which cannot: the whole "
                    f"group is asked for; if nothing comes, have both speak {newest}"
                )
                problem = Problem("upstream_cannot_name_sources", text, self.name, group)
                self._context.journal.warn(problem, partial(self._lacks_sources, group))

    def _lacks_sources(self, group: Group) -> bool:
        return group.family in self.proxies and _is_unnamed(self.proxies[group.family], group)

    def _take_in(self, groups: Iterable[Group]) -> None:
        """Only what is wanted, since a link may be flooded with more, and all that enters goes to a core."""
        taken = {group: group in self._wanted and self.carries(group) for group in groups}
        self.outside.taken_in.remove(group for group, is_taken in taken.items() if not is_taken)
        if self.outside.taken_in.add(group for group, is_taken in taken.items() if is_taken):
            self._mfib.expedite()


def _filter_of(join: OwnJoin) -> SourceFilter:
    return SourceFilter(FilterMode.INCLUDE if join.sources else FilterMode.EXCLUDE, frozenset(join.sources))


def _is_unnamed(proxy: Proxy, group: Group) -> bool:
    return proxy.version < NEWEST_VERSION and group in proxy.filters and proxy.filters[group].mode is FilterMode.INCLUDE
