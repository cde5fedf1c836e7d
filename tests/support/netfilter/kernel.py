"""The way of a frame through Linux: its devices, netfilter's hooks, the loopback, and what IP does with a `dup`."""

from dataclasses import dataclass, field

from support.netfilter.packets import IP, IP6, Packet, group_mac
from support.netfilter.rules import Refused, require
from support.netfilter.tables import Table

LO = 1
# Every interface is a member of these, so what is routed by way of one is looped back.
_ALL_NODES = ("224.0.0.1", "ff02::1")


@dataclass
class Outcome:
    """All that came of one frame. But for the last two, each has pairs of an interface's name and a packet."""

    # On the wire.
    sent: list = field(default_factory=list)
    # The same, but in fragments. Each is given here whole.
    fragmented: list = field(default_factory=list)
    # Handed to a device that it is too long for.
    oversize: list = field(default_factory=list)
    # Answered with ICMPv6 Packet Too Big.
    answered: list = field(default_factory=list)
    # Come up to this node's programs.
    local: list = field(default_factory=list)
    # On the loopback for another host's MAC, so only a packet socket sees them.
    other_host: list = field(default_factory=list)
    counted: dict = field(default_factory=dict)
    # Counted as sent on, by interface.
    forwarded: dict = field(default_factory=dict)


class Kernel:
    def __init__(self, lets_rules_clear_df=True):
        self.lets_rules_clear_df = lets_rules_clear_df
        self.now = 0.0
        self.tables = {}
        # By ifindex. The loopback is not among them.
        self.devices = {}
        self._outcome = Outcome()

    def run(self, commands):
        for command in commands:
            verb, kind, family, table, name, rest = [*command.strip().split(" ", 5), "", ""][:6]
            require(table == "coretree", Refused(f"{table} is somebody else's table"))
            if (verb, kind) == ("add", "table"):
                require(f"{name} {rest}" == "{ flags owner; }", Refused("it would outlive the daemon"))
                self.tables.setdefault(family, Table(self))
            elif (verb, kind) == ("delete", "table"):
                del self.tables[family]
            else:
                self.tables[family].command(verb, kind, name, rest)

    def receive(self, interface, frame):
        packet = Packet(bytearray(frame), iif=self._ifindex(interface))
        return self._watch(lambda: self._arrive(packet))

    def send(self, interface, frame, mark=0):
        """As a program on this node does, once the IP layer is behind it."""
        return self._watch(lambda: self.transmit(Packet(bytearray(frame), mark), self._ifindex(interface)))

    def transmit(self, packet, ifindex, in_fragments=False):
        packet.oif, name = ifindex, self._name(ifindex)
        if not self.tables["netdev"].accepts(packet, "egress", name):
            return
        if ifindex == LO:
            packet.iif = LO
            is_ours = packet.data[0] & 1 or not any(packet.data[:6])
            self._arrive(packet) if is_ours else self._outcome.other_host.append(packet)
        elif in_fragments:
            self._outcome.fragmented.append((name, packet))
        else:
            fits = len(packet.ip) <= self.devices[ifindex].mtu
            (self._outcome.sent if fits else self._outcome.oversize).append((name, packet))

    def send_by_ip(self, packet, next_hop, ifindex):
        """See ip_mc_output and ip6_finish_output2."""
        self._ip_accepts(packet, "output")
        if ifindex == LO:
            require(packet.ethertype == IP or next_hop == "::1", Refused("the loopback has no route for IPv6 groups"))
            self._ip_accepts(packet, "postrouting")
            packet.data[:12] = bytes(12)
            self.transmit(packet, LO)
            return
        if next_hop in _ALL_NODES:
            looped = packet.copy()
            self._ip_accepts(looped, "postrouting")
            looped.iif = ifindex
            self._take_in(looped)
        if packet.ttl:
            self._ip_accepts(packet, "postrouting")
            self._leave_ip(packet, next_hop, self.devices[ifindex])

    def _leave_ip(self, packet, next_hop, device):
        packet.data[:12] = group_mac(next_hop) + device.mac
        if len(packet.ip) <= device.mtu:
            self.transmit(packet, device.ifindex)
        elif packet.ethertype == IP6:
            self._outcome.answered.append((device.name, packet))
        elif not packet.has_df:
            self.transmit(packet, device.ifindex, in_fragments=True)

    def _arrive(self, packet):
        if self.tables["netdev"].accepts(packet, "ingress", self._name(packet.iif)):
            self._take_in(packet)

    def _take_in(self, packet):
        if self._ip_accepts(packet, "prerouting"):
            self._outcome.local.append((self._name(packet.iif), packet))

    def _ip_accepts(self, packet, hook):
        table = self.tables.get({IP: "ip", IP6: "ip6"}.get(packet.ethertype))
        return table is None or table.accepts(packet, hook)

    def _watch(self, action):
        self._outcome, counters = Outcome(), self.tables["netdev"].counters
        before = counters.copy()
        action()
        for name, packets in (counters - before).items():
            if name.startswith("forwarded_"):
                self._outcome.forwarded[self._name(int(name.removeprefix("forwarded_")))] = packets
            else:
                self._outcome.counted[name] = packets
        return self._outcome

    def _name(self, ifindex):
        return "lo" if ifindex == LO else self.devices[ifindex].name

    def _ifindex(self, name):
        return next(ifindex for ifindex in (LO, *self.devices) if self._name(ifindex) == name)
