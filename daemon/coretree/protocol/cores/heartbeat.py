"""The primary's heartbeat to the secondary, and the secondary's notice of its death (the pseudo-diameter paper, IV).

Unlike the paper's, the notice is flooded with neither scope nor reverse-path check, since both rest on routes through
the dead router. It retracts the routes to the primary rather than deposing it: one that is alive hears it too,
raises its sequence number, and is back.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from coretree.protocol.adjacency.hello import HelloSender
from coretree.protocol.adjacency.liveness import SHORTEST_INTERVAL
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import Topic
from coretree.protocol.common.timers import RecentPeak
from coretree.protocol.cores.election import Election
from coretree.protocol.cores.presence import Presence
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import RoutedMessages
from coretree.wire.addresses import RouterId
from coretree.wire.messages import CoreDown, Heartbeat

# One more than a neighbour gets, so that a beat can find its way round a dead link first.
DEAD_AFTER_BEATS = 4.5
# The wait is counted in steps, as probes are, so that this router's own stall is no evidence.
STEPS = 3
# A primary that was only late needs time to be run again.
SHORTEST_PROBING = 0.1
LATENESS_LASTS = 60.0


@dataclass(slots=True)
class DeathAnnounced(Event):
    core: RouterId


class _Leaders(NamedTuple):
    primary: RouterId | None
    secondary: RouterId | None


class Heartbeats:
    def __init__(
        self,
        context: Context,
        hellos: HelloSender,
        neighbors: Neighbors,
        routing: Routing,
        routed: RoutedMessages,
        presence: Presence,
        election: Election,
    ) -> None:
        self._context = context
        self._hellos = hellos
        self._neighbors = neighbors
        self._routing = routing
        self._routed = routed
        self._presence = presence
        self._election = election
        self._leaders = _Leaders(None, None)
        self._beat_timer = context.timer(self._beat)
        self._watch_timer = context.timer(self._watch)
        self._step, self._steps_left = 0.0, 0
        self._beat_due_at = math.inf
        self._lateness = RecentPeak(context.clock, LATENESS_LASTS)

    def ranking_reviewed(self) -> None:
        me = self._context.id
        old, self._leaders = self._leaders, _Leaders(self._election.primary, self._election.secondary)
        if old == self._leaders:
            return
        self._watch_timer.cancel()
        self._beat_due_at = math.inf
        if old.secondary == me and old.primary is not None and not self._presence.is_present(old.primary):
            self._announce_death(old.primary, "its route is gone")
        if self._leaders.primary == me:
            self._beat_timer.within(0)

    def interval_changed(self) -> None:
        self._beat_timer.within(0)

    def receive(self, sender: RouterId, heartbeat: Heartbeat) -> None:
        if self._leaders == _Leaders(primary=sender, secondary=self._context.id):
            context, interval = self._context, max(heartbeat.interval_ms / 1000, SHORTEST_INTERVAL)
            self._lateness.note(context.clock.now - self._beat_due_at)
            self._beat_due_at = context.clock.now + interval
            # The next beat may come by a longer path, or be held up by a lossy link as others were.
            wait = DEAD_AFTER_BEATS * interval + context.timing.round_trip + 2 * self._lateness.value
            self._step, self._steps_left = wait / STEPS, STEPS
            self._watch_timer.restart(self._step)

    def receive_notice(self, neighbor: Neighbor, notice: CoreDown) -> None:
        if not self._retract(notice.core, notice.seq):
            return
        if notice.core == self._context.id:
            announcer = self._context.name(notice.witness)
            self._context.journal.log(Topic.CORE_DOWN, f"{announcer} announced this router's death: answering")
        else:
            self._neighbors.flood(notice, came_from=neighbor)

    def _retract(self, core: RouterId, seq: int) -> bool:
        news = self._routing.retract(core, seq)
        if news:
            self._context.emit(DeathAnnounced(core))
        # Routes through the core last as long as its adjacencies, which slow hellos would keep up.
        if news and self._context.settings.beat_ms < self._context.settings.hello_ms:
            probing = max(self._context.settings.beat_ms / 1000, SHORTEST_PROBING)
            self._neighbors.suspect(core, probing)
            self._presence.note_probing(core, probing)
        return news

    def _beat(self) -> None:
        primary, secondary = self._leaders
        if primary == self._context.id and secondary is not None:
            self._routed.send(secondary, Heartbeat(round(self._context.settings.beat_ms * self._hellos.stretch)))
            self._beat_timer.within(self._context.settings.beat_ms / 1000)
            # In step with the hellos, all neighbours notice this router's death at the same moment.
            if self._context.settings.beat_ms == self._context.settings.hello_ms:
                self._beat_timer.by(self._hellos.next_at)

    def _watch(self) -> None:
        self._steps_left -= 1
        if self._steps_left:
            self._watch_timer.within(self._step)
        elif self._leaders.primary is not None:
            self._announce_death(self._leaders.primary, "its heartbeat has stopped")

    def _announce_death(self, core: RouterId, reason: str) -> None:
        seq = self._routing.newest_seq(core)
        if self._retract(core, seq):
            self._context.counters["core_deaths_announced"] += 1
            self._context.journal.log(Topic.CORE_DOWN, f"announcing the death of {self._context.name(core)}: {reason}")
            self._neighbors.flood(CoreDown(core, seq, self._context.id))
