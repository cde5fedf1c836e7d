"""Reliable, ordered delivery of messages to one neighbour.

Messages are packed into numbered segments. The receiver acknowledges the next number it expects, with
a bitmap of the later ones that it holds (as in RFC 2018); the sender resends the holes, and its oldest
on a timeout that follows the round trip and backs off (as in RFC 6298).
"""

from collections import deque
from dataclasses import dataclass

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.common.context import Context
from coretree.wire import packet
from coretree.wire.codec import MAX_U32, Message, encode
from coretree.wire.messages import Ack, Segment

WINDOW = 32
ACK_DELAY = 0.03
SLACK = 0.01
FIRST_ROUND_TRIP = 0.03
LONGEST_TIMEOUT = 1.0
# Room for the Ack and Segment messages that lead a packet.
FRAMING = 18
LARGEST_PACKET = 1500


def _distance(number: int, base: int) -> int:
    """Numbers wrap round (RFC 1982), so one that is behind the base comes out far beyond the window."""
    return (number - base) & MAX_U32


def _has_arrived(number: int, ack: Ack) -> bool:
    ahead = _distance(number, ack.expected)
    is_behind = ahead > WINDOW
    return is_behind or (ahead > 0 and bool(ack.beyond & 1 << (ahead - 1)))


def _is_overtaken(number: int, ack: Ack) -> bool:
    """Whether a later segment has arrived."""
    return bool(ack.beyond >> _distance(number, ack.expected))


@dataclass(slots=True)
class _InFlight:
    body: bytes
    sent_at: float
    resent: bool = False


class Channel:
    def __init__(self, context: Context, interface: Interface, their_token: int, ready: "dict[Channel, None]") -> None:
        """The channel enters itself in `ready` whenever it has something to drain."""
        self._context = context
        self.interface = interface
        self.their_token = their_token
        self._room = min(interface.device.mtu, LARGEST_PACKET) - packet.OVERHEAD - FRAMING
        self._ready = ready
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
        self._ready.pop(self, None)

    def send(self, tlv: bytes) -> None:
        self._queue.append(tlv)
        self.queued_bytes += len(tlv)
        self._ready[self] = None

    def receive(self, number: int, messages: list[Message]) -> list[Message]:
        """The messages that this segment makes deliverable."""
        ahead = _distance(number, self._expected)
        if ahead <= WINDOW:
            self._early[number] = messages
        in_order: list[Message] = []
        while self._expected in self._early:
            in_order += self._early.pop(self._expected)
            self._expected = (self._expected + 1) & MAX_U32
        if ahead or self._early or self._expected % (WINDOW // 4) == 0:
            self._send_ack()
        else:
            self._ack_timer.within(ACK_DELAY)
        return in_order

    def acknowledge(self, ack: Ack) -> None:
        now = self._context.clock.now
        progressed = False
        for number, segment in list(self._in_flight.items()):
            if _has_arrived(number, ack):
                del self._in_flight[number]
                progressed = True
                # Karn's rule: the ack of a resent segment could be for either copy.
                if not segment.resent:
                    self._round_trip += (now - segment.sent_at - self._round_trip) / 4
                    self._backoff = 1.0
            elif _is_overtaken(number, ack) and (not segment.resent or now - segment.sent_at > self._round_trip):
                self._to_resend.add(number)
        if progressed:
            self._resend_timer.cancel()
        if self._in_flight or self._queue:
            self._ready[self] = None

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
            beyond = sum(1 << (_distance(number, self._expected) - 1) for number in self._early)
            bodies[:1] = [encode(Ack(self._expected, beyond)) + b"".join(bodies[:1])]
            self._ack_now = False
            self._ack_timer.cancel()
        return bodies

    def _window_open(self) -> bool:
        oldest = next(iter(self._in_flight), self._next_number)
        return _distance(self._next_number, oldest) < WINDOW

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
        self._ready[self] = None

    def _time_out(self) -> None:
        if self._in_flight:
            self._to_resend.add(next(iter(self._in_flight)))
            self._backoff = min(self._backoff * 1.4, 32)
            self._ready[self] = None
