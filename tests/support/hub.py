"""One router amid hand-driven neighbours and hosts, seen only by its packets, its MFIB and `show`."""

from collections import Counter
from dataclasses import replace
from random import Random
from typing import NamedTuple

from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.settings import GroupRange, InterfaceSettings, Settings
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.protocol.mfib.entries import Iif
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.router import Router
from coretree.wire import igmp, packet
from coretree.wire import messages as wire
from coretree.wire.addresses import Address, Group, Prefix
from coretree.wire.codec import decode, encode
from support import report_of_changes
from support.peer import Peer

# Router ids. The hub's neighbours are A to D, on the links a to d, where it has the addresses 10.1.0.5 to 10.4.0.5.
A, B, C, D, ME, FAR, FARTHER = 1001, 1002, 1003, 1004, 1005, 1008, 1009
LINKS = ("lan", "a", "b", "c", "d")
GROUP, OTHER_GROUP = Group.parse("239.1.1.1"), Group.parse("239.1.1.2")
INFINITE = 2**32 - 1
# The waits of docs/internals/timing.md with hellos every 200 ms and no delays: one hop of 1 ms, and back.
R = 0.002
SWITCHOVER = 0.5 + 7 * 0.2 + 4 * R
TREES_LEAD = 0.03
LINGER = SWITCHOVER + 0.5 + 2 * R
READY_TIMEOUT = 4 * SWITCHOVER + 8 * R
# R, once a spoke has called `move_away`. A wait that counts it wrongly is then far out.
SLOW_R = 0.1
SLOW_SWITCHOVER = 0.5 + 7 * 0.2 + 4 * SLOW_R


def as_read(text):
    """An equal string, but like one from a file or a socket not the same object as the literal."""
    return text.encode().decode()


def on_link(link, host):
    return Address.parse(f"10.{LINKS.index(link)}.0.{host}")


def device(link, mtu=1500):
    index = LINKS.index(link) + 2
    return Device(as_read(link), index, bytes([2, 0, 0, 0, 0, index]), mtu, (Prefix(on_link(link, 5), 24),))


def costing(**costs):
    return tuple(InterfaceSettings(as_read(link), costs.get(link, 1)) for link in LINKS)


def all_in(mode):
    return (GroupRange(Prefix(Address.parse("224.0.0.0"), 4), mode),)


class Overheard(NamedTuple):
    time: float
    size: int
    messages: list


class Spoke(Peer):
    """It keeps its adjacency up and acknowledges everything, unless told not to."""

    def __init__(self, hub, router, link, host, **options):
        super().__init__(str(on_link(link, host)), hub.router.settings.key, **{"interval_ms": 1000, **options})
        self.hub, self.id, self.link, self.token = hub, router, link, router
        self.label = b"\xc6\0\0\0" + router.to_bytes(2)
        self.silent, self.acknowledges, self.owes_ack = False, True, False
        self.packets = []
        # Larger packets are lost on their way here.
        self.narrowest = INFINITE

    def hear(self, data):
        header, body, _ = packet.split(data)
        if header.to in (0, self.token) and len(data) + 28 <= self.narrowest:
            self.packets.append(Overheard(self.hub.now, len(data), list(decode(body))))
            self.owes_ack |= any(isinstance(message, wire.Segment) for message in self.packets[-1].messages)
            super().hear(data)

    def give(self, data):
        self.hub.router.receive_control(self.link, self.address, data)
        self.hub.step()

    def greet(self, **flags):
        self.give(self.hello(**flags))

    def send_raw(self, *messages):
        self.give(self.seal(b"".join(map(encode, messages)), self.their_token))

    def tell(self, *messages):
        self.segments += 1
        self.send_raw(wire.Segment(self.segments - 1), *messages)

    def take(self, kind):
        """The messages of this kind since the last call."""
        taken = [message for message in self.received if isinstance(message, kind)]
        self.received = [message for message in self.received if not isinstance(message, kind)]
        return taken

    def last(self, kind):
        return next(message for message in reversed(self.received) if isinstance(message, kind))

    def last_on(self, tree, kind):
        return next(each for each in reversed(self.received) if isinstance(each, kind) and each.tree == tree)

    def times_of(self, kind):
        return [each.time for each in self.packets for m in each.messages if isinstance(getattr(m, "inner", m), kind)]

    def mail(self, message, source=None):
        self.tell(wire.Routed(ME, source or self.id, 9, message))

    def take_mail(self, kind, to=None):
        def matches(message):
            return isinstance(getattr(message, "inner", None), kind) and message.destination == (to or self.id)

        taken = [message.inner for message in self.received if matches(message)]
        self.received = [message for message in self.received if not matches(message)]
        return taken

    def measure(self, round_trip=None, mtu=1500, held=0.0, sent_us=0):
        """A hello and a Measure, whose echo makes out this round trip. A spoke that sends none is like 1.0.0."""
        stamp = round((self.hub.now - (round_trip or 0) - held) * 1e6) % 2**32
        echoes = () if round_trip is None else (wire.EchoRow(self.their_session, stamp, round(held * 1e6)),)
        self.greet(then=[wire.Measure(sent_us, mtu, echoes)])

    def offer(self, router, cost, seq=0, via=0, delay_us=None):
        self.tell(wire.Routes((wire.RouteRow(router, seq, cost, via),), () if delay_us is None else (delay_us,)))

    def move_away(self):
        """Its route takes 49 ms, and 1 ms for the hop."""
        self.offer(self.id, 0, delay_us=49_000)
        self.hub.wait(1)

    def advertise(self, origin=None, pd=99, version=1, session=1, scope=0, repair=True, **more):
        rest = {"settings": (), "subnets": (), "router_name": "", **more}
        self.tell(wire.Advert(origin or self.id, version, session, pd, scope, repair, **rest))

    def attach(self, tree, need=0, stage=255, laid=0, repair=False, ready=False, way_out=0):
        self.tell(wire.Attach(tree, self.label, need, stage, laid, repair, ready, way_out))

    def accept(self, seq=1, laid=0, rooted=True, trunk=False, live=True, hands_over=False):
        asked = self.last(wire.Attach)
        self.tell(wire.Accept(asked.tree, asked.label, self.label, seq, laid, rooted, trunk, live, hands_over))

    def accept_on(self, tree, seq=1, rooted=True, live=True):
        self.tell(wire.Accept(tree, self.last_on(tree, wire.Attach).label, self.label, seq, 0, rooted, False, live))

    @property
    def branch(self):
        """The tree of the hub's last Attach or Accept, and the label that it gave in it."""
        message = self.last(wire.Attach | wire.Accept)
        return message.tree, message.label

    def join(self, *groups):
        self.tell(wire.Join(*self.branch, groups))

    def prune(self, *groups):
        self.tell(wire.Prune(*self.branch, groups))

    @property
    def joined(self):
        """What the hub's joins and prunes add up to."""
        groups = set()
        for message in self.received:
            if isinstance(message, wire.Join | wire.Prune) and message.label == self.label:
                groups = groups | {*message.groups} if isinstance(message, wire.Join) else groups - {*message.groups}
        return groups

    def vanish(self):
        self.silent = True
        self.greet(goodbye=True)


class Hub:
    def __init__(self, mtu=1500, start=0.0, seed=1, **settings):
        self.now = self._greeted_at = start
        self.router = Router(Settings(**settings), ME, Random(seed), start)
        self.kernel = InstalledMfib()
        self.spokes, self.log, self.updates, self.igmp = [], [], [], []
        self.set_devices(*(device(link, mtu) for link in LINKS))

    def configure(self, **changes):
        self.router.configure(replace(self.router.settings, **changes))

    def set_devices(self, *devices):
        self.router.set_devices(devices)
        self.step()

    def spoke(self, router, link=None, host=9, **options):
        self.spokes.append(Spoke(self, router, link or LINKS[router - A + 1], host, **options))
        return self.spokes[-1]

    def meet(self, router, link=None, host=9, pd=None, **options):
        """A neighbour that is up. With a Pd it also stands in the election."""
        spoke = self.spoke(router, link, host, **options)
        spoke.greet()
        spoke.greet()
        if pd is not None:
            spoke.offer(router, 0)
            spoke.advertise(pd=pd)
        return spoke

    def step(self):
        actions = self.router.step()
        self.log += [entry.text for entry in actions.log]
        self.igmp += [(self.now, link, data) for link, data in actions.igmp]
        if actions.mfib:
            self.updates.append(actions.mfib)
            self.kernel.update(actions.mfib.entries, actions.mfib.edits)
        for spoke in self.spokes:
            for link, data in actions.control:
                if link == spoke.link:
                    spoke.hear(data)
        for spoke in self.spokes:
            if spoke.owes_ack and spoke.acknowledges and not spoke.silent:
                spoke.owes_ack = False
                spoke.send_raw(wire.Ack(spoke.expected, 0))

    def wait(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.now = max(self.now, min(self.router.deadline, end, self._greeted_at + 1))
            self.router.set_time(self.now)
            if self.now >= self._greeted_at + 1:
                self._greeted_at = self.now
                for spoke in self.spokes:
                    if not spoke.silent:
                        spoke.greet()
            self.step()

    def wait_until(self, time):
        self.wait(time - self.now)

    def time_until(self, condition, at_most=15):
        """Waits, from one of the router's deadlines to the next, and returns for how long."""
        began = self.now
        while not condition():
            assert self.now < began + at_most, f"it did not happen within {at_most} s"
            self.wait(max(self.router.deadline - self.now, 1e-9))
        return self.now - began

    def stall(self, seconds):
        self.now += seconds
        self.router.set_time(self.now)
        self.step()

    def show(self, what, argument=""):
        return self.router.show(as_read(what), argument)

    @property
    def counters(self):
        return Counter(self.show("counters"))

    def problems_of(self, kind):
        return [problem for problem in self.show("problems") if problem["kind"] == kind]

    def logged(self, words):
        return sum(words in text for text in self.log)

    def hear_igmp(self, data, link="lan"):
        self.router.receive_igmp(link, data)
        self.step()

    def report(self, joined=(), left=(), link="lan"):
        self.hear_igmp(igmp.encode(report_of_changes(on_link(link, 100), joined, left)), link)

    def join(self, *groups):
        """A program on the hub's own node, which unlike a host need not be asked again."""
        self.router.set_own_joins(OwnJoin(group, "lo", 1) for group in groups)
        self.step()

    def notice(self, *groups):
        self.router.notice_senders(groups)
        self.step()

    def copies(self, source, group=GROUP):
        """The links by which the installed MFIB sends on a packet from a spoke, or from the hosts on a link."""
        iif = Iif(source, None) if isinstance(source, str) else Iif(source.link, source.branch[1])
        oifs = self.kernel.oifs.get(iif, ())
        return sorted(oif.interface for oif in oifs if oif.carries(group, self.kernel.sets.__getitem__))
