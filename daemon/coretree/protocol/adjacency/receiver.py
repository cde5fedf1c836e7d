"""The way in for control packets. Whatever is dropped here is counted under its reason."""

from dataclasses import dataclass

from coretree.protocol.adjacency.hello import HelloSender
from coretree.protocol.adjacency.interface import Interface
from coretree.protocol.adjacency.neighbor import Neighbor, Speaker
from coretree.protocol.adjacency.neighbors import Neighbors
from coretree.protocol.common.context import Context
from coretree.protocol.common.events import Event
from coretree.protocol.common.journal import LINGER, Problem
from coretree.protocol.common.timers import TokenBucket
from coretree.wire import packet
from coretree.wire.addresses import IPV4, IPV6, Address, dotted
from coretree.wire.codec import MalformedError, Message, decode, first_tlv
from coretree.wire.messages import Ack, Hello, Measure, Piece, Segment
from coretree.wire.packet import AuthenticationError, Header


@dataclass(slots=True)
class MessagesReceived(Event):
    neighbor: Neighbor
    messages: list[Message]


@dataclass(slots=True)
class NeighborMacChanged(Event):
    """Frames for it must go to the new one."""


class Receiver:
    def __init__(self, context: Context, neighbors: Neighbors, hellos: HelloSender) -> None:
        self._context = context
        self._neighbors = neighbors
        self._hellos = hellos
        self._strangers = TokenBucket(context.clock)

    def receive(self, interface: Interface, source: Address, data: bytes) -> bool:
        """Returns whether anything may have changed."""
        context = self._context
        context.counters["packets_received"] += 1
        if interface.settings.hosts_only:
            text = f"ignoring {source}: {interface.name} is for hosts only; if a router belongs there, unset hosts_only"
            self._warn("dropped_hosts_only", text, interface)
            return False
        if source.family is IPV6:
            alias, data = packet.without_alias(data)
            # A router with an alias sends the same over IPv4.
            if not source.is_link_local or (alias and interface.device.address.family is IPV4):
                return False
            source = alias or source
        neighbor = self._neighbors.find(interface, source, packet.claimed_session(data))
        # Neighbours are paced by their channels, and a flood from others must not cost them a hello.
        if neighbor is None and not self._strangers.take(context.settings.limits.packets_per_second):
            context.over_limit("packets_per_second", f"dropping control packets on {interface.name}", interface.name)
            return False
        try:
            header, body = packet.unseal(data, source, *context.settings.accepted_keys)
            if header.sender == context.id:
                self._heard_own_id(interface, Speaker(source, header.session))
                return False
            if neighbor is None:
                return not header.to and self._first(interface, Speaker(source, header.session), header, body)
            if not header.to:
                return self._hello(neighbor, header, body)
            if header.to == neighbor.token:
                return self._addressed(neighbor, header, body)
            # It is for another router on the LAN. It has renewed its sender's lease, so it must end a silence too.
            self._admit(neighbor, header)
        except MalformedError as error:
            text = f"bad packet from {source} on {interface.name}: {error}; see what there sends to port {packet.PORT}"
            self._warn("dropped_malformed", text, interface)
        except AuthenticationError as error:
            text = f"ignoring {source} on {interface.name}: {error}; give all routers the same key_file"
            self._warn("dropped_unauthenticated", text, interface)
        return False

    def _warn(self, kind: str, text: str, interface: Interface) -> None:
        """It lasts until a router with hellos like ours would have been heard again."""
        lasts = max(LINGER, 2 * self._context.settings.hello_interval)
        self._context.journal.warn(Problem(kind, text, interface.name), lasts)

    def _first(self, interface: Interface, speaker: Speaker, header: Header, body: bytes) -> bool:
        is_from_router = header.sender and _hello_in(body)[0]
        neighbor = self._neighbors.meet(interface, header.sender, speaker) if is_from_router else None
        return neighbor is not None and self._hello(neighbor, header, body)

    def _hello(self, neighbor: Neighbor, header: Header, body: bytes) -> bool:
        tlv = first_tlv(body)
        repeated = neighbor.repeats_hello(tlv)
        hello, measure = (None, _measure_in(body[len(tlv) :])) if repeated else _hello_in(body)
        if not self._admit(neighbor, header):
            return False
        # A probe must be answered every time.
        if (repeated or hello) and neighbor.admit_hello(header.counter, b"" if hello and hello.probe else tlv):
            if measure:
                self._neighbors.receive_measure(neighbor, measure)
            if hello:
                if neighbor.is_up and hello.mac != neighbor.mac:
                    self._context.emit(NeighborMacChanged())
                self._neighbors.receive_hello(neighbor, hello)
        return not repeated or bool(self._context.events)

    def _addressed(self, neighbor: Neighbor, header: Header, body: bytes) -> bool:
        messages = list(decode(body))
        if not self._admit(neighbor, header):
            return False
        if not neighbor.channel:
            # It is up and we are not, so its last hello was lost.
            self._hellos.probe(neighbor.interface)
            return True
        for position, message in enumerate(messages):
            if isinstance(message, Ack):
                neighbor.channel.acknowledge(message)
            elif isinstance(message, Segment):
                in_order = neighbor.channel.receive(message.number, messages[position + 1 :])
                self._context.emit(MessagesReceived(neighbor, in_order))
                break
            elif isinstance(message, Piece):
                self._context.emit(MessagesReceived(neighbor, neighbor.channel.receive_piece(message)))
        return bool(self._context.events) or not neighbor.channel.is_idle

    def _admit(self, neighbor: Neighbor, header: Header) -> bool:
        admitted = neighbor.admit(header.counter, self._context.clock.now)
        if not admitted:
            self._context.counters["dropped_replayed"] += 1
        return admitted

    def _heard_own_id(self, interface: Interface, speaker: Speaker) -> None:
        if speaker.session != self._context.session:
            self._warn(
                "duplicate_id",
                f"the router at {speaker.address} on {interface.name} has this router's id, "
                f"{dotted(self._context.id)}: give each router its own router_id",
                interface,
            )


def _hello_in(body: bytes) -> tuple[Hello | None, Measure | None]:
    """Raises MalformedError."""
    tlv = first_tlv(body)
    hello, measure = next(decode(tlv), None), _measure_in(body[len(tlv) :])
    return hello if isinstance(hello, Hello) else None, measure


def _measure_in(tlvs: bytes) -> Measure | None:
    measures = [message for message in decode(tlvs) if isinstance(message, Measure)] if tlvs else ()
    return measures[0] if measures else None
