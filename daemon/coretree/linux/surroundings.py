"""Looks for what, on the machine around the daemon, keeps it from working as its user would expect."""

from collections.abc import Mapping

from coretree.linux.dataplane import DataPlane
from coretree.linux.interface_sockets import InterfaceSockets
from coretree.linux.links import LOOPBACK_INDEX, Links
from coretree.linux.shadowed_senders import shadowed_senders
from coretree.linux.tunnel_links import missing_checksum_flags, tunnels_beneath
from coretree.linux.unadvertised_senders import unadvertised_senders
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.mfib.entries import LOCAL
from coretree.protocol.router import Router
from coretree.wire.addresses import Address
from coretree.wire.packet import ALL_ROUTERS, PORT


class Surroundings:
    def __init__(
        self, router: Router, journal: Journal, links: Links, dataplane: DataPlane, sockets: InterfaceSockets
    ) -> None:
        self._router = router
        self._journal = journal
        self._links = links
        self._dataplane = dataplane
        self._sockets = sockets

    def review_interfaces(self, in_use: list[Device], unfit: Mapping[str, str]) -> None:
        """`unfit` says why each of the others is not in use."""
        failed = []
        for name, reason in unfit.items():
            shown = ascii(name) if self._dataplane.why_unfit(name) else name
            failed.append(Problem("interfaces_failed", f"cannot use interface {shown}: {reason}", shown))
        if not self._links.by_index[LOOPBACK_INDEX].is_enabled:
            text = "lo is down, and whatever hosts send must pass through it: run `ip link set lo up`"
            failed.append(Problem("interfaces_failed", text, LOCAL))
        self._journal.review("interfaces_failed", failed)
        tunnels = tunnels_beneath(self._links.by_index, {device.ifindex for device in in_use})
        spoiling = (_spoils(link.name, flags) for link in tunnels if (flags := missing_checksum_flags(link)))
        self._journal.review("vxlan_checksums", spoiling)

    def audit(self) -> None:
        self._review_control_packets()
        tallies = list(self._dataplane.traffic())
        self._journal.review("sender_address_clash", shadowed_senders(tallies, self._router, self._links))
        self._journal.review("source_not_advertised", unadvertised_senders(tallies, self._router))

    def review_numbered_links(self) -> None:
        text = "a macvlan or ipvlan such as {} cannot receive redundant groups from other routers: use its parent"
        to_routers = {row["interface"] for row in self._router.show("neighbors")}
        deaf = (link.name for link in self._links.by_index.values() if link.is_filtered and link.name in to_routers)
        self._journal.review("numbers_filtered", (Problem("numbers_filtered", text.format(n), n) for n in deaf))

    def _review_control_packets(self) -> None:
        own = {prefix.address for device in self._links.addressed for prefix in device.addresses}
        own.update(filter(None, (device.link_local for device in self._links.addressed)))
        others = ((name, address) for name, address in sorted(self._dataplane.speakers()) if address not in own)
        self._journal.review("control_blocked", (_blocked(*each) for each in others if self._sockets.has_missed(*each)))


def _spoils(name: str, flags: str) -> Problem:
    text = (
        f"{name} is a VXLAN with UDP checksums, and where its underlay does not check those in hardware, Linux spoils "
        f"the checksums of what is forwarded from it: make the tunnel with `{flags}` at both ends"
    )
    return Problem("vxlan_checksums", text, name)


def _blocked(name: str, address: Address) -> Problem:
    text = (
        f"packets from the router at {address} arrive on {name}, but never reach the daemon: let UDP port {PORT} "
        f"to {ALL_ROUTERS[address.family]} through the firewall's input chain, and set rp_filter to 0"
    )
    return Problem("control_blocked", text, name, address=address)
