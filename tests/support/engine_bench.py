"""The engine of the data plane `user` on the bench of rules_bench.py, so that the same tests hold both planes."""

import pickle
from collections import Counter

from coretree.linux.links import LOOPBACK
from coretree.linux.offloads import NO_OFFLOADS
from coretree.linux.user_plane.changes import Setup, change_to
from coretree.linux.user_plane.classifier import Heading
from coretree.linux.user_plane.engine import ForwardingEngine
from coretree.linux.user_plane.pipe import packed
from coretree.linux.user_plane.screen import ProgramScreen
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.wire.addresses import IPV6, Group
from support.netfilter.kernel import Kernel
from support.netfilter.packets import Packet
from support.netfilter.tables import Table
from support.rules_bench import IFINDEXES, LEASE_MS, MOST_SENDERS, V6, RulesBench

_NAMES = {ifindex: name for name, ifindex in IFINDEXES.items()}


class KernelWithEngine(Kernel):
    """It shows each frame to the engine, as packet sockets would, and is that engine's `Outlets`."""

    def __init__(self, *_):
        super().__init__()
        self.tables["netdev"] = Table(self)
        self.engine = None

    def receive(self, interface, frame, offloads=NO_OFFLOADS):
        is_ours = frame[0] & 1 or frame[:6] == self.devices[IFINDEXES[interface]].mac
        packet = Packet(bytearray(frame), iif=IFINDEXES[interface])
        heading = Heading.THIS_NODE if is_ours else Heading.ANOTHER_NODE
        return self._capture(interface, heading, offloads, frame, lambda: self._arrive(packet))

    def send(self, interface, frame, mark=0):
        packet, ifindex = Packet(bytearray(frame)), IFINDEXES[interface]
        return self._capture(interface, Heading.OUTWARD, NO_OFFLOADS, frame, lambda: self.transmit(packet, ifindex))

    def _capture(self, interface, heading, offloads, frame, go_on):
        counts = self.engine.counts
        counted, forwarded = counts.counters(), Counter(counts.forwarded)

        def pass_by():
            self.engine.take(self.now, IFINDEXES[interface], heading, offloads, frame)
            go_on()

        outcome = self._watch(pass_by)
        outcome.counted = dict(counts.counters() - counted)
        outcome.forwarded = {_NAMES[ifindex]: n for ifindex, n in (Counter(counts.forwarded) - forwarded).items()}
        return outcome


def _framed(family, packet, ifindex=0):
    return Packet(bytearray(bytes(12) + family.ethertype.to_bytes(2) + packet), iif=ifindex)


class ModelOutlets:
    def __init__(self, kernel):
        self._kernel = kernel

    def send(self, device, offloads, frame):
        self._kernel.transmit(Packet(bytearray(frame)), device.ifindex)

    def hand_in(self, ifindex, family, packet):
        self._kernel._take_in(_framed(family, packet, ifindex))

    def answer_too_big(self, packet, mtu):
        name = next(each.name for each in (LOOPBACK, *self._kernel.devices.values()) if each.mtu == mtu)
        self._kernel._outcome.answered.append((name, _framed(IPV6, packet)))


class EngineBench(RulesBench):
    kernel_model = KernelWithEngine

    def replace_table(self, stations=()):
        """As a new daemon."""
        self.kernel.devices = {each.ifindex: each for each in self.devices}
        self.kernel.engine = ForwardingEngine(ModelOutlets(self.kernel))
        setup = Setup(self.devices, self.ip is V6, [self.ip.span], LEASE_MS // 3, MOST_SENDERS, frozenset(stations))
        self.kernel.engine.set_up(setup, self.kernel.now)
        self.kernel.tables = {"netdev": self.kernel.tables["netdev"]}
        self._installed, self._screen = InstalledMfib(), ProgramScreen()
        self._follow_entries()

    def _follow_entries(self):
        if change := change_to(self._installed, self._entries, self._edits.take()):
            self.kernel.engine.follow(pickle.loads(packed(change)))
        self.kernel.run(self._screen.changes(self._installed, self.devices, self.ip is V6))

    def listed(self, name):
        counts, now = self.kernel.engine.counts, self.kernel.now
        if name == "senders":
            return counts.senders[Group.parse(self.ip.group).family].current(now)
        if name == "speakers":
            return [(IFINDEXES[interface], address) for interface, address in counts.speakers.current(now)]
        return [(IFINDEXES[drop.interface], *drop.flow) for drop in counts.drops(now) if drop.reason == name]

    def elements(self, name):
        """Only `entering` and `delivered` count packets. nftables has lowered the TTL by then."""
        tallies = getattr(self.kernel.engine.counts, name)[Group.parse(self.ip.group).family]
        counted = ((*tally.passage, tally.packets) for tally in tallies.current(self.kernel.now))
        return {(IFINDEXES[name], *flow, *([ttl - 1] if ttl else [])): packets for flow, name, ttl, packets in counted}


BENCHES = {"nftables": RulesBench, "user": EngineBench}
