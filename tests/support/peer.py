"""A hand-driven neighbour: it speaks the protocol just enough to say anything to a router."""

from collections import Counter
from random import Random

from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.settings import Settings
from coretree.protocol.router import Router
from coretree.wire import packet
from coretree.wire.addresses import Address, Group, Prefix
from coretree.wire.codec import decode, encode
from coretree.wire.messages import Ack, Heard, Hello, Segment
from coretree.wire.packet import Header


class Peer:
    def __init__(self, address="10.0.0.2", key=None, session=77, interval_ms=200):
        self.id = self.address = Address.parse(address)
        self.key, self.session, self.interval_ms = key, session, interval_ms
        self.counter = self.segments = self.expected = 0
        self.their_session = self.their_token = 0
        self.token, self.forwarder, self.overload_ms = 1, False, 0
        self.received = []

    def seal(self, body, to=0):
        self.counter += 1
        return packet.seal(Header(self.id, self.session, self.counter, to), body, self.address, self.key)

    def hello(self, goodbye=False, probe=False, deaf=False, then=()):
        heard = (Heard(self.their_session, self.token, self.their_token),) if self.their_session and not deaf else ()
        hello = Hello(
            self.interval_ms, b"\2\0\0\0\0\2", self.forwarder, probe, goodbye, heard, "peer", self.overload_ms
        )
        return self.seal(b"".join(map(encode, (hello, *then))))

    def ack(self):
        return self.seal(encode(Ack(self.expected, 0)), self.their_token)

    def say(self, *messages):
        self.segments += 1
        framing = (Ack(self.expected, 0), Segment(self.segments - 1))
        return self.seal(b"".join(map(encode, (*framing, *messages))), self.their_token)

    def hear(self, data):
        header, body, _ = packet.split(data)
        for message in decode(body):
            if isinstance(message, Hello):
                self.their_session = header.session
                self.their_token = next((row.token for row in message.heard if row.session == self.session), 0)
            elif isinstance(message, Segment):
                self.expected += message.number == self.expected
            self.received.append(message)


class Bench:
    """One router with one interface, and the clock in the test's hands."""

    def __init__(self, peer=None, **settings):
        self.now, self.peer, self.events = 0.0, peer or Peer(key=settings.get("key")), []
        self.router = Router(Settings(**settings), Address.parse("10.0.0.1"), Random(1), self.now)
        self.router.set_devices([Device("eth0", 2, b"\2\0\0\0\0\1", 1500, (Prefix(Address.parse("10.0.0.1"), 16),))])
        self.step()

    @property
    def counters(self):
        return Counter(self.router.show("counters"))

    @property
    def neighbors_up(self):
        return self.router.show("status")["neighbors"]

    @property
    def groups_with_members(self):
        return {Group.parse(row["group"]) for row in self.router.show("members") if row["forwarder"]}

    def step(self):
        actions = self.router.step()
        self.events += [entry.text for entry in actions.log]
        for _, data in actions.control:
            self.peer.hear(data)

    def give(self, data, source=None):
        self.router.receive_control("eth0", source or self.peer.address, data)
        self.step()

    def connect(self):
        for _ in range(3):
            self.give(self.peer.hello())
        return self

    def wait(self, seconds, keep_alive=True):
        end, next_hello = self.now + seconds, self.now + 0.2
        while self.now < end:
            self.now = min(self.router.deadline, end, next_hello)
            self.router.set_time(self.now)
            if self.now >= next_hello:
                next_hello += 0.2
                if keep_alive:
                    self.give(self.peer.hello())
                    self.give(self.peer.ack())
            self.step()
