"""Tells snooping switches that a router is here, querier or not, so that they pass it every group (RFC 4286)."""

import math
from collections.abc import Callable

from coretree.protocol.common.context import Context
from coretree.protocol.hosts.querier import ROBUSTNESS, STARTUP_INTERVAL
from coretree.wire.addresses import Address
from coretree.wire.group_management import GroupMessage, RouterAdvertisement, RouterSolicitation, RouterTermination

# RFC 4286, 6, allows ten messages a second.
SHORTEST_GAP = 0.1


class RouterDiscovery:
    def __init__(self, context: Context, address: Address, send: Callable[[GroupMessage], None]) -> None:
        self._context = context
        self._send = send
        self._address = address
        self._token = context.rng.randrange(1, 1 << 16)
        self._sent_at = -math.inf
        self._timer = context.timer(self._advertise)
        self._timer.within(0)

    @property
    def own(self) -> RouterAdvertisement:
        return RouterAdvertisement(self._address, self._context.settings.igmp_query_s, ROBUSTNESS, self._token)

    def close(self) -> None:
        self._timer.cancel()

    def advertise_soon(self) -> None:
        self._timer.by(max(self._sent_at + SHORTEST_GAP, self._context.clock.now))

    def solicit(self) -> None:
        self._send(RouterSolicitation(self._address))

    def terminate(self) -> None:
        self._send(RouterTermination(self.own.sender))

    def _advertise(self) -> None:
        self._timer.within(STARTUP_INTERVAL if self._sent_at == -math.inf else self.own.interval)
        self._sent_at = self._context.clock.now
        self._send(self.own)
