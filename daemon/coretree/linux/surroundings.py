"""Looks for what, on the machine around the daemon, keeps it from working as its user would expect."""

import re
from collections.abc import Iterator, Mapping

from coretree.linux.attachments import Attachments
from coretree.linux.dataplane import DataPlane
from coretree.linux.links import Links
from coretree.linux.nftables import Nftables, NftError
from coretree.linux.ruleset.syntax import can_name
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.router import Router
from coretree.wire.addresses import Address
from coretree.wire.packet import ALL_ROUTERS, PORT

_FORWARD_CHAIN = re.compile(
    r"^table (\w+) (\S+) \{|^\s*chain (\S+) \{\s*(?:comment .*\s*)?type filter hook forward", re.M
)


class Surroundings:
    def __init__(
        self,
        router: Router,
        journal: Journal,
        links: Links,
        nft: Nftables,
        dataplane: DataPlane,
        attachments: Attachments,
    ) -> None:
        self._router = router
        self._journal = journal
        self._links = links
        self._nft = nft
        self._dataplane = dataplane
        self._attachments = attachments
        self._detours = 0, 0

    def review_interfaces(self, in_use: list[Device], unfit: Mapping[str, str]) -> None:
        """`unfit` says why each of the others is not in use."""
        failed = []
        for name, reason in unfit.items():
            shown = name if can_name(name) else ascii(name)
            failed.append(Problem("interfaces_failed", f"cannot use interface {shown}: {reason}", shown))
        self._journal.review("interfaces_failed", failed)
        text = (
            "{} is a VXLAN with UDP checksums, and where its underlay does not check those in hardware, Linux spoils "
            "the checksums of what is forwarded from it: make the tunnel with `noudpcsum` at both ends"
        )
        names = (device.name for device in in_use if self._links.by_index[device.ifindex].has_vxlan_checksums)
        self._journal.review("vxlan_checksums", (Problem("vxlan_checksums", text.format(name), name) for name in names))

    def watch_traffic(self) -> None:
        """Call it at least every few seconds."""
        self._journal.review("control_blocked", self._unheard_routers())
        before, self._detours = self._detours, self._dataplane.detours()
        begun, ended = (now - then for now, then in zip(self._detours, before, strict=True))
        # One may be on its way.
        if begun > 1 and not ended:
            text = (
                "multicast that must be fragmented, or is for programs on this node, is dropped in the IP layer: "
                "let 224.0.0.0/4 through the firewall's output chain"
            )
            self._journal.warn(Problem("output_blocked", text))

    def watch_firewall(self) -> None:
        # Whoever has set a boundary knows.
        has_boundary = any(interface.boundary for interface in self._router.settings.interfaces)
        chains = [] if has_boundary else list(self._forward_chains_that_drop())
        text = (
            f"the firewall's forward chain ({', '.join(chains)}) drops packets, but multicast does not pass through "
            "it: to keep groups in, set `boundary` on an interface, or filter in the netdev family"
        )
        self._journal.review("firewall_bypassed", [Problem("firewall_bypassed", text)] if chains else [])

    def _unheard_routers(self) -> Iterator[Problem]:
        own = {prefix.address for device in self._links.addressed for prefix in device.addresses}
        for name, address in sorted(self._dataplane.speakers()):
            if address not in own and self._attachments.has_missed(name, address):
                yield self._blocked(name, address)

    @staticmethod
    def _blocked(name: str, address: Address) -> Problem:
        text = (
            f"packets from the router at {address} arrive on {name}, but never reach the daemon: let UDP port {PORT} "
            f"to {ALL_ROUTERS} through the firewall's input chain, and set rp_filter to 0"
        )
        return Problem("control_blocked", text, name, address=address)

    def _forward_chains_that_drop(self) -> Iterator[str]:
        table = ""
        for family, table_name, chain in _FORWARD_CHAIN.findall(self._list("chains ip") + self._list("chains inet")):
            table = table if chain else f"{family} {table_name}"
            # The names are somebody else's, and go into a command.
            if chain and re.fullmatch(r"[\w .-]+", f"{table} {chain}", re.ASCII):
                rules = re.sub(r'"[^"]*"', "", self._list(f"chain {table} {chain}"))
                if re.search(r"\s(drop|reject)\b(?![-.])", rules, re.IGNORECASE):
                    yield f"{table} {chain}"

    def _list(self, what: str) -> str:
        try:
            return self._nft.run(f"list {what}")
        except NftError:
            return ""  # it has just been deleted
