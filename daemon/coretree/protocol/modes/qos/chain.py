"""One member router's part in the exchange of covering sets (the DCSP paper, III.B).

The members form a chain in order of id. Sets gather from each end toward the middle in the first round,
and carry on to the far ends in the second: a router passes on in one direction as soon as it has heard
from the other, which is also what the middle router must do for the exchange to finish.
"""

from collections.abc import Callable

from coretree.protocol.common.timing import Timing
from coretree.protocol.modes.base import Services
from coretree.wire.addresses import RouterId
from coretree.wire.messages import Covers, CoversAck, Roster

RETRY_AFTER = 0.3
TRIES = 3
ROUND_TIME, ROUND_TIME_PER_MEMBER = 1.5, 0.1


def longest_round(timing: Timing, roster: Roster) -> float:
    """The roster goes out, the sets pass along the whole chain, and each member attaches, joins and answers."""
    members = len(roster.members)
    return ROUND_TIME + ROUND_TIME_PER_MEMBER * members + (members + 6) * timing.reply


def covering_set(services: Services, roster: Roster) -> frozenset[RouterId]:
    """The members that every sender reaches within their bounds by way of this router. No other, if it drains."""
    context, delay = services.context, services.routing.delay_ms
    farthest_sender = max(map(delay, roster.senders), default=0)
    members = (m for m in roster.members if m.router == context.id or not context.settings.drain)
    return frozenset(m.router for m in members if farthest_sender + delay(m.router) <= m.bound_ms)


class _Sweep:
    """The sets travelling one way along the chain."""

    def __init__(self, behind: list[RouterId], ahead: list[RouterId]) -> None:
        self.behind = behind
        self.ahead = ahead
        self.message: Covers | None = None
        self.tries = 0
        self.resend_at = 0.0


class Chain:
    def __init__(self, services: Services, roster: Roster, complete: Callable[[], None]) -> None:
        """`complete` is called once the sets of both sides are in."""
        self._services = services
        self.roster = roster
        self._complete = complete
        self._me = services.context.id
        self._order = [member.router for member in roster.members]
        self.covers = {self._me: covering_set(services, roster)}
        position = self._order.index(self._me)
        lower, higher = self._order[:position][::-1], self._order[position + 1 :]
        self._sweeps = (_Sweep(lower, list(higher)), _Sweep(higher, list(lower)))
        self._timer = services.context.timer(self._advance)
        self._timer.within(0)

    def close(self) -> None:
        self._timer.cancel()

    def receive(self, sender: RouterId, message: Covers | CoversAck) -> None:
        if isinstance(message, CoversAck):
            self._acknowledge(sender)
            return
        width = self._width
        if len(message.bitmaps) != width * len(message.candidates):
            return
        self._services.routed.send(sender, CoversAck(message.group, message.serial))
        for sweep in self._sweeps:
            if sender in sweep.behind and sweep.message is None:
                for index, candidate in enumerate(message.candidates):
                    bits = int.from_bytes(message.bitmaps[index * width : (index + 1) * width])
                    if candidate in sweep.behind:
                        self.covers[candidate] = frozenset(r for i, r in enumerate(self._order) if bits >> i & 1)
                self._start(sweep)
        self._advance()

    def _acknowledge(self, sender: RouterId) -> None:
        for sweep in self._sweeps:
            if sweep.message and sweep.ahead[:1] == [sender]:
                sweep.ahead = []

    @property
    def _width(self) -> int:
        return (len(self._order) + 7) // 8

    def _start(self, sweep: _Sweep) -> None:
        candidates = (self._me, *(router for router in sweep.behind if router in self.covers))
        place = {router: index for index, router in enumerate(self._order)}
        bitmaps = b"".join(sum(1 << place[r] for r in self.covers[c]).to_bytes(self._width) for c in candidates)
        sweep.message = Covers(self.roster.group, self.roster.serial, candidates, bitmaps)
        if all(each.message for each in self._sweeps):
            self._complete()

    def _advance(self) -> None:
        context, is_present = self._services.context, self._services.presence.is_present
        now = context.clock.now
        for sweep in self._sweeps:
            if sweep.message is None and not any(map(is_present, sweep.behind)):
                self._start(sweep)
            if sweep.message is None:
                self._timer.within(RETRY_AFTER)
                continue
            while sweep.ahead and (not is_present(sweep.ahead[0]) or (sweep.tries >= TRIES and now >= sweep.resend_at)):
                context.counters["qos_candidates_skipped"] += 1
                sweep.ahead, sweep.tries, sweep.resend_at = sweep.ahead[1:], 0, now
            if sweep.ahead and now >= sweep.resend_at:
                sweep.tries, sweep.resend_at = sweep.tries + 1, now + RETRY_AFTER + context.timing.reply
                self._services.routed.send(sweep.ahead[0], sweep.message)
            if sweep.ahead:
                self._timer.by(sweep.resend_at)
