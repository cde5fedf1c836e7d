"""Decides when this router says hello, and what it says."""

import math

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.context import Context
from coretree.wire.codec import encode
from coretree.wire.messages import Heard, Hello

# In the hello intervals that a router announces.
DEAD_AFTER = 3.5
# A router that is short of processor time asks for patience, by announcing a longer interval for a while.
STRAINED_FOR, MOST_STRETCH = 3.0, 10


class Greeter:
    def __init__(self, context: Context, epoch: float) -> None:
        self._context = context
        self._epoch = epoch
        self._interval = context.settings.hello_ms / 1000
        self._announced_ms = context.settings.hello_ms
        self._strained_until = 0.0
        self.interfaces: list[Interface] = []
        # Where a hello is due, and whether it must ask for an answer.
        self._due: dict[Interface, bool] = {}
        self._encoded: dict[Interface, bytes] = {}

    @property
    def next_at(self) -> float:
        # The margin keeps rounding from making the hello that is due now the next one too.
        intervals = (self._context.clock.now - self._epoch) / self._interval + 0.001
        return self._epoch + (math.floor(intervals) + 1) * self._interval

    @property
    def stretch(self) -> float:
        return self._announced_ms / self._context.settings.hello_ms

    def add(self, interface: Interface) -> None:
        self.interfaces.append(interface)
        self.greet(interface)

    def remove(self, interface: Interface) -> None:
        self.interfaces.remove(interface)
        self._due.pop(interface, None)
        self._encoded.pop(interface, None)

    def greet(self, interface: Interface) -> None:
        """Our hello has changed: send it without waiting for the interval."""
        if interface in self.interfaces:
            self._encoded.pop(interface, None)
            self._due.setdefault(interface, False)

    def probe(self, interface: Interface) -> None:
        self._due[interface] = True

    def tick(self) -> None:
        if self.stretch > 1 and self._context.clock.now > self._strained_until:
            self._announce(self._context.settings.hello_ms)
        for interface in self.interfaces:
            self._due.setdefault(interface, False)

    def stalled(self, stall: float) -> None:
        # Just enough that neighbours would sit out a stall three times as long.
        needed = min((self._interval + 3 * stall) / DEAD_AFTER, MOST_STRETCH * self._interval)
        if needed > self._interval:
            self._strained_until = self._context.clock.now + STRAINED_FOR
            self._announce(max(self._announced_ms, round(needed * 1000)))

    def take_due(self) -> list[tuple[Interface, bytes]]:
        hellos = []
        for interface, probe in self._due.items():
            if not probe and interface not in self._encoded:
                self._encoded[interface] = self._hello(interface)
            hellos.append((interface, self._hello(interface, probe=True) if probe else self._encoded[interface]))
        self._context.counters["sent_Hello"] += len(hellos)
        self._due.clear()
        return hellos

    def goodbyes(self) -> list[tuple[Interface, bytes]]:
        return [(interface, self._hello(interface, goodbye=True)) for interface in self.interfaces]

    def _announce(self, interval_ms: int) -> None:
        self._announced_ms = interval_ms
        self._encoded.clear()

    def _hello(self, interface: Interface, probe: bool = False, goodbye: bool = False) -> bytes:
        heard = tuple(Heard(n.session, n.token, n.their_token) for n in interface.heard.values())
        name = self._context.name(self._context.id)
        return encode(Hello(self._announced_ms, interface.device.mac, interface.forwarder, probe, goodbye, heard, name))
