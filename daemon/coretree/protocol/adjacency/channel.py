"""Reliable, ordered delivery of messages to one neighbour.

Messages are packed into numbered segments. The receiver acknowledges the next number it expects, with
a bitmap of the later ones that it holds; the sender resends the holes, and its oldest on a timeout.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from coretree.protocol.common.context import Context
from coretree.wire.codec import MAX_U32, Message, encode
from coretree.wire.messages import Ack, Segment

WINDOW = 32
ACK_DELAY = 0.03
SLACK = 0.01
FIRST_ROUND_TRIP = 0.03
LONGEST_TIMEOUT = 1.0
# Room for the Ack and Segment messages that lead a packet.
FRAMING = 18


@dataclass(slots=True)
class _InFlight:
    body: bytes
    sent_at: float
    resent: bool = False


class Channel:
    def __init__(self, context: Context, room: int, wake: Callable[[], None]) -> None:
        self._context = context
        self._room = room - FRAMING
        self._wake = wake
        self._queue: deque[bytes] = deque()
        self.queued_bytes = 0
        self._next_number = 0
        self._in_flight: dict[int, _InFlight] = {}
        self._to_resend: set[int] = set()
        self._round_trip = FIRST_ROUND_TRIP
        self._backoff = 1.0
        self._resend_timer = context.timer(self._time_out)
        self._expected = 0
        self._early: dict[int, list[Message]] = {}
        self._ack_now = False
        self._ack_timer = context.timer(self._send_ack)

    def close(self) -> None:
        self._resend_timer.cancel()
        self._ack_timer.cancel()

    def send(self, tlv: bytes) -> None:
        self._queue.append(tlv)
        self.queued_bytes += len(tlv)
        self._wake()

    def receive(self, number: int, messages: list[Message]) -> list[Message]:
        """The messages that this segment makes deliverable."""
        ahead = (number - self._expected) & MAX_U32
        if ahead <= WINDOW:
            self._early[number] = messages
        ready: list[Message] = []
        while self._expected in self._early:
            ready += self._early.pop(self._expected)
            self._expected = (self._expected + 1) & MAX_U32
        if ahead or self._early or self._expected % (WINDOW // 4) == 0:
            self._send_ack()
        else:
            self._ack_timer.within(ACK_DELAY)
        return ready

    def acknowledge(self, ack: Ack) -> None:
        now = self._context.clock.now
        progressed = False
        for number, segment in list(self._in_flight.items()):
            ahead = (number - ack.expected) & MAX_U32
            if ahead > WINDOW or (ahead and ack.beyond >> (ahead - 1) & 1):
                del self._in_flight[number]
                progressed = True
                if not segment.resent:
                    self._round_trip += (now - segment.sent_at - self._round_trip) / 4
                    self._backoff = 1.0
            elif ack.beyond >> ahead and (not segment.resent or now - segment.sent_at > self._round_trip):
                self._to_resend.add(number)
        if progressed:
            self._resend_timer.cancel()
        if self._in_flight or self._queue:
            self._wake()

    def drain(self) -> list[bytes]:
        """The packet bodies to send now."""
        now = self._context.clock.now
        bodies = []
        for number in sorted(self._to_resend & self._in_flight.keys()):
            segment = self._in_flight[number]
            segment.sent_at, segment.resent = now, True
            bodies.append(segment.body)
            self._context.counters["segments_resent"] += 1
        self._to_resend.clear()
        while self._queue and self._window_open():
            body = encode(Segment(self._next_number)) + self._fill()
            self._in_flight[self._next_number] = _InFlight(body, now)
            self._next_number = (self._next_number + 1) & MAX_U32
            bodies.append(body)
        if self._in_flight:
            timeout = (1.5 * self._round_trip + ACK_DELAY + SLACK) * self._backoff
            self._resend_timer.within(min(timeout, LONGEST_TIMEOUT))
        if self._ack_now or (bodies and self._ack_timer.running):
            beyond = sum(1 << ((number - self._expected - 1) & MAX_U32) for number in self._early)
            bodies[:1] = [encode(Ack(self._expected, beyond)) + b"".join(bodies[:1])]
            self._ack_now = False
            self._ack_timer.cancel()
        return bodies

    def _window_open(self) -> bool:
        oldest = next(iter(self._in_flight), self._next_number)
        return (self._next_number - oldest) & MAX_U32 < WINDOW

    def _fill(self) -> bytes:
        """A message larger than the MTU goes alone, and IP fragments it."""
        parts = [self._queue.popleft()]
        size = len(parts[0])
        while self._queue and size + len(self._queue[0]) <= self._room:
            parts.append(self._queue.popleft())
            size += len(parts[-1])
        self.queued_bytes -= size
        return b"".join(parts)

    def _send_ack(self) -> None:
        self._ack_now = True
        self._wake()

    def _time_out(self) -> None:
        if self._in_flight:
            self._to_resend.add(next(iter(self._in_flight)))
            self._backoff = min(self._backoff * 1.4, 32)
            self._wake()
