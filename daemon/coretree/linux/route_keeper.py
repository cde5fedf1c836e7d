"""When the kernel's unicast routes are brought up to date.

All namespaces share one lock for routes, and a large lab can queue for it for seconds. So a thread does the waiting.
"""

import asyncio
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Set
from concurrent.futures import ThreadPoolExecutor

from coretree.linux.ip_forward import UnicastForwarding
from coretree.linux.links import KernelLink, Links
from coretree.linux.netlink import DEL_NEXTHOP, NEW_NEXTHOP, NetlinkMessage, Subscriber
from coretree.linux.route_table import PROTOCOL, parse_routes
from coretree.linux.routes import KernelRoutes, WantedRoutes
from coretree.linux.underlay import Underlay
from coretree.protocol.common.journal import Journal, Problem, Topic, abridged
from coretree.protocol.common.timers import Clock, Debounce, Timer
from coretree.protocol.router import Router
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Prefix

# They wait a moment, so that they do not hold up the repair of a tree.
SYNC_AFTER, SYNC_BY = 0.1, 0.5
RETRY_AFTER = 0.5
# Those of IPv4's routes, of IPv6's, and of nexthop objects.
_ROUTE_EVENTS = 0x40 | 0x400 | 0x80000000


def _holding(subnets: Iterable[Prefix], addresses: Set[Address]) -> set[Prefix]:
    if not (ordered := sorted(addresses)):
        return set()
    return {each for each in subnets if bisect_left(ordered, each.first) < bisect_left(ordered, each.last + 1)}


class RouteKeeper:
    def __init__(self, router: Router, links: Links, clock: Clock, journal: Journal) -> None:
        self._router = router
        self._links = links
        self._journal = journal
        self._forwarding = UnicastForwarding(journal)
        self._kernel = KernelRoutes()
        self._underlay = Underlay(links, self._underlay_changed)
        self._route_events: Subscriber | None = None
        self._worker = ThreadPoolExecutor(1)
        self._is_syncing = self._is_changing = False
        self._version: object = None
        self._links_seen: dict[int, KernelLink] = {}
        self._subnets: Set[Prefix] = frozenset()
        self._yielded: Set[Prefix] = frozenset()
        self._is_stale = self._must_look = True
        self._due = Debounce(clock, SYNC_AFTER, SYNC_BY, self._sync, lambda: router.timing.reply)
        self._retry_timer = Timer(clock, self.audit)

    @property
    def settled(self) -> bool:
        return not (self._is_stale or self._is_changing)

    def start(self) -> None:
        if not self._router.settings.unicast_routes:
            # A killed daemon may have left some.
            self._kernel.clear()
        self.follow_settings()

    def follow_settings(self) -> None:
        is_wanted = self._router.settings.unicast_routes
        if is_wanted and not self._route_events:
            self._forwarding.turn_on(IPV4)
            self._route_events = Subscriber(_ROUTE_EVENTS, self._routes_changed)
        elif self._route_events and not is_wanted:
            self._route_events.close()
            self._route_events = None
            self._forwarding.restore()
            # Unlike `clear`, this leaves the route by which this node's programs send to groups.
            self._begin_sync(WantedRoutes({}))
        self._review_underlay()

    def review_forwarding(self) -> None:
        self._forwarding.review(self._routed_interfaces() if self._router.settings.unicast_routes else ())

    def follow_router(self) -> None:
        if (version := self._router.routes_version) != self._version:
            self._version, self._is_stale = version, True
            self._due.poke()

    def links_changed(self) -> None:
        # At once, so that no advert crosses a new tunnel without naming its ends.
        if self._links.by_index != self._links_seen:
            self._review_underlay()
        self._is_stale = True
        self.audit()

    def audit(self) -> None:
        """The kernel drops routes without a word when a link goes down, and users delete them."""
        self._must_look = True
        self._due.poke()

    def close(self) -> None:
        self._forwarding.restore()
        self._underlay.close()
        if self._route_events:
            self._route_events.close()
        self._due.cancel()
        self._retry_timer.cancel()
        self._worker.shutdown()
        self._kernel.clear()

    def _routed_interfaces(self) -> Iterator[tuple[str, Family]]:
        used = {row["interface"] for row in self._router.show("interfaces")}
        for index, link in self._links.by_index.items():
            if link.name in used and (how := self._router.settings.interface(link.name)) and not how.upstream:
                yield link.name, IPV4
                if any(each.is_routable and each.local.family is IPV6 for each in self._links.addresses(index)):
                    yield link.name, IPV6

    def _routes_changed(self, events: list[NetlinkMessage] | None) -> None:
        """Another daemon's routes may change all day. Those that do not touch ours wait for the next look."""
        # The routes that use a nexthop object go with it, and IPv4's have no event of their own.
        if events is None or any(event.kind == DEL_NEXTHOP for event in events):
            self.audit()
            return
        routes = parse_routes(event for event in events if event.kind != NEW_NEXTHOP)
        foreign = [route for route in routes if route.protocol != PROTOCOL]
        self._must_look |= bool(foreign)
        if any(route.is_default or route.covers_any(self._subnets) for route in foreign):
            self.audit()

    def _underlay_changed(self) -> None:
        self._is_stale = True
        self._due.poke()

    def _review_underlay(self) -> None:
        underlay, self._links_seen = self._underlay, dict(self._links.by_index)
        advertised, remotes = underlay.advertised, (underlay.remotes, underlay.all_remotes)
        underlay.review(self._router.settings)
        if underlay.advertised != advertised:
            self._router.set_tunnel_ends(underlay.advertised)
        self._is_stale |= remotes != (underlay.remotes, underlay.all_remotes)

    def _wanted(self) -> WantedRoutes:
        hops = self._router.unicast_routes()
        # A route of ours could outbid the kernel's own to a subnet that the router does not use.
        for subnet in self._links.connected | _holding(hops, self._underlay.remotes):
            hops.pop(subnet, None)
        self._subnets = hops.keys()
        if any(subnet.family is IPV6 for subnet in (*hops, *self._router.subnets)):
            self._forwarding.turn_on(IPV6)
        return WantedRoutes(hops, _holding(hops, self._underlay.all_remotes | self._router.tunnel_ends()))

    def _sync(self) -> None:
        if self._is_syncing:
            self._due.poke()
            return
        self._review_underlay()
        if self._router.settings.unicast_routes:
            self._begin_sync(self._wanted() if self._is_stale else None)
        elif self._must_look:
            self._worker.submit(self._kernel.add_multicast_route)
        self._is_stale = self._must_look = False

    def _begin_sync(self, wanted: WantedRoutes | None) -> None:
        job = asyncio.get_running_loop().run_in_executor(self._worker, self._kernel.sync, wanted, self._must_look)
        job.add_done_callback(self._synced)
        self._is_syncing, self._is_changing = True, wanted is not None

    def _synced(self, job: "asyncio.Future[OSError | None]") -> None:
        self._is_syncing = self._is_changing = False
        if error := job.result():
            text = f"the kernel refused a route, which will be retried: {error}; compare `ip route` with `show routes`"
            self._journal.warn(Problem("route_updates_failed", text), 4 * RETRY_AFTER)
            self._retry_timer.within(RETRY_AFTER)
        before, self._yielded = self._yielded, self._kernel.yielded
        if new := sorted(self._yielded - before):
            self._journal.log(Topic.DAEMON, f"leaving {abridged(new)} to this machine's other routes")
