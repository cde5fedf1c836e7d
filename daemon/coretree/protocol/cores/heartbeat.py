"""The primary's heartbeat to the secondary, and the secondary's announcement of its death.

The announcement is flooded with neither scope nor reverse-path check, since both rest on routes through
the dead router. It condemns the routes to the primary rather than the primary itself: one that is alive
hears it too, raises its sequence number, and is back.
"""

from coretree.protocol.adjacency.interface import Neighbor
from coretree.protocol.adjacency.neighbors import SHORTEST_INTERVAL, Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.protocol.cores.election import Election, Rank
from coretree.protocol.routing.distance_vector import Routing
from coretree.protocol.routing.routed import Mail
from coretree.wire.messages import CoreDown, Heartbeat

# One more than a neighbour gets, so that a beat can find its way round a dead link first.
DEAD_AFTER = 4.5
SHORTEST_CHALLENGE = 0.1


class Heartbeats:
    def __init__(
        self, context: Context, neighbors: Neighbors, routing: Routing, election: Election, mail: Mail
    ) -> None:
        self._context = context
        self._neighbors = neighbors
        self._routing = routing
        self._election = election
        self._mail = mail
        self._interval_ms = context.settings.heartbeat_ms or context.settings.hello_ms
        self._beat_timer = context.timer(self._beat)
        self._watch_timer = context.timer(self._missed)
        mail.subscribe(self._heard, Heartbeat)

    def ranking_changed(self, old: list[Rank]) -> None:
        me = self._context.id
        was, now = ([rank.router for rank in ranking[:2]] for ranking in (old, self._election.ranking))
        if was == now:
            return
        self._watch_timer.cancel()
        if was[1:] == [me] and not self._election.is_present(was[0]):
            self._announce(was[0], "its route is gone")
        if now[:1] == [me]:
            self._beat_timer.within(0)

    def forgive(self, stall: float) -> None:
        if self._watch_timer.running:
            self._watch_timer.restart(max(self._watch_timer.at - self._context.clock.now, 0) + stall)

    def receive_notice(self, neighbor: Neighbor, notice: CoreDown) -> None:
        if not self._condemn(notice.core, notice.seq):
            return
        witness = self._context.name(notice.witness)
        if notice.core == self._context.id:
            self._context.log(Kind.CORE_DOWN, f"{witness} announced this router's death: answering")
        else:
            self._neighbors.send_all((n for n in self._neighbors.up if n is not neighbor), notice)

    def _condemn(self, core: int, seq: int) -> bool:
        news = self._routing.condemn(core, seq)
        # Routes through the core last as long as its adjacencies, which slow hellos would keep up.
        if news and self._interval_ms < self._context.settings.hello_ms:
            self._neighbors.challenge(core, max(self._interval_ms / 1000, SHORTEST_CHALLENGE))
        return news

    def _beat(self) -> None:
        ranking = self._election.ranking
        if len(ranking) > 1 and ranking[0].router == self._context.id:
            self._mail.send(ranking[1].router, Heartbeat(round(self._interval_ms * self._neighbors.greeter.stretch)))
            self._beat_timer.within(self._interval_ms / 1000)
            # In step with the hellos, all neighbours notice this router's death at the same moment.
            if self._interval_ms == self._context.settings.hello_ms:
                self._beat_timer.by(self._neighbors.greeter.next_at)

    def _heard(self, sender: int, heartbeat: Heartbeat) -> None:
        if [rank.router for rank in self._election.ranking[:2]] == [sender, self._context.id]:
            self._watch_timer.restart(DEAD_AFTER * max(heartbeat.interval_ms / 1000, SHORTEST_INTERVAL))

    def _missed(self) -> None:
        if (primary := self._election.primary) is not None:
            self._announce(primary, "its heartbeat has stopped")

    def _announce(self, core: int, reason: str) -> None:
        seq = self._routing.newest_seq(core)
        if self._condemn(core, seq):
            self._context.counters["core_deaths_announced"] += 1
            self._context.log(Kind.CORE_DOWN, f"announcing the death of {self._context.name(core)}: {reason}")
            self._neighbors.send_all(self._neighbors.up, CoreDown(core, seq, self._context.id))
