"""Reliable, ordered delivery of messages to one neighbour.

Messages are packed into numbered segments. The receiver acknowledges the next number it expects, with
a bitmap of the later ones that it holds (as in RFC 2018); the sender resends the holes, and its oldest
on a timeout that follows the round trip and backs off (as in RFC 6298).

A segment that is too large for either end's MTU goes in pieces. So does one that keeps being lost, in case
the link is narrower than both ends believe (as in RFC 8899, 4.3).

Without a key, an ack may be damaged. One that cannot be true is dropped. One that could be may make us forget a segment
that never arrived. Then no later ack fits what is in flight, and the channel is stuck, as on a link that is too narrow.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.liveness import Liveness
from coretree.protocol.adjacency.pieces import PIECE_BYTES, Reassembly, split
from coretree.protocol.common.context import Context
from coretree.protocol.common.journal import Problem
from coretree.wire import packet
from coretree.wire.addresses import Family
from coretree.wire.codec import MAX_U32, Message, decode, encode
from coretree.wire.messages import Ack, Piece, Segment

WINDOW = 32
ACK_DELAY = 0.03
SLACK = 0.01
FIRST_ROUND_TRIP = 0.03
LONGEST_TIMEOUT = 1.0
TRIES_IN_A_SWITCHOVER = 24
# Room for the Ack and Segment messages that lead a packet.
FRAMING = 18
LARGEST_PACKET = 1500
# Resends of one segment; and for it to be stuck, seconds too.
NARROW_AFTER, STUCK_AFTER, STUCK_FOR = 2, 12, 4.0

# Takes a segment's number and its messages.
Carrier = Callable[[int, bytes], None]


def _distance(number: int, base: int) -> int:
    """Numbers wrap round (RFC 1982), so one that is behind the base comes out far beyond the window."""
    return (number - base) & MAX_U32


def _has_arrived(number: int, ack: Ack) -> bool:
    ahead = _distance(number, ack.expected)
    is_behind = ahead > MAX_U32 // 2
    return is_behind or (0 < ahead <= WINDOW and bool(ack.beyond & 1 << (ahead - 1)))


def _is_overtaken(number: int, ack: Ack) -> bool:
    """Whether a later segment has arrived."""
    return bool(ack.beyond >> _distance(number, ack.expected))


@dataclass(slots=True)
class _InFlight:
    tlvs: bytes
    sent_at: float
    resends: int = 0
    resent_at: float = -math.inf


class Channel:
    def __init__(
        self,
        context: Context,
        interface: Interface,
        their_token: int,
        liveness: Liveness,
        ready: "dict[Channel, None]",
        family: Family,
    ) -> None:
        """The channel enters itself in `ready` whenever it has something to drain."""
        self._context = context
        self.interface = interface
        self.their_token = their_token
        self._overhead = packet.overhead(family) + FRAMING
        self._room = min(interface.device.mtu, LARGEST_PACKET) - self._overhead
        self._takes_pieces = False
        self._liveness, self._link = liveness, liveness.round_trip
        self._ready = ready
        self._queue: deque[bytes] = deque()
        self.queued_bytes = 0
        self._next_number = 0
        self._in_flight: dict[int, _InFlight] = {}
        self._to_resend: set[int] = set()
        self._last_ack_fitted = True
        # It has been stuck, and has said so. The adjacency must start over.
        self.is_given_up = False
        self._round_trip = FIRST_ROUND_TRIP
        self._backoff = 1.0
        self._resent_at = -math.inf
        self._resend_timer = context.timer(self._time_out)
        self._expected = 0
        self._early: dict[int, list[Message]] = {}
        self._reassembly = Reassembly()
        self._ack_now = False
        self._ack_timer = context.timer(self.send_ack)
        self._carrier: Carrier | None = None

    @property
    def stuck(self) -> bool:
        """Only time in which the neighbour was heard counts: a silent one may be dead."""
        long_ago = self._liveness.last_heard - STUCK_FOR - self._context.timing.longest_turn(self._liveness.interval)
        return any(each.resends >= STUCK_AFTER and each.sent_at <= long_ago for each in self._in_flight.values())

    @property
    def is_idle(self) -> bool:
        return not (self._in_flight or self._queue)

    def fit(self, their_mtu: int) -> None:
        """Only a router that tells its MTU can put pieces together."""
        self._room = min(self._room, max(their_mtu - self._overhead, PIECE_BYTES))
        self._takes_pieces = True

    def close(self) -> None:
        self._resend_timer.cancel()
        self._ack_timer.cancel()
        self._in_flight.clear()
        self._ready.pop(self, None)

    def send(self, tlv: bytes) -> None:
        self._queue.append(tlv)
        self.queued_bytes += len(tlv)
        if self._carrier:
            self._empty_into(self._carrier)
        else:
            self._ready[self] = None

    def divert(self, carrier: Carrier) -> None:
        """All that may not have arrived, and all that follows, goes by a carrier that keeps order and loses nothing."""
        self._carrier = carrier
        for number, segment in self._in_flight.items():
            carrier(number, segment.tlvs)
        self.close()
        self._empty_into(carrier)

    def receive(self, number: int, messages: list[Message]) -> list[Message]:
        """The messages that this segment makes deliverable."""
        ahead = _distance(number, self._expected)
        if ahead <= WINDOW:
            self._early[number] = messages
        in_order: list[Message] = []
        while self._expected in self._early:
            in_order += self._early.pop(self._expected)
            self._reassembly.forget(self._expected)
            self._expected = (self._expected + 1) & MAX_U32
        if self._carrier:
            return in_order
        if ahead or self._early or self._expected % (WINDOW // 4) == 0:
            self.send_ack()
        else:
            self._ack_timer.within(ACK_DELAY)
        return in_order

    def send_ack(self) -> None:
        self._ack_now = True
        self._ready[self] = None

    def receive_piece(self, piece: Piece) -> list[Message]:
        """Raises MalformedError."""
        if _distance(piece.segment, self._expected) > WINDOW:
            return self.receive(piece.segment, [])  # our ack was lost
        tlvs = self._reassembly.add(piece)
        return [] if tlvs is None else self.receive(piece.segment, list(decode(tlvs)))

    def acknowledge(self, ack: Ack) -> None:
        is_possible = self._is_possible(ack)
        if not is_possible:
            self._context.counters["dropped_impossible_ack"] += 1
        # One that others have overtaken does not fit either, and has no news.
        self._last_ack_fitted = is_possible and (ack.expected in self._in_flight or ack.expected == self._next_number)
        if not self._last_ack_fitted:
            return
        now = self._context.clock.now
        progressed = False
        for number, segment in list(self._in_flight.items()):
            if _has_arrived(number, ack):
                del self._in_flight[number]
                progressed = True
                # Karn's rule: the ack of a resent segment could be for either copy. One sent before it may have
                # had to wait for that ack.
                if segment.sent_at > self._resent_at:
                    self._round_trip += (now - segment.sent_at - self._round_trip) / 4
                    self._backoff = 1.0
            elif _is_overtaken(number, ack) and now - segment.resent_at > self._expected_round_trip:
                self._to_resend.add(number)
        if progressed:
            self._resend_timer.cancel()
        if not self.is_idle:
            self._ready[self] = None

    def drain(self) -> list[bytes]:
        """The packet bodies to send now."""
        now = self._context.clock.now
        bodies: list[bytes] = []
        if self._to_resend:
            for number in sorted(self._to_resend & self._in_flight.keys()):
                bodies += self._resend(number, self._in_flight[number])
            self._to_resend.clear()
        while self._queue and self._window_open():
            segment = self._in_flight[self._next_number] = _InFlight(self._fill(), now)
            bodies += self._bodies(self._next_number, segment.tlvs)
            self._next_number = (self._next_number + 1) & MAX_U32
        if self._in_flight and not self._resend_timer.running:
            timeout = 1.5 * self._expected_round_trip + ACK_DELAY + SLACK + self._context.timing.resend_delay
            self._resend_timer.within(min(timeout * self._backoff, max(timeout, self._longest_timeout)))
        if self._ack_now or (bodies and self._ack_timer.running):
            beyond = sum(1 << (_distance(number, self._expected) - 1) for number in self._early)
            bodies[:1] = [encode(Ack(self._expected, beyond)) + b"".join(bodies[:1])]
            self._ack_now = False
            self._ack_timer.cancel()
        return bodies

    @property
    def _expected_round_trip(self) -> float:
        return max(self._round_trip, self._link.shortest)

    @property
    def _longest_timeout(self) -> float:
        """Planned changes count on news within a switchover. Where hellos measure the link, we need not guess."""
        if not self._link.longest:
            return LONGEST_TIMEOUT
        return max(self._context.timing.switchover / TRIES_IN_A_SWITCHOVER, self._link.patience)

    def _is_possible(self, ack: Ack) -> bool:
        """Whether it tells only of segments that have been sent."""
        sent_since = _distance(self._next_number, ack.expected)
        return sent_since < MAX_U32 // 2 - WINDOW and ack.beyond.bit_length() < max(sent_since, 1)

    def _bodies(self, number: int, tlvs: bytes) -> Iterable[bytes]:
        if len(tlvs) > self._room and self._takes_pieces:
            return split(number, tlvs)
        return (encode(Segment(number)) + tlvs,)

    def _empty_into(self, carrier: Carrier) -> None:
        while self._queue:
            carrier(self._next_number, self._fill())
            self._next_number = (self._next_number + 1) & MAX_U32

    def _window_open(self) -> bool:
        oldest = next(iter(self._in_flight), self._next_number)
        return _distance(self._next_number, oldest) < WINDOW

    def _fill(self) -> bytes:
        """A message that is larger than a packet has a segment to itself."""
        parts = [self._queue.popleft()]
        size = len(parts[0])
        while self._queue and size + len(self._queue[0]) <= self._room:
            parts.append(self._queue.popleft())
            size += len(parts[-1])
        self.queued_bytes -= size
        return b"".join(parts)

    def _resend(self, number: int, segment: _InFlight) -> Iterable[bytes]:
        segment.resent_at = self._resent_at = self._context.clock.now
        segment.resends += 1
        self._context.counters["segments_resent"] += 1
        if segment.resends >= NARROW_AFTER and self._takes_pieces and len(segment.tlvs) > PIECE_BYTES:
            self._room = PIECE_BYTES
        if segment.resends >= STUCK_AFTER and self.stuck:
            text = f"a neighbour on {self.interface.name} is heard, but {self._why_stuck(segment)}"
            self._context.journal.warn(Problem("channel_stuck", text, self.interface.name))
            self.is_given_up = True
        return self._bodies(number, segment.tlvs)

    def _why_stuck(self, segment: _InFlight) -> str:
        if not self._last_ack_fitted:
            return "its acks do not fit what was sent: a packet was damaged on the link, which key_file would detect"
        size = min(len(segment.tlvs), self._room) if self._takes_pieces else len(segment.tlvs)
        return f"does not acknowledge packets of {size + self._overhead} bytes: check the MTU at both ends and between"

    def _time_out(self) -> None:
        if self._in_flight:
            self._to_resend.add(next(iter(self._in_flight)))
            self._backoff = min(self._backoff * 1.4, 32)
            self._ready[self] = None
