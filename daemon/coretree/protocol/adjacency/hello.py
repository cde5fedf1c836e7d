"""The sending half of the hello protocol: when this router says hello, and what it says."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.round_trip import microseconds
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.timing import DEAD_AFTER
from coretree.wire.codec import encode
from coretree.wire.messages import Hello, Measure

MOST_STRETCH = 10
# Under overload, in intervals: between hellos where they must renew a lease, between others, and as announced.
SLOW_TICK, SLOW_HELLO, SLOW_ANNOUNCED = 2, 4, 10
# Timestamps go on every hello after a change, and then ever more seldom, so that most hellos can be skipped unread.
LONGEST_STAMP_GAP = 2.0


@dataclass(slots=True)
class FirstClaimSent(Event):
    """A forwarder has sent its first hello on a link whose hosts it had been serving without any."""


@dataclass(slots=True)
class _Content:
    heard: Iterable[Neighbor]
    forwarder: bool = False
    # Most hellos are the same as the last.
    encoded: bytes = b""
    changed_at: float = 0
    stamp_at: float = 0
    sent_at: float = -math.inf


class HelloSender:
    def __init__(self, context: Context, epoch: float) -> None:
        self._context = context
        self._epoch = epoch
        self._announced_ms = context.settings.hello_ms
        self._overload = context.timing.overload
        self._overload_ms = 0
        self._contents: dict[Interface, _Content] = {}
        # Where a hello is due, and whether it must ask for an answer.
        self._due: dict[Interface, bool] = {}
        self._goodbyes: list[tuple[Interface, bytes]] = []
        self._first_claim_timer = context.timer(lambda: context.emit(FirstClaimSent()))

    @property
    def _interval(self) -> float:
        return self._context.settings.hello_interval

    @property
    def next_at(self) -> float:
        # The margin keeps rounding from making the hello that is due now the next one too.
        interval = self._interval
        intervals = (self._context.clock.now - self._epoch) / interval + 0.001
        return self._epoch + (math.floor(intervals) + 1) * interval

    @property
    def next_tick_at(self) -> float:
        return self.next_at + (SLOW_TICK - 1) * self._interval if self._overload.in_period else self.next_at

    @property
    def least_announced(self) -> float:
        """An overloaded router's stalls are many times its usual lateness."""
        return self._interval * (SLOW_ANNOUNCED if self._overload.in_period else 1)

    @property
    def stretch(self) -> float:
        """The announced interval, as a multiple of the real one."""
        return self._announced_ms / self._context.settings.hello_ms

    def add(self, interface: Interface, heard: Iterable[Neighbor]) -> None:
        """`heard` is a live view of the routers heard there."""
        self._contents[interface] = _Content(heard)
        self.trigger(interface)

    def remove(self, interface: Interface) -> None:
        self._contents.pop(interface, None)
        self._due.pop(interface, None)

    def say_goodbye(self, interface: Interface) -> None:
        """On one that is about to be removed."""
        self._goodbyes.append((interface, self._hello(interface, goodbye=True)))

    def claim_forwarder(self, interface: Interface, claimed: bool) -> None:
        if content := self._contents.get(interface):
            content.forwarder = claimed
            self.trigger(interface)

    def trigger(self, interface: Interface) -> None:
        """Our hello has changed, or has been asked for: send it without waiting for the interval."""
        if content := self._contents.get(interface):
            content.encoded = b""
            content.changed_at = content.stamp_at = self._context.clock.now
            self._due.setdefault(interface, False)

    def settings_changed(self) -> None:
        """Neighbours must hear of a longer interval before the shorter one has passed."""
        self._announce_interval()
        for interface in self._contents:
            self.trigger(interface)

    def probe(self, interface: Interface) -> None:
        self._due[interface] = True

    def tick(self) -> None:
        lately = self._context.clock.now - (SLOW_HELLO - 1) * self._interval
        may_skip = self._overload.in_period and self.stretch >= SLOW_ANNOUNCED
        for interface, content in self._contents.items():
            if not may_skip or content.forwarder or content.sent_at < lately:
                self._due.setdefault(interface, False)

    def take_due(self) -> list[tuple[Interface, bytes]]:
        if not (self._due or self._goodbyes):
            return []
        self._announce_interval()
        hellos, self._goodbyes, now = self._goodbyes, [], self._context.clock.now
        for interface, probe in self._due.items():
            content = self._contents[interface]
            if not probe and not content.encoded:
                content.encoded = self._hello(interface)
            body = self._hello(interface, probe=True) if probe else content.encoded
            if now >= content.stamp_at:
                content.stamp_at = now + min((now - content.changed_at) / 4, LONGEST_STAMP_GAP)
                body += self._measure(interface)
            hellos.append((interface, body))
            content.sent_at = now
            if not interface.has_sent_hello:
                interface.note_hello_sent()
                if content.forwarder and interface.has_sent_hello:
                    self._first_claim_timer.within(0)
        self._context.counters["sent_Hello"] += len(hellos)
        self._due.clear()
        return hellos

    def goodbyes(self) -> list[tuple[Interface, bytes]]:
        return [(interface, self._hello(interface, goodbye=True)) for interface in self._contents]

    def _announce_interval(self) -> None:
        """A router that is late promises less: neighbours will then sit out three times its worst lateness."""
        needed = (self._interval + 3 * self._context.timing.lateness) / DEAD_AFTER
        interval_ms = round(1000 * min(max(needed, self.least_announced), MOST_STRETCH * self.least_announced))
        overload_ms = round(1000 * self._overload.own)
        if (interval_ms, overload_ms) != (self._announced_ms, self._overload_ms):
            self._announced_ms, self._overload_ms = interval_ms, overload_ms
            for content in self._contents.values():
                content.encoded = b""

    def _measure(self, interface: Interface) -> bytes:
        now = self._context.clock.now
        echoes = (each.round_trip.echo(each.speaker.session, now) for each in self._contents[interface].heard)
        return encode(Measure(microseconds(now), interface.device.mtu, tuple(filter(None, echoes))))

    def _hello(self, interface: Interface, probe: bool = False, goodbye: bool = False) -> bytes:
        content, name = self._contents[interface], self._context.name(self._context.id)
        heard = tuple(neighbor.as_heard for neighbor in content.heard)
        mac, forwarder = interface.device.mac, content.forwarder
        return encode(Hello(self._announced_ms, mac, forwarder, probe, goodbye, heard, name, self._overload_ms))
