"""What every part of a router shares: identity, settings, the clock, counters and the event log."""

from collections import Counter
from collections.abc import Callable, Iterable
from random import Random

from coretree.protocol.common.log import Event, Kind
from coretree.protocol.common.settings import MAX_NAME_BYTES, Settings
from coretree.protocol.common.timers import Clock, Debounce, Timer
from coretree.wire.addresses import dotted

WARNING_GAP = 10.0
LISTED_AT_MOST = 8


def abridged(names: Iterable[str]) -> str:
    listed = list(names)
    more = len(listed) - LISTED_AT_MOST
    return " ".join(listed[:LISTED_AT_MOST]) + (f" and {more} more" if more > 0 else "")


class Context:
    def __init__(self, settings: Settings, router_id: int, rng: Random, now: float) -> None:
        self.settings = settings
        self.id = router_id
        self.rng = rng
        self.clock = Clock(now)
        self.session = self.nonce()
        self.counters: Counter[str] = Counter()
        self.events: list[Event] = []
        self.names = {router_id: settings.name or dotted(router_id)}
        self._quiet_until: dict[str, float] = {}

    def nonce(self) -> int:
        """Never 0, which on the wire means none."""
        return self.rng.randrange(1, 1 << 32)

    def timer(self, callback: Callable[[], None]) -> Timer:
        return Timer(self.clock, callback)

    def debounce(self, quiet: float, longest: float, callback: Callable[[], None], paced: bool = False) -> Debounce:
        """A paced one waits longer in a large or overloaded network."""
        return Debounce(self.clock, quiet, longest, callback, paced)

    def name(self, router: int) -> str:
        return self.names.get(router) or dotted(router)

    def learn_name(self, router: int, name: str) -> None:
        """A name comes from the network and ends up on terminals."""
        if name.isprintable() and (router in self.names or len(self.names) < self.settings.limits.routers):
            self.names[router] = name[:MAX_NAME_BYTES]

    def listed(self, routers: Iterable[int]) -> str:
        return abridged(map(self.name, routers))

    def log(self, kind: Kind, text: str) -> None:
        self.events.append(Event(self.clock.now, kind, text))

    def warn(self, counter: str, text: str) -> None:
        """Always counts; logs at most one line per counter every few seconds."""
        self.counters[counter] += 1
        if self.clock.now >= self._quiet_until.get(counter, self.clock.now):
            self._quiet_until[counter] = self.clock.now + WARNING_GAP
            self.log(Kind.WARNING, f"{text} ({counter}: {self.counters[counter]})")

    def over_limit(self, limit: str, refused: str) -> None:
        value = getattr(self.settings.limits, limit)
        self.warn(f"limit_{limit}", f"limits.{limit} = {value} is reached: {refused}")
