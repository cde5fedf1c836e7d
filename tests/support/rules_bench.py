"""One router's ruleset in the model of the kernel, with hand-made MFIBs and frames."""

from typing import NamedTuple

from coretree.linux.ruleset import Ruleset, Wiring
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import Entries, Iif, LinkRules, Oif
from coretree.protocol.mfib.group_set import EditLog, FlowSet, GroupSet
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.wire.addresses import Flow, Group, GroupSpan, Prefix, Source
from support.netfilter.kernel import Kernel
from support.netfilter.packets import frame, group_mac, ip_packet, mac

LEASE_MS, MOST_SENDERS = 600, 3
HOST_MAC = mac("02:00:00:00:99:01")
# Hosts are on lan and lan2, and routers on a and b. Past 256, equal numbers are no longer one object.
IFINDEXES = {"lo": 1, "lan": 302, "a": 303, "b": 304, "lan2": 305, "late": 306}


class Addresses(NamedTuple):
    """Those of one family that the tests use."""

    source: str
    other_source: str
    group: str
    other_group: str
    # It holds `group` and not `other_group`.
    scope: Prefix
    all_routers: str
    # Of its chains and sets.
    suffix: str

    def packet(self, **changes):
        return ip_packet(**{"source": self.source, "group": self.group} | changes)

    @property
    def span(self):
        return GroupSpan(Group(self.scope.first), Group(self.scope.last))

    @property
    def flow(self):
        return Flow(Source.parse(self.source), Group.parse(self.group))


V4 = Addresses(
    "10.0.0.9", "10.0.0.8", "239.129.2.3", "239.200.0.1", Prefix(Group.parse("239.129.0.0"), 16), "224.0.0.254", ""
)
V6 = Addresses("fd00::9", "fd00::8", "ff05::8102:304", "ff0e::1", Prefix(Group.parse("ff05::"), 16), "ff02::114", "_v6")


def own_mac(name):
    return mac("02:11:22:33") + IFINDEXES[name].to_bytes(2)


def delivery_mac(name):
    return mac("c2:7e:ee") + own_mac(name)[3:]


def device(name, mtu=1500):
    return Device(name, IFINDEXES[name], own_mac(name), mtu, ())


def branch_from(name):
    """With the label that this router gave."""
    return Iif(name, mac("c6:00:00:01") + IFINDEXES[name].to_bytes(2))


def branch_to(name, **options):
    """With the neighbour's MAC, and the label that it gave."""
    end = IFINDEXES[name].to_bytes(2)
    return Oif(name, mac("02:77:77:77") + end, mac("c6:00:00:02") + end, **options)


def hosts_on(name):
    return Iif(name, None)


def programs_on(name):
    return Oif(name, inward=IFINDEXES[name])


class Copy(NamedTuple):
    interface: str
    destination: bytes
    source: bytes
    ttl: int


def labelled(name, ttl=7):
    return Copy(name, branch_to(name).mac, branch_to(name).label, ttl)


def delivered(name, group, ttl=7):
    return Copy(name, group_mac(group), delivery_mac(name), ttl)


def copies(pairs):
    return [Copy(name, bytes(packet.data[:6]), bytes(packet.data[6:12]), packet.ttl) for name, packet in pairs]


def interfaces(pairs):
    return [name for name, _ in pairs]


class RulesBench:
    kernel_model = Kernel

    def __init__(self, ip, mtus=None, lets_rules_clear_df=True):
        self.ip = ip
        self.kernel = self.kernel_model(lets_rules_clear_df)
        self.devices = [device(name, (mtus or {}).get(name, 1500)) for name in ("lan", "a", "b", "lan2")]
        self.ruleset = None
        self._edits, self._entries = EditLog(), Entries({})
        self.replace_table()

    def groups(self, name, *groups):
        made = GroupSet(self._edits, name)
        made.add(map(Group.parse, groups))
        return made

    def flows(self, name, *flows):
        made = FlowSet(self._edits, name)
        made.add(flows)
        return made

    def replace_table(self, stations=()):
        self.ruleset = Ruleset([self.ip.span], LEASE_MS, MOST_SENDERS, self.ruleset)
        self._installed = InstalledMfib()
        self._run(self.ruleset.skeleton(self._wiring(self.ip is V6), stations))
        self._follow_entries()

    def install(self, oifs, **links):
        """Returns the commands."""
        ready = tuple(links.get("upstreams", {}).values())
        self._entries = Entries({iif: tuple(each) for iif, each in oifs.items()}, LinkRules(**links), ready)
        return self._follow_entries()

    def refit(self, devices, oifs, departed=(), has_ipv6=False):
        self.devices, self._entries = devices, Entries({iif: tuple(each) for iif, each in oifs.items()})
        wiring, gone = self._wiring(has_ipv6 or self.ip is V6), {IFINDEXES[name] for name in departed}
        return self._run(self.ruleset.refit(wiring, gone, (), self._installed, self._delta()))

    def from_router(self, name, to=None, **packet):
        return self.receive(name, to or own_mac(name), branch_from(name).label, **packet)

    def from_host(self, name, to=None, **packet):
        return self.receive(name, to or group_mac(packet.get("group", self.ip.group)), HOST_MAC, **packet)

    def from_program(self, name, vlan=None, **changes):
        macs = (bytes(6), bytes(6)) if name == "lo" else (group_mac(changes.get("group", self.ip.group)), own_mac(name))
        packet = self.ip.packet(**changes)
        return _checked(self.kernel.send(name, frame(*macs, packet, vlan)), packet)

    def receive(self, name, to_mac, from_mac, vlan=None, **changes):
        packet = self.ip.packet(**changes)
        return _checked(self.kernel.receive(name, frame(to_mac, from_mac, packet, vlan)), packet)

    def elements(self, name):
        """Of this family's set, each with the packets that it has counted."""
        found = self.kernel.tables["netdev"].sets[name + self.ip.suffix].elements
        return {key: element["packets"] for key, element in found.items()}

    def listed(self, name):
        return list(self.elements(name))

    def _follow_entries(self):
        return self._run(self.ruleset.changes(self._installed, self._delta()))

    def _wiring(self, has_ipv6):
        self.kernel.devices = {each.ifindex: each for each in self.devices}
        return Wiring(self.devices, has_ipv6)

    def _delta(self):
        return self._installed.update(self._entries, self._edits.take())

    def _run(self, commands):
        commands = list(commands)
        self.kernel.run(commands)
        return commands


def _checked(outcome, original):
    """Whatever leaves is the packet that came, but for its TTL, its checksum and IPv4's flags."""
    for _, packet in (*outcome.sent, *outcome.fragmented, *outcome.local):
        assert packet.is_sound
        assert packet.ip[:6] == original[:6]
        assert packet.ip[12:] == original[12:]
    return outcome
