"""Looks for what, on the machine around the daemon, keeps it from working as its user would expect."""

from collections.abc import Iterator, Mapping

from coretree.linux.dataplane import DataPlane
from coretree.linux.firewall import forward_chains_that_drop
from coretree.linux.interface_sockets import InterfaceSockets
from coretree.linux.links import LOOPBACK_INDEX, Links
from coretree.linux.nftables import Nftables
from coretree.linux.ruleset.numbering import MOST_REMEMBERED
from coretree.linux.ruleset.syntax import can_name
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.mfib.entries import LOCAL
from coretree.protocol.router import Router
from coretree.wire.addresses import Address
from coretree.wire.packet import ALL_ROUTERS, PORT


class Surroundings:
    def __init__(
        self,
        router: Router,
        journal: Journal,
        links: Links,
        nft: Nftables,
        dataplane: DataPlane,
        sockets: InterfaceSockets,
    ) -> None:
        self._router = router
        self._journal = journal
        self._links = links
        self._nft = nft
        self._dataplane = dataplane
        self._sockets = sockets
        self._detours_begun = self._detours_lost = self._unfiltered = 0

    def review_interfaces(self, in_use: list[Device], unfit: Mapping[str, str]) -> None:
        """`unfit` says why each of the others is not in use."""
        failed = []
        for name, reason in unfit.items():
            shown = name if can_name(name) else ascii(name)
            failed.append(Problem("interfaces_failed", f"cannot use interface {shown}: {reason}", shown))
        if not self._links.by_index[LOOPBACK_INDEX].is_enabled:
            text = "lo is down, and whatever hosts send must pass through it: run `ip link set lo up`"
            failed.append(Problem("interfaces_failed", text, LOCAL))
        self._journal.review("interfaces_failed", failed)
        text = (
            "{} is a VXLAN with UDP checksums, and where its underlay does not check those in hardware, Linux spoils "
            "the checksums of what is forwarded from it: make the tunnel with `noudpcsum` at both ends"
        )
        names = (device.name for device in in_use if self._links.by_index[device.ifindex].has_vxlan_checksums)
        self._journal.review("vxlan_checksums", (Problem("vxlan_checksums", text.format(name), name) for name in names))

    def watch_traffic(self) -> None:
        """Call it at least every few seconds."""
        self._watch_slow_paths()
        if self._router.numbers_packets:
            self._watch_numbering()

    def _watch_numbering(self) -> None:
        before, self._unfiltered = self._unfiltered, self._dataplane.counters()["data_unfiltered"]
        if self._unfiltered > before:
            text = (
                f"more than {MOST_REMEMBERED} packets of redundant groups are in the duplicate filter, so some are "
                "delivered twice: send fewer, or move some groups to another mode"
            )
            self._journal.warn(Problem("duplicate_filter_full", text))
        text = "a macvlan or ipvlan such as {} cannot receive redundant groups from other routers: use its parent"
        to_routers = {row["interface"] for row in self._router.show("neighbors")}
        deaf = (link.name for link in self._links.by_index.values() if link.is_filtered and link.name in to_routers)
        self._journal.review("numbers_filtered", (Problem("numbers_filtered", text.format(n), n) for n in deaf))

    def _watch_slow_paths(self) -> None:
        begun, ended = self._dataplane.slow_paths()
        if begun < self._detours_begun:
            self._detours_lost = 0  # the table has been replaced
        self._detours_begun = begun
        # One may be on its way. An IPv6 one for this node ends twice, so only a firewall that stops most is seen.
        if begun - ended > self._detours_lost + 1:
            self._detours_lost = begun - ended
            text = (
                "multicast that must be fragmented, or is for programs on this node, is dropped in the IP layer: "
                "let 224.0.0.0/4 and ff00::/8 through the firewall's output chain"
            )
            self._journal.warn(Problem("output_blocked", text))

    def watch_settings(self) -> None:
        """The firewall, which seldom changes."""
        self._journal.review("control_blocked", self._unheard_routers())
        # Whoever has set a boundary knows.
        has_boundary = self._router.settings.has_boundary
        chains = [] if has_boundary else list(forward_chains_that_drop(self._nft, self._router.is_ipv6_in_use))
        text = (
            f"the firewall's forward chain ({', '.join(chains)}) drops packets, but multicast does not pass through "
            "it: to keep groups in, set `boundary` on an interface, or filter in the netdev family"
        )
        self._journal.review("firewall_bypassed", [Problem("firewall_bypassed", text)] if chains else [])

    def _unheard_routers(self) -> Iterator[Problem]:
        own = {prefix.address for device in self._links.addressed for prefix in device.addresses}
        own.update(filter(None, (device.link_local for device in self._links.addressed)))
        for name, address in sorted(self._dataplane.speakers()):
            if address not in own and self._sockets.has_missed(name, address):
                yield self._blocked(name, address)

    @staticmethod
    def _blocked(name: str, address: Address) -> Problem:
        text = (
            f"packets from the router at {address} arrive on {name}, but never reach the daemon: let UDP port {PORT} "
            f"to {ALL_ROUTERS[address.family]} through the firewall's input chain, and set rp_filter to 0"
        )
        return Problem("control_blocked", text, name, address=address)
