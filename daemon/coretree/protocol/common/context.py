"""What every part of a router shares: identity, settings, the clock, the journal and the queue of events."""

from collections.abc import Callable, Iterable, Mapping
from random import Random

from coretree.protocol.common.errands import Errands
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import LINGER, Journal, LogEntry, Problem, abridged
from coretree.protocol.common.labels import Labels
from coretree.protocol.common.settings import CORE_FIELDS, MAX_NAME_BYTES, Settings
from coretree.protocol.common.timers import Debounce, ManualClock, Timer
from coretree.protocol.common.timing import Timing
from coretree.wire.addresses import Group, RouterId, dotted
from coretree.wire.messages import Plan


class Context:
    def __init__(
        self, settings: Settings, router_id: RouterId, rng: Random, now: float, log: Callable[[LogEntry], None]
    ) -> None:
        # Those in force, and those that it was given. They differ only while shared settings are rolled out.
        self.settings = self.configured = settings
        # The shared settings that a plan may follow, by their code.
        self.known_settings: Mapping[int, Settings] = {settings.shared_code: settings}
        # The one of those that the senders here follow.
        self.followed = settings
        self.id = router_id
        self.rng = rng
        self.clock = ManualClock(now)
        self.timing = Timing(self.clock, lambda: self.settings.hello_interval)
        # Tells this run of the daemon from its earlier ones.
        self.session = self.nonce()
        self.labels = Labels(rng)
        self.journal = Journal(self.clock, log)
        self.counters = self.journal.counters
        self.names = {router_id: settings.name or dotted(router_id)}
        self.events: list[Event] = []
        self.errands = Errands(self.clock)

    def emit(self, event: Event) -> None:
        """The router handles it once the caller has returned, so no layer is entered in the middle of its work."""
        self.events.append(event)

    def take_events(self) -> list[Event]:
        events, self.events = self.events, []
        return events

    def configure(self, settings: Settings) -> None:
        self.configured = settings
        self.settings = settings.with_fields_of(self.settings, *CORE_FIELDS, "groups")
        self.names[self.id] = settings.name or dotted(self.id)

    def enforce(self, followed: Settings, cores_by: Settings) -> None:
        self.followed = followed
        settings = self.settings.with_fields_of(cores_by, *CORE_FIELDS).with_fields_of(followed, "groups")
        # The one in force has its spans worked out already.
        if settings != self.settings:
            self.settings = settings

    def know(self, settings: Mapping[int, Settings]) -> None:
        self.known_settings = settings

    def named_by(self, plan: Plan) -> Settings | None:
        """The shared settings that it follows, if it says and this router knows them."""
        return self.known_settings.get(plan.capabilities[-1]) if plan.capabilities else None

    def modes_of(self, group: Group) -> set[str]:
        """Its members must be ready for each."""
        return {table.mode_of(group) for table in self.known_settings.values()}

    def nonce(self) -> int:
        """Never 0, which on the wire means none."""
        return self.rng.randrange(1, 1 << 32)

    def timer(self, callback: Callable[[], None]) -> Timer:
        return Timer(self.clock, callback)

    def debounce(self, quiet: float, longest: float, callback: Callable[[], None]) -> Debounce:
        """For news from across the network to die down."""
        return Debounce(self.clock, quiet, longest, callback, lambda: self.timing.reply)

    def name(self, router: RouterId) -> str:
        return self.names.get(router) or dotted(router)

    def listed(self, routers: Iterable[RouterId]) -> str:
        return abridged(map(self.name, routers))

    def learn_name(self, router: RouterId, name: str) -> None:
        """A name comes from the network and ends up on terminals."""
        if name.isprintable() and (router in self.names or len(self.names) < self.settings.limits.routers):
            self.names[router] = name[:MAX_NAME_BYTES]

    def forget_name(self, router: RouterId) -> None:
        self.names.pop(router, None)

    def over_limit(
        self, limit: str, refused: str, interface: str | None = None, lasts: float | Callable[[], object] = LINGER
    ) -> None:
        value = getattr(self.settings.limits, limit)
        text = f"limits.{limit} = {value} is reached: {refused}; raise the limit, unless this is a flood"
        self.journal.warn(Problem(f"limit_{limit}", text, interface), lasts)

    def nonsense(self, what: str) -> None:
        self.journal.warn(Problem("dropped_nonsense", f"{what}: check that it runs a sound release of Coretree"))
