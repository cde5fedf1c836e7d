"""The way out for control packets: queues messages for neighbours, and seals what is ready to leave."""

from collections.abc import Callable, Iterable

from coretree.protocol.adjacency.channel import Channel
from coretree.protocol.adjacency.hello import HelloSender
from coretree.protocol.adjacency.interface import Datagram, Interface
from coretree.protocol.adjacency.neighbor import Neighbor
from coretree.protocol.common.context import Context
from coretree.wire import packet
from coretree.wire.codec import Message, encode
from coretree.wire.messages import Routed

# It is told of each message for a neighbour, with its bytes.
Listener = Callable[[Neighbor, Message, bytes], None]


class Transmitter:
    def __init__(self, context: Context, hellos: HelloSender) -> None:
        self._context = context
        self._hellos = hellos
        # A dict serves as an ordered set, which keeps simulations reproducible.
        self._ready: dict[Channel, None] = {}
        # One for the whole session: an interface that returns must not repeat its numbers.
        self._replay_counter = 0
        self._listener: Listener | None = None

    def overhear(self, listener: Listener) -> None:
        self._listener = listener

    def open_channel(self, neighbor: Neighbor) -> Channel:
        return Channel(
            self._context, neighbor.interface, neighbor.their_token, neighbor.liveness, self._ready, neighbor.family
        )

    def send(self, neighbors: Iterable[Neighbor], message: Message) -> None:
        tlv, copies = b"", 0
        for neighbor in neighbors:
            if neighbor.channel:
                tlv = tlv or encode(message)
                neighbor.channel.send(tlv)
                copies += 1
                if self._listener:
                    self._listener(neighbor, message, tlv)
        carried = message.inner if isinstance(message, Routed) else message
        self._context.counters["sent_" + type(carried).__name__] += copies

    def drain(self) -> list[Datagram]:
        datagrams: list[Datagram] = []
        for interface, hello in self._hellos.take_due():
            datagrams += self._seal(interface, 0, hello)
        for channel in self._ready:
            for body in channel.drain():
                datagrams += self._seal(channel.interface, channel.their_token, body)
        self._ready.clear()
        return datagrams

    def goodbyes(self) -> list[Datagram]:
        return [each for interface, hello in self._hellos.goodbyes() for each in self._seal(interface, 0, hello)]

    def _seal(self, interface: Interface, to: int, body: bytes) -> list[Datagram]:
        context, address = self._context, interface.device.address
        self._replay_counter += 1
        data = packet.seal((context.id, context.session, self._replay_counter, to), body, address, context.settings.key)
        context.counters["packets_sent"] += 1
        context.counters["bytes_sent"] += len(data)
        if interface.repeats_over_ipv6:
            return [Datagram(interface.name, data), Datagram(interface.name, packet.with_alias(data, address))]
        return [Datagram(interface.name, data)]
