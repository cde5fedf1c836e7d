"""Finds other routers that serve a link's hosts, and with which no forwarder can be elected.

Their hellos do not arrive, or count for nothing: they have our address or another key, or the link is `hosts_only`.
Their router advertisements still do.
"""

import math
from collections.abc import Callable, Collection
from functools import partial

from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import MOST_OF_A_KIND, Problem
from coretree.protocol.hosts.forwarder import ForwarderElection
from coretree.wire.addresses import Address
from coretree.wire.group_management import RouterAdvertisement

# In intervals between advertisements (RFC 4286, 3.1.5).
HEARD_FOR = 3
# For an advertisement to be told from that of a twin, or of a router whose hello is yet to come.
SHORTEST_DOUBT = 2.0


class ForeignRouters:
    def __init__(
        self,
        context: Context,
        interface: str,
        heard: Collection[Neighbor],
        answer: Callable[[], None],
        election: ForwarderElection,
    ) -> None:
        """`heard` is a live view of the routers whose hellos are heard on the link."""
        self._context = context
        self._interface = interface
        self._heard = heard
        self._answer = answer
        self._election = election
        self._heard_until: dict[Address, float] = {}
        self._report_timer = context.timer(self._report)

    @property
    def any_heard(self) -> bool:
        return any(until > self._context.clock.now for until in self._heard_until.values())

    def close(self) -> None:
        self._report_timer.cancel()
        self._heard_until.clear()

    def receive(self, advertisement: RouterAdvertisement) -> None:
        """One that is from none of our own interfaces."""
        now, sender = self._context.clock.now, advertisement.sender
        self._heard_until = {address: until for address, until in self._heard_until.items() if until > now}
        is_new = sender not in self._heard_until
        if any(each.is_at(sender) for each in self._heard) or (is_new and len(self._heard_until) >= MOST_OF_A_KIND):
            return
        self._heard_until[sender] = now + HEARD_FOR * advertisement.interval + self._doubt
        self._election.give_way_until(self._heard_until[sender])
        if is_new:
            self._answer()
            self._report_timer.restart(self._doubt)
        self._report_timer.within(self._doubt)

    def forget(self, address: Address) -> None:
        self._heard_until.pop(address, None)

    def routers_on_link_changed(self) -> None:
        for neighbor in self._heard if self._heard_until else ():
            self._heard_until = {key: until for key, until in self._heard_until.items() if not neighbor.is_at(key)}

    @property
    def _doubt(self) -> float:
        return max(SHORTEST_DOUBT, self._context.timing.dead_interval)

    def _is_conflicting(self, address: Address) -> bool:
        return self._election.forwards and self._context.clock.now < self._heard_until.get(address, -math.inf)

    def _report(self) -> None:
        # A tunnel has no hosts, and other problems say why its peer is no neighbour.
        if self._interface in self._context.settings.tunnels:
            return
        for address in filter(self._is_conflicting, self._heard_until):
            text = (
                f"the multicast router at {address} is on {self._interface} too, and no forwarder can be elected with "
                "it, so hosts there may get packets twice: make each router's first address there its own, unset "
                "hosts_only, and let their hellos through"
            )
            problem = Problem("rival_router", text, self._interface, address=address)
            self._context.journal.warn(problem, partial(self._is_conflicting, address))
