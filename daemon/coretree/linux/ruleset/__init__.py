"""Writes the MFIB as nftables commands. docs/data-plane.md walks through the result."""

from collections.abc import Iterable, Iterator, Sequence

from coretree.linux.ruleset.copies import Copies, delivery_mac, lease_of
from coretree.linux.ruleset.detours import Detours
from coretree.linux.ruleset.drops import count, declare_drops
from coretree.linux.ruleset.hooks import LOOPBACK, Arrival, Hooks
from coretree.linux.ruleset.numbering import Numbering
from coretree.linux.ruleset.syntax import SOURCE_MAC, TTL, NftTable, braces, in_span
from coretree.linux.ruleset.ttl import LOWER_TTL
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import UNSERVED, Iif
from coretree.protocol.mfib.group_set import Elements, FlowSet
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.wire.addresses import Flow, Group, GroupSpan

FRAME_TABLE, PACKET_TABLE = "netdev coretree", "ip coretree"
# An interface's, that may await the kernel's sweep. It takes the memory for a set's whole size at once.
_LAPSED_LEASES = 256
# 0/8, 127/8, 169.254/16 and 224/3 (RFC 1812, 5.3.7; RFC 3927, 2.7). As `ip saddr` and a set, they cost 2% of the rate.
_BAD_SOURCES = "@nh,96,8 0", "@nh,96,8 127", "@nh,96,16 0xa9fe", "@nh,96,8 & 0xe0 == 0xe0"


def _element(key: Group | Flow) -> str:
    return f"{key.source} . {key.group}" if isinstance(key, Flow) else str(key)


class Ruleset:
    def __init__(
        self, devices: Sequence[Device], noticed: Sequence[GroupSpan], lease_ms: int, most_senders: int
    ) -> None:
        self._devices = {device.name: device for device in (LOOPBACK, *devices)}
        self._noticed = noticed
        self._lease_ms = lease_ms
        self._most_senders = most_senders
        self._table, self._packet_table = NftTable(FRAME_TABLE), NftTable(PACKET_TABLE)
        self._hooks = Hooks(self._table, devices)
        self._detours = Detours(self._table, self._packet_table, devices)
        self._numbering = Numbering(self._table)
        self._copies = Copies(self._devices, self._detours, self._numbering)

    def nothing(self) -> Iterator[str]:
        """Empty tables, in place of whatever there was."""
        self._numbering.forget()
        yield from self._table.empty()
        yield from self._packet_table.empty()

    def skeleton(self, stations: Iterable[bytes] = ()) -> Iterator[str]:
        """Tables that forward nothing yet. `stations` are the MACs, of those that look like labels, known not to be."""
        table = self._table
        yield from self.nothing()
        yield table.noticing_set("senders", "type ipv4_addr", self._most_senders if self._noticed else 1, "2s")
        yield table.noticing_set("lease", "type mark", _LAPSED_LEASES * len(self._devices), f"{self._lease_ms}ms")
        yield table.add("element", "lease", braces(device.ifindex for device in self._devices.values()))
        yield from declare_drops(table, [device.ifindex for device in self._devices.values()])
        yield from self._hooks.leaves()
        yield from (table.add("element", "stations", braces([f"0x{mac.hex()}"])) for mac in stations)
        yield from self._detours.skeleton()
        yield from table.chain("onto_trees", ["goto done"])
        for name in (UNSERVED.interface, *self._devices):
            yield from table.chain(self._name(Iif(name, None)), ["goto done"])
        yield from self._interfaces(InstalledMfib())
        yield from self._hooks.roots()

    def changes(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        """Additions come first and deletions last: nothing may be deleted while a rule refers to it."""
        table = self._table
        for key_set in delta.new_sets:
            key = "ipv4_addr . ipv4_addr" if isinstance(key_set, FlowSet) else "ipv4_addr"
            yield table.add("set", key_set.name, f"{{ type {key}; }}")
        yield from (table.add("element", *each) for each in self._elements(delta.added))
        yield from (table.delete("element", *each) for each in self._elements(delta.removed))
        if delta.new_iifs or delta.changed_iifs or delta.dropped_iifs:
            yield from self._entries(installed, delta)
        yield from (table.delete("set", key_set.name) for key_set in delta.dropped_sets)

    @staticmethod
    def _elements(changes: Elements) -> Iterator[tuple[str, str]]:
        return ((key_set.name, braces(map(_element, keys))) for key_set, keys in changes.items() if keys)

    def _entries(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        chains = [line for iif in (*delta.new_iifs, *delta.changed_iifs) for line in self._iif(iif, installed)]
        yield from self._numbering.declarations()
        yield from chains
        for iif in delta.dropped_iifs:
            yield from self._table.chain(self._name(iif), [] if iif.label else ["goto done"])
        yield from self._interfaces(installed)
        detours = (self._copies.detour(oif) for oifs in installed.oifs.values() for oif in oifs)
        self._detours.keep_only(set(filter(None, detours)))
        twins = ((self._devices[name], self._devices[server]) for name, server in installed.links.twins.items())
        yield from self._detours.changes({twin.ifindex: delivery_mac(server) for twin, server in twins})
        yield from (self._table.delete("chain", self._name(iif)) for iif in delta.dropped_iifs if iif.label)

    def _name(self, iif: Iif) -> str:
        if iif.label:
            return f"label_{iif.label.hex()}"
        return "hosts_unserved" if iif == UNSERVED else f"hosts_{self._devices[iif.interface].ifindex}"

    def _iif(self, iif: Iif, installed: InstalledMfib) -> Iterator[str]:
        oifs, links = installed.oifs[iif], installed.links
        if iif.label:
            checks = f"jump labelled_{self._devices[iif.interface].ifindex}"
            yield from self._table.chain(self._name(iif), [checks, *self._copies.from_router(oifs, links), "goto done"])
            return
        # Every host's packets go onto the trees alike, so one chain does that for all interfaces.
        noticing = [f"{in_span(span)} update @senders {{ ip daddr }}" for span in self._noticed]
        onto_trees = self._copies.onto_trees([oif for oif in oifs if oif.label], links)
        yield from self._table.chain("onto_trees", [*noticing, *onto_trees, "goto done"])
        nearby = self._copies.rules([oif for oif in oifs if not oif.label], links, last=False)
        yield from self._table.chain(self._name(iif), [*nearby, "goto onto_trees"])

    def _interfaces(self, installed: InstalledMfib) -> Iterator[str]:
        """What each does with the frames that come in by it."""
        for device in self._devices.values():
            boundary = installed.links.boundaries.get(device.name, ())
            barred = [f"ip daddr {prefix} {count('boundary')} drop" for prefix in boundary]
            expired = f"{TTL} 0 goto expired_{device.ifindex}"
            bad_source = (f"{test} goto bad_source_{device.ifindex}" for test in _BAD_SOURCES)
            checks = [*barred, *bad_source, expired]
            if device is LOOPBACK:
                yield from self._from_hosts(device, [*checks, self._copies.too_long_for_any()], installed)
            else:
                yield from self._from_hosts(device, checks, installed)
                yield from self._from_routers(device, barred, installed)

    def _from_routers(self, device: Device, barred: list[str], installed: InstalledMfib) -> Iterator[str]:
        index = device.ifindex
        yield from self._table.chain(f"labelled_{index}", [*barred, f"{TTL} <= 1 goto expired_{index}", *LOWER_TTL])
        labels = [iif for iif in installed.oifs if iif.interface == device.name]
        known = [f"{SOURCE_MAC} 0x{iif.label.hex()} goto {self._name(iif)}" for iif in labels if iif.label]
        yield from self._table.chain(f"multicast_{index}", [*known, f"goto unlabelled_{index}"])

    def _from_hosts(self, device: Device, checks: list[str], installed: InstalledMfib) -> Iterator[str]:
        links, refuse = installed.links, f"{count('not_forwarder')} drop"
        server = self._devices[links.twins.get(device.name, device.name)]
        hosts = Iif(server.name, None)
        is_served = hosts in installed.oifs
        direct = Arrival.DIRECT.chain(device)
        yield from self._table.chain(direct, [*checks, f"goto {self._name(hosts if is_served else UNSERVED)}"])
        unleased = [f"{lease_of(server)} != @lease {refuse}"] if server.name in links.leased else []
        served = [*unleased, f"goto {direct}"] if is_served else [refuse]
        yield from self._table.chain(Arrival.OWN.chain(device), served)
        if device is not LOOPBACK:
            # What our programs send by a twin has been taken already, as it left.
            twins = [self._devices[name] for name, each in links.twins.items() if each == device.name]
            heard = [*(f"{SOURCE_MAC} 0x{twin.mac.hex()} drop" for twin in twins), *served]
            yield from self._table.chain(Arrival.WIRE.chain(device), heard if server is device else [refuse])
