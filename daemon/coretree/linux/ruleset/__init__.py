"""Writes the MFIB as nftables commands. docs/internals/data-plane.md walks through the result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

from coretree.linux.links import LOOPBACK
from coretree.linux.plane_limits import MOST_STATIONS
from coretree.linux.ruleset.classifier import declare_done, declare_hooks, declare_renewal, remove_hooks
from coretree.linux.ruleset.counting import declare_counters, forwarded_counter
from coretree.linux.ruleset.families import FAMILIES, AddressFamily
from coretree.linux.ruleset.family_rules import FamilyRules
from coretree.linux.ruleset.handover import declare_claims
from coretree.linux.ruleset.slow_path import SlowPaths, packet_table
from coretree.linux.ruleset.syntax import SOURCE_MAC, NftTable, braces
from coretree.linux.ruleset.ttl import declare_arithmetic
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.entries import LinkHandover
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.wire.addresses import IPV4, GroupSpan

FRAME_TABLE = "netdev coretree"
# An interface's, that may await the kernel's sweep. It takes the memory for a set's whole size at once.
_LAPSED_LEASES = 256
# A set cannot grow, and interfaces may be added.
_SPARE_INTERFACES = 16


class Wiring(NamedTuple):
    """What the rules depend on, other than the MFIB."""

    devices: Sequence[Device] = ()
    has_ipv6: bool = False

    @property
    def families(self) -> list[AddressFamily]:
        return list(FAMILIES.values()) if self.has_ipv6 else [FAMILIES[IPV4]]


class Ruleset:
    """It remembers what it has written, so each serves for one `skeleton` and the changes that follow it."""

    def __init__(
        self, noticed: Sequence[GroupSpan], lease_ms: int, most_senders: int, earlier: Self | None = None
    ) -> None:
        """`earlier` is the one that it replaces."""
        self.generation: int = earlier.generation + 1 if earlier else 0
        self.wiring = Wiring()
        self.parameters = noticed, lease_ms, most_senders
        self._lease_ms = lease_ms
        self._most_senders = most_senders
        self._table = NftTable(FRAME_TABLE)
        self._handovers: Mapping[str, LinkHandover] = {}
        self._rules = {each: FamilyRules(self._table, each, noticed, self.generation) for each in FAMILIES.values()}
        self.ipv4_slow_paths: SlowPaths = self._rules[FAMILIES[IPV4]].slow_paths
        if earlier:
            self.ipv4_slow_paths.inherit_marks(earlier.ipv4_slow_paths)

    def nothing(self) -> Iterator[str]:
        """Empty tables, in place of whatever there was."""
        for name in (FRAME_TABLE, *map(packet_table, self.wiring.families)):
            yield from NftTable(name).empty()

    def skeleton(self, wiring: Wiring, stations: Iterable[bytes] = ()) -> Iterator[str]:
        """Tables that forward nothing yet. `stations` are the MACs, of those that look like labels, known not to be."""
        table, leases = self._table, _LAPSED_LEASES * (len(wiring.devices) + _SPARE_INTERFACES)
        yield from table.empty()
        yield table.dynamic_set("lease", "type mark", leases, f"{self._lease_ms}ms")
        yield from declare_renewal(table, self._lease_ms)
        yield table.dynamic_set("stations", f"typeof {SOURCE_MAC}", MOST_STATIONS, "1h")
        yield from declare_counters(table)
        yield from declare_arithmetic(table)
        yield from self._fit(wiring, wiring.families, stations)

    def refit(
        self, wiring: Wiring, departed: set[int], stations: Iterable[bytes], installed: InstalledMfib, delta: Delta
    ) -> Iterator[str]:
        """In place of `changes`, when the wiring has changed too. What packets have left in the tables stays.

        `departed` has the ifindex of each interface that has gone or been renamed, even if it is back.
        """
        table, earlier = self._table, self.wiring.families
        for ifindex in sorted(departed):
            yield from remove_hooks(table, ifindex)
        gone = departed - {device.ifindex for device in wiring.devices}
        unused = table.chains_of(gone)
        uncounted = [each.ifindex for each in self.wiring.devices if each.ifindex in gone]
        for name in unused:
            yield from table.chain(name, [])
        yield from self._fit(wiring, [each for each in wiring.families if each not in earlier], stations)
        every_entry = delta._replace(new_iifs=[], changed_iifs=list(installed.oifs), links_changed=True)
        yield from self._claims(installed)
        for family in wiring.families:
            yield from self._rules[family].changes(installed, every_entry if family in earlier else installed.whole())
        yield from (table.delete("chain", name) for name in unused)
        yield from (table.delete("counter", forwarded_counter(ifindex)) for ifindex in uncounted)

    def retune(self, noticed: Sequence[GroupSpan], lease_ms: int, most_senders: int) -> Iterator[str]:
        """Takes new settings. Unlike a new table, it remembers which packets have been seen."""
        has_other_senders = (noticed, most_senders) != (self.parameters[0], self._most_senders)
        self.parameters = noticed, lease_ms, most_senders
        yield from declare_renewal(self._table, lease_ms)
        for family, rules in self._rules.items() if has_other_senders else ():
            if family in self.wiring.families:
                yield from rules.notice_senders(noticed, most_senders)
            else:
                self._rules[family] = FamilyRules(self._table, family, noticed, self.generation)
        self._lease_ms, self._most_senders = lease_ms, most_senders

    def _fit(self, wiring: Wiring, new_families: list[AddressFamily], stations: Iterable[bytes]) -> Iterator[str]:
        known = {device.ifindex for device in self.wiring.devices}
        table, devices, self.wiring = self._table, wiring.devices, wiring
        # To add a lease again would give it the set's timeout, which may be out of date.
        new = [device.ifindex for device in devices if device.ifindex not in known]
        yield table.add("element", "lease", braces([LOOPBACK.ifindex, *new]))
        yield from (table.add("counter", forwarded_counter(ifindex)) for ifindex in new)
        yield from (table.add("element", "stations", braces([f"0x{mac.hex()}"])) for mac in stations)
        yield from declare_done(table, devices)
        for family in wiring.families:
            rules = self._rules[family]
            yield from rules.skeleton(self._most_senders) if family in new_families else ()
            yield from rules.fit(devices)
        yield from declare_hooks(table, wiring.families, devices)

    def no_change(self) -> Iterator[str]:
        """The library reads as much of the table for these as for any change."""
        yield from (self._table.claim(), self._table.add("element", "minus_one", "{ 0 : 0 }"))

    def changes(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        yield from self._claims(installed)
        for family in self.wiring.families:
            yield from self._rules[family].changes(installed, delta)

    def _claims(self, installed: InstalledMfib) -> Iterator[str]:
        before, self._handovers = self._handovers, installed.links.handovers
        return declare_claims(self._table, self.wiring.devices, self._handovers, before)
