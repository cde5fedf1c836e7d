"""Finds neighbours by hello, notices their loss, and carries messages to and from them.

Each side makes up a token for the other and lists it in its hellos. An adjacency is up when our token
comes back, which shows both that the neighbour hears us and that its packets are fresh.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from coretree.protocol.adjacency.channel import Channel
from coretree.protocol.adjacency.hello import DEAD_AFTER, Greeter
from coretree.protocol.adjacency.interface import Interface, Neighbor
from coretree.protocol.common.context import Context
from coretree.protocol.common.log import Kind
from coretree.wire import packet
from coretree.wire.addresses import dotted
from coretree.wire.codec import Message, decode, encode
from coretree.wire.messages import Ack, Heard, Hello, Routed, Segment
from coretree.wire.packet import Header

# In the hello intervals that the neighbour announces.
PROBE_AFTER = 2.25
PROBE_EVERY = 0.125
SHORTEST_INTERVAL = 0.005
LARGEST_PACKET = 1500


class Datagram(NamedTuple):
    interface: str
    data: bytes


class Listener(Protocol):
    def neighbor_up(self, neighbor: Neighbor) -> None: ...
    def neighbor_down(self, neighbor: Neighbor) -> None: ...
    def company_changed(self, interface: Interface) -> None: ...
    def deliver(self, neighbor: Neighbor, message: Message) -> None: ...


class Neighbors:
    def __init__(self, context: Context, listener: Listener, epoch: float) -> None:
        self._context = context
        self._listener = listener
        self.greeter = Greeter(context, epoch)
        self.up: list[Neighbor] = []
        # A dict serves as an ordered set, which keeps simulations reproducible.
        self._to_drain: dict[Neighbor, None] = {}
        self._hello_timer = context.timer(self._tick)
        self._watch_timer = context.timer(self._watch)
        self._hello_timer.by(self.greeter.next_at)

    def add_interface(self, interface: Interface) -> None:
        if not interface.settings.hosts_only:
            self.greeter.add(interface)

    def remove_interface(self, interface: Interface, reason: str) -> None:
        if interface in self.greeter.interfaces:
            self.greeter.remove(interface)
            for neighbor in list(interface.heard.values()):
                self._forget(neighbor, reason)

    def forgive(self, stall: float) -> None:
        """Time in which this router was not running says nothing about its neighbours."""
        self.greeter.stalled(stall)
        for interface in self.greeter.interfaces:
            for neighbor in interface.heard.values():
                if stall > neighbor.interval / 4:
                    neighbor.last_heard = min(neighbor.last_heard + stall, self._context.clock.now)

    def challenge(self, router: int, within: float) -> None:
        """Gives a neighbour only this long to speak. Its next hello restores its own interval."""
        now = self._context.clock.now
        for neighbor in self.up:
            if neighbor.id == router and now + within < neighbor.last_heard + DEAD_AFTER * neighbor.interval:
                neighbor.interval = within / (DEAD_AFTER - PROBE_AFTER)
                neighbor.last_heard, neighbor.last_hello = now - PROBE_AFTER * neighbor.interval, b""
                self._watch_timer.within(0)

    def send(self, neighbor: Neighbor, message: Message) -> None:
        self.send_all((neighbor,), message)

    def send_all(self, neighbors: Iterable[Neighbor], message: Message) -> None:
        tlv, copies = b"", 0
        for neighbor in neighbors:
            if neighbor.channel:
                tlv = tlv or encode(message)
                neighbor.channel.send(tlv)
                copies += 1
        carried = message.inner if isinstance(message, Routed) else message
        self._context.counters["sent_" + type(carried).__name__] += copies

    def receive(self, interface: Interface, address: int, header: Header, body: bytes) -> bool:
        """Returns whether anything may have changed."""
        if header.sender == self._context.id:
            self._heard_own_id(interface, address, header)
            return False
        neighbor = interface.heard.get((address, header.session))
        if header.to and (neighbor is None or header.to != neighbor.token):
            return False  # for another router on the LAN, or for an adjacency that has ended
        repeated = neighbor is not None and body == neighbor.last_hello
        messages = [] if repeated else list(decode(body))
        if neighbor is not None:
            if not neighbor.window.admit(header.counter):
                self._context.counters["dropped_replayed"] += 1
                return False
            if header.counter == neighbor.window.newest:
                neighbor.last_heard = self._context.clock.now
            if repeated:
                neighbor.last_hello_counter = max(neighbor.last_hello_counter, header.counter)
                return False
        if neighbor is not None and header.to:
            self._receive_addressed(neighbor, messages)
        elif messages and isinstance(messages[0], Hello):
            neighbor = neighbor or self._meet(interface, address, header)
            if neighbor and header.counter > neighbor.last_hello_counter:
                neighbor.last_hello_counter = header.counter
                neighbor.last_hello = b"" if messages[0].probe else body
                self._receive_hello(neighbor, messages[0])
        return True

    def drain(self) -> list[Datagram]:
        datagrams = [self._seal(interface, 0, hello) for interface, hello in self.greeter.take_due()]
        for neighbor in self._to_drain:
            if neighbor.channel:
                for body in neighbor.channel.drain():
                    datagrams.append(self._seal(neighbor.interface, neighbor.their_token, body))
        self._to_drain.clear()
        return datagrams

    def goodbyes(self) -> list[Datagram]:
        return [self._seal(interface, 0, hello) for interface, hello in self.greeter.goodbyes()]

    def _heard_own_id(self, interface: Interface, address: int, header: Header) -> None:
        if header.session != self._context.session:
            self._context.warn(
                "duplicate_id",
                f"the router at {dotted(address)} on {interface.name} has this router's id, "
                f"{dotted(header.sender)}: give each router its own router_id",
            )

    def _meet(self, interface: Interface, address: int, header: Header) -> Neighbor | None:
        context = self._context
        if not header.sender:
            return None
        if len(interface.heard) >= context.settings.limits.neighbors:
            context.over_limit("neighbors", f"ignoring {dotted(address)} on {interface.name}")
            return None
        trusted = context.settings.key is None
        neighbor = Neighbor(
            interface, header.sender, address, header.session, context.nonce(), context.clock.now, trusted
        )
        neighbor.window.admit(header.counter)
        interface.heard[address, header.session] = neighbor
        self.greeter.greet(interface)
        return neighbor

    def _receive_hello(self, neighbor: Neighbor, hello: Hello) -> None:
        interface = neighbor.interface
        if hello.goodbye:
            self._forget(neighbor, "it said goodbye")
            return
        about_us = next((row for row in hello.heard if row.session == self._context.session), Heard(0, 0, 0))
        if neighbor.channel and about_us.token != neighbor.their_token:
            neighbor = self._start_over(neighbor, "it stopped hearing us")
        neighbor.mac, neighbor.claims_forwarder = hello.mac, hello.forwarder
        neighbor.interval = max(hello.interval_ms / 1000, SHORTEST_INTERVAL)
        if hello.probe or about_us.token != neighbor.their_token:
            neighbor.their_token = about_us.token
            self.greeter.greet(interface)
        if not neighbor.channel and about_us.token and about_us.echo == neighbor.token:
            self._context.learn_name(neighbor.id, hello.router_name)
            self._bring_up(neighbor)
        self._listener.company_changed(interface)
        self._watch_by(neighbor.last_heard + PROBE_AFTER * neighbor.interval)

    def _receive_addressed(self, neighbor: Neighbor, messages: list[Message]) -> None:
        if not neighbor.channel:
            # It is up and we are not, so its last hello was lost.
            self.greeter.probe(neighbor.interface)
            return
        for position, message in enumerate(messages):
            if isinstance(message, Ack):
                neighbor.channel.acknowledge(message)
            elif isinstance(message, Segment):
                for delivered in neighbor.channel.receive(message.number, messages[position + 1 :]):
                    self._listener.deliver(neighbor, delivered)
                return

    def _bring_up(self, neighbor: Neighbor) -> None:
        interface = neighbor.interface
        for other in list(interface.heard.values()):
            if other.address == neighbor.address and other is not neighbor:
                self._forget(other, "it restarted")
        room = min(interface.device.mtu, LARGEST_PACKET) - packet.OVERHEAD
        neighbor.channel = Channel(self._context, room, lambda: self._to_drain.setdefault(neighbor))
        neighbor.trusted = True
        self.up.append(neighbor)
        self._context.log(Kind.NEIGHBOR_UP, f"neighbour {self._describe(neighbor)} is up")
        self._listener.neighbor_up(neighbor)

    def _take_down(self, neighbor: Neighbor, reason: str) -> None:
        self.greeter.greet(neighbor.interface)
        if neighbor.channel:
            neighbor.channel.close()
            neighbor.channel = None
            self.up.remove(neighbor)
            self._context.counters["neighbors_lost"] += 1
            self._context.log(Kind.NEIGHBOR_DOWN, f"neighbour {self._describe(neighbor)} is down: {reason}")
            self._listener.neighbor_down(neighbor)

    def _forget(self, neighbor: Neighbor, reason: str) -> None:
        del neighbor.interface.heard[neighbor.address, neighbor.session]
        self._take_down(neighbor, reason)
        self._listener.company_changed(neighbor.interface)

    def _start_over(self, old: Neighbor, reason: str) -> Neighbor:
        self._take_down(old, reason)
        new = Neighbor(old.interface, old.id, old.address, old.session, self._context.nonce(), old.last_heard, True)
        new.window, new.last_hello_counter = old.window, old.last_hello_counter
        new.interval, new.claims_forwarder = old.interval, old.claims_forwarder
        old.interface.heard[old.address, old.session] = new
        return new

    def _tick(self) -> None:
        self._hello_timer.by(self.greeter.next_at)
        self.greeter.tick()
        self._watch()

    def _watch(self) -> None:
        """Asks a silent neighbour to speak before giving up on it, so that loss alone rarely ends it."""
        now, soonest = self._context.clock.now, math.inf
        for interface in self.greeter.interfaces:
            for neighbor in list(interface.heard.values()):
                suspect_at = neighbor.last_heard + PROBE_AFTER * neighbor.interval
                dead_at = neighbor.last_heard + DEAD_AFTER * neighbor.interval
                if now >= dead_at:
                    self._forget(neighbor, f"silent for {(now - neighbor.last_heard) * 1000:.0f} ms")
                elif now >= suspect_at:
                    self.greeter.probe(interface)
                    soonest = min(soonest, dead_at, now + PROBE_EVERY * neighbor.interval)
                else:
                    soonest = min(soonest, suspect_at)
        self._watch_by(soonest)
        for neighbor in list(self.up):
            if neighbor.channel and neighbor.channel.queued_bytes > self._context.settings.limits.queue_bytes:
                self._context.over_limit("queue_bytes", f"starting over with {self._describe(neighbor)}")
                self._start_over(neighbor, "it does not keep up")

    def _watch_by(self, time: float) -> None:
        # The hello tick watches too, which spares an idle router a second timer.
        if time < self._hello_timer.at:
            self._watch_timer.by(time)

    def _seal(self, interface: Interface, to: int, body: bytes) -> Datagram:
        context = self._context
        # One counter for the whole session: an interface that returns must not repeat its numbers.
        context.counters["packets_sent"] += 1
        header = Header(context.id, context.session, context.counters["packets_sent"], to)
        data = packet.seal(header, body, interface.device.address, context.settings.key)
        context.counters["bytes_sent"] += len(data)
        return Datagram(interface.name, data)

    def _describe(self, neighbor: Neighbor) -> str:
        return f"{self._context.name(neighbor.id)} on {neighbor.interface.name}"
