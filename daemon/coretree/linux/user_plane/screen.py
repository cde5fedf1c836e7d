"""Keeps the IP layer away from frames that are for the engine, whose packet sockets get only copies.

The rules only match, drop and untrack, which a user namespace allows. Most routers need none.
"""

from collections.abc import Iterator, Sequence

from coretree.linux.bridges import BridgedFragments
from coretree.linux.nftables import Nftables, NftablesUnfitError, NftError
from coretree.linux.ruleset.families import FAMILIES
from coretree.linux.ruleset.slow_path import BEFORE_REASSEMBLY, packet_table
from coretree.linux.ruleset.syntax import SOURCE_MAC, NftTable, braces, by_index
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.wire.addresses import IPV4, IPV6
from coretree.wire.packet import delivery_mac


def _unwanted(installed: InstalledMfib, devices: Sequence[Device]) -> Iterator[str]:
    """Linux would give these frames to a program here, beside the copy that is meant for it."""
    if labels := sorted(f"0x{iif.label.hex()}" for iif in installed.oifs if iif.label):
        yield f"{SOURCE_MAC} {braces(labels)}"
    links, by_name = installed.links, {device.name: device for device in devices}
    for twin, server in ((by_name.get(twin), by_name.get(server)) for twin, server in links.twins.items()):
        if twin and server:
            mac = server.mac if links.sends_as_host(server.name) else delivery_mac(server.mac)
            yield f"iif {by_index(twin.ifindex)} {SOURCE_MAC} 0x{mac.hex()}"


class ProgramScreen:
    """Writes the commands that hide frames from this node's programs."""

    def __init__(self) -> None:
        self._tables = {version: NftTable(packet_table(family)) for version, family in FAMILIES.items()}

    def changes(self, installed: InstalledMfib, devices: Sequence[Device], has_ipv6: bool) -> Iterator[str]:
        matches = list(_unwanted(installed, devices))
        for version in (IPV4, IPV6)[: 1 + has_ipv6]:
            table, rules = self._tables[version], [f"{FAMILIES[version].is_routable} {each} drop" for each in matches]
            if commands := list(table.hook("programs", "prerouting", BEFORE_REASSEMBLY, rules)):
                yield from (table.claim(), *commands)


class IpScreen:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._programs = ProgramScreen()
        self._nft: Nftables | None = None
        self._bridged: BridgedFragments | None = None
        try:
            self._nft = Nftables()
            self._bridged = BridgedFragments(self._nft, journal)
        except NftablesUnfitError as error:
            self._give_up(error)

    def hide_from_programs(self, installed: InstalledMfib, devices: Sequence[Device], has_ipv6: bool) -> None:
        try:
            if self._nft and (commands := "\n".join(self._programs.changes(installed, devices, has_ipv6))):
                self._nft.run(commands)
        except NftError as error:
            self._give_up(error)

    def review_bridges(self, devices: Sequence[Device]) -> None:
        if self._bridged:
            self._bridged.set_devices(devices)

    def _give_up(self, error: Exception) -> None:
        self._nft = None
        text = (
            "without nftables, a program here that joins on a link to another router may get each packet twice, and "
            f"fragments that a bridge reassembles may be lost ({error})"
        )
        self._journal.warn(Problem("kernel_updates_failed", text))
