"""The data plane in which the kernel forwards, by the rules of `linux.ruleset`."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from coretree.linux.dataplane import DataPlane, warn_of_full_filter
from coretree.linux.firewall import review_firewall
from coretree.linux.mac_filters import MacFilters
from coretree.linux.nft_reader import NftReader
from coretree.linux.nftables import release_memory
from coretree.linux.nftables_plane.installer import Installer
from coretree.linux.nftables_plane.meter import Meter
from coretree.linux.ruleset.syntax import can_name
from coretree.linux.solicitor import Solicitor
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.common.settings import NFTABLES_PLANE
from coretree.protocol.common.timers import Clock
from coretree.protocol.hosts.drops import Drop
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Group


class NftablesPlane(DataPlane):
    name = NFTABLES_PLANE

    def __init__(self, router: Router, clock: Clock, journal: Journal, step_soon: Callable[[], None]) -> None:
        self._router = router
        self._journal = journal
        self._reader = NftReader()
        self._meter = Meter(self._reader, clock)
        self._installer = Installer(router, clock, journal, step_soon, self._meter)
        self._mac_filters = MacFilters(router, clock, journal, Solicitor(), step_soon)
        self._slow_path_entered = self._slow_path_lost = self._unfiltered = 0

    def set_devices(self, devices: Sequence[Device]) -> None:
        self._installer.set_devices(devices)

    def install(self, update: MfibUpdate | None) -> None:
        self._installer.install(self._mac_filters.amend(update))

    def senders(self) -> Iterator[Group]:
        return self._meter.senders()

    def inspect(self) -> Iterator[Drop]:
        self._mac_filters.review()
        if self._installer.bridged_fragments:
            self._installer.bridged_fragments.review()
        self._watch_slow_path()
        if self._router.numbers_packets:
            self._watch_duplicate_filter()
        return self._meter.drops(self._installer.links, self._router.numbers_packets)

    def traffic(self) -> list[Tally]:
        return self._meter.tallies()

    def counters(self) -> Counter[str]:
        return self._meter.counters()

    def forwarded(self) -> dict[str, int]:
        return self._meter.forwarded()

    def why_unfit(self, interface: str) -> str | None:
        return None if can_name(interface) else "a ruleset cannot quote its name; rename it"

    def speakers(self) -> Iterator[tuple[str, Address]]:
        return self._meter.speakers()

    def audit(self) -> None:
        review_firewall(self._reader, self._router, self._journal)
        release_memory()

    def _watch_duplicate_filter(self) -> None:
        before, self._unfiltered = self._unfiltered, self.counters()["data_unfiltered"]
        if self._unfiltered > before:
            warn_of_full_filter(self._journal)

    def _watch_slow_path(self) -> None:
        entered, left = self._meter.slow_path()
        if entered < self._slow_path_entered:
            self._slow_path_lost = 0  # the table has been replaced
        self._slow_path_entered = entered
        # One may be on its way. An IPv6 one for this node leaves twice, so only a firewall that stops most is seen.
        if entered - left > self._slow_path_lost + 1:
            self._slow_path_lost = entered - left
            text = (
                "multicast that must be fragmented, or is for programs on this node, is dropped in the IP layer: "
                "let 224.0.0.0/4 and ff00::/8 through the firewall's output chain"
            )
            self._journal.warn(Problem("output_blocked", text))
