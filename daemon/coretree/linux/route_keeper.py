"""When the kernel's unicast routes are brought up to date.

All namespaces share one lock for routes, and a large lab can queue for it for seconds. So a thread does the waiting.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from coretree.linux.ip_forward import UnicastForwarding
from coretree.linux.links import Links
from coretree.linux.routes import KernelRoutes
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.common.timers import Clock, Debounce, Timer
from coretree.protocol.router import Router
from coretree.wire.addresses import IPV4, IPV6

# They wait a moment, so that they do not hold up the repair of a tree.
SYNC_AFTER, SYNC_BY = 0.1, 0.5
RETRY_AFTER = 0.5


class RouteKeeper:
    def __init__(self, router: Router, links: Links, clock: Clock, journal: Journal) -> None:
        self._router = router
        self._links = links
        self._journal = journal
        self._forwarding = UnicastForwarding(journal)
        self._kernel = KernelRoutes()
        self._worker = ThreadPoolExecutor(1)
        self._is_syncing = self._is_changing = False
        self._version: object = None
        self._is_stale = self._must_look = True
        self._due = Debounce(clock, SYNC_AFTER, SYNC_BY, self._sync, lambda: router.timing.reply)
        self._retry_timer = Timer(clock, self.audit)

    @property
    def settled(self) -> bool:
        return not (self._is_stale or self._is_changing)

    def start(self) -> None:
        self._forwarding.turn_on(IPV4)

    def review_forwarding(self) -> None:
        self._forwarding.review()

    def follow_router(self) -> None:
        if (version := self._router.routes_version) != self._version:
            self._version, self._is_stale = version, True
            self._due.poke()

    def links_changed(self) -> None:
        self._is_stale = True
        self.audit()

    def audit(self) -> None:
        """The kernel drops routes without a word when a link goes down, and users delete them."""
        self._must_look = True
        self._due.poke()

    def close(self) -> None:
        self._forwarding.restore()
        self._due.cancel()
        self._retry_timer.cancel()
        self._worker.shutdown()
        self._kernel.clear()

    def _sync(self) -> None:
        if self._is_syncing:
            self._due.poke()
            return
        wanted = None
        if self._is_stale:
            # A route of ours could outbid the kernel's own to a subnet that the router does not use.
            connected = self._links.connected
            wanted = {prefix: hop for prefix, hop in self._router.unicast_routes().items() if prefix not in connected}
            if any(subnet.family is IPV6 for subnet in (*wanted, *self._router.subnets)):
                self._forwarding.turn_on(IPV6)
        job = asyncio.get_running_loop().run_in_executor(self._worker, self._kernel.sync, wanted, self._must_look)
        job.add_done_callback(self._synced)
        self._is_syncing, self._is_changing = True, self._is_stale
        self._is_stale = self._must_look = False

    def _synced(self, job: "asyncio.Future[OSError | None]") -> None:
        self._is_syncing = self._is_changing = False
        if error := job.result():
            text = f"the kernel refused a route, which will be retried: {error}; compare `ip route` with `show routes`"
            self._journal.warn(Problem("route_updates_failed", text), 4 * RETRY_AFTER)
            self._retry_timer.within(RETRY_AFTER)
