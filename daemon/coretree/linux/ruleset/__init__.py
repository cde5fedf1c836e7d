"""Writes the MFIB as nftables commands. docs/data-plane.md walks through the result."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

from coretree.linux.ruleset.detours import Detours, packet_table
from coretree.linux.ruleset.dialects import DIALECTS
from coretree.linux.ruleset.drops import declare_counters
from coretree.linux.ruleset.family_rules import FamilyRules
from coretree.linux.ruleset.hooks import LOOPBACK, declare_common, declare_hooks
from coretree.linux.ruleset.syntax import NftTable, braces
from coretree.linux.ruleset.ttl import declare_arithmetic
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.installed import Delta, InstalledMfib
from coretree.wire.addresses import IPV4, GroupSpan

FRAME_TABLE, PACKET_TABLE = "netdev coretree", packet_table(DIALECTS[IPV4])
# An interface's, that may await the kernel's sweep. It takes the memory for a set's whole size at once.
_LAPSED_LEASES = 256


class Ruleset:
    """It remembers what it has written, so each serves for one `skeleton` and the changes that follow it."""

    def __init__(
        self,
        devices: Sequence[Device],
        noticed: Sequence[GroupSpan],
        lease_ms: int,
        most_senders: int,
        has_ipv6: bool = False,
        earlier: Self | None = None,
    ) -> None:
        """`earlier` is the one that it replaces."""
        self.generation: int = earlier.generation + 1 if earlier else 0
        self._devices = devices
        self._lease_ms = lease_ms
        self._most_senders = most_senders
        self._table = NftTable(FRAME_TABLE)
        self.dialects = list(DIALECTS.values()) if has_ipv6 else [DIALECTS[IPV4]]
        self._families = [
            FamilyRules(self._table, dialect, devices, noticed, self.generation) for dialect in self.dialects
        ]
        self.ipv4_detours: Detours = self._families[0].detours
        if earlier:
            self.ipv4_detours.succeed(earlier.ipv4_detours)

    def nothing(self) -> Iterator[str]:
        """Empty tables, in place of whatever there was."""
        for name in (FRAME_TABLE, *map(packet_table, self.dialects)):
            yield from NftTable(name).empty()

    def skeleton(self, stations: Iterable[bytes] = ()) -> Iterator[str]:
        """Tables that forward nothing yet. `stations` are the MACs, of those that look like labels, known not to be."""
        table, ifindexes = self._table, [device.ifindex for device in (LOOPBACK, *self._devices)]
        yield from self.nothing()
        yield table.noticing_set("lease", "type mark", _LAPSED_LEASES * len(ifindexes), f"{self._lease_ms}ms")
        yield table.add("element", "lease", braces(ifindexes))
        yield from declare_counters(table)
        yield from declare_arithmetic(table)
        yield from declare_common(table, self._devices)
        yield from (table.add("element", "stations", braces([f"0x{mac.hex()}"])) for mac in stations)
        for rules in self._families:
            yield from rules.skeleton(self._most_senders)
        yield from declare_hooks(table, self.dialects, self._devices)

    def no_change(self) -> Iterator[str]:
        """The library reads as much of the table for these as for any change."""
        yield from (self._table.claim(), self._table.add("element", "minus_one", "{ 0 : 0 }"))

    def changes(self, installed: InstalledMfib, delta: Delta) -> Iterator[str]:
        for rules in self._families:
            yield from rules.changes(installed, delta)
