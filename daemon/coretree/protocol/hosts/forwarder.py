"""Elects the one router on a link that serves its hosts.

A router listens before it claims the role, and a working forwarder keeps it when a better router arrives:
any handover would either double or drop packets.
"""

from collections.abc import Callable

from coretree.protocol.adjacency.hello import DEAD_AFTER
from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.wire.addresses import dotted

# Routers answer a newcomer's hello at once, so long hello intervals need not mean a long wait.
LONGEST_LISTEN = 0.7


class ForwarderElection:
    def __init__(self, context: Context, interface: Interface, changed: Callable[[], None]) -> None:
        self._context = context
        self._interface = interface
        self._changed = changed
        self.eligible = True
        self._dead_time = DEAD_AFTER * context.settings.hello_ms / 1000
        self._listen_timer = context.timer(self.decide)
        self._listen_timer.within(0 if interface.settings.hosts_only else min(self._dead_time, LONGEST_LISTEN))

    @property
    def listening(self) -> bool:
        return self._listen_timer.running

    def close(self) -> None:
        self._listen_timer.cancel()

    def stand_back(self) -> None:
        self._listen_timer.restart(self._dead_time)
        self._set(False, "it was not running")

    def decide(self) -> None:
        address = self._interface.device.address
        others = [neighbor for neighbor in self._interface.heard.values() if neighbor.trusted]
        rivals = [neighbor for neighbor in others if neighbor.claims_forwarder]
        if not self.eligible:
            self._set(False, "another of its interfaces is on the same subnet")
        elif self._interface.forwarder:
            # A rival that cannot hear us will never give way, so we must.
            for rival in rivals:
                if rival.address < address or not rival.channel:
                    self._set(False, f"{dotted(rival.address)} is")
        elif not self.listening and not rivals and not any(n.channel and n.address < address for n in others):
            self._set(True, "no other router is")

    def _set(self, forwarder: bool, reason: str) -> None:
        if forwarder != self._interface.forwarder:
            self._interface.forwarder = forwarder
            role = "the forwarder" if forwarder else "no longer the forwarder"
            self._context.log(Kind.FORWARDER, f"this router is {role} on {self._interface.name}: {reason}")
            self._changed()
