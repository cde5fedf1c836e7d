"""Keeps a bridge from reassembling multicast fragments before the rules see them.

With br_netfilter, which Docker loads, connection tracking reassembles what a bridge takes in. The result fits no link,
and no rule can tell it from a send that a device is yet to segment. Untracked fragments stay as they are.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from coretree.linux.nftables import Nftables, NftError
from coretree.linux.ruleset.families import FAMILIES
from coretree.linux.ruleset.slow_path import BEFORE_REASSEMBLY
from coretree.linux.ruleset.syntax import NftTable, braces, by_index
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.wire.addresses import IPV4, IPV6

_BR_NETFILTER = Path("/proc/sys/net/bridge")
_IS_FRAGMENT = {IPV4: "ip frag-off & 0x3fff != 0", IPV6: "exthdr frag exists"}


def _commands(bridges: list[int]) -> Iterator[str]:
    """The table is one of its own, so that a kernel with no connection tracking refuses nothing else."""
    table = NftTable("inet coretree")
    yield from table.empty()
    if bridges:
        by_bridge = f"iif {braces(map(by_index, bridges))}"
        rules = [f"{by_bridge} {FAMILIES[each].is_routable} {test} notrack" for each, test in _IS_FRAGMENT.items()]
        yield from table.hook("bridged_fragments", "prerouting", BEFORE_REASSEMBLY, rules)


class BridgedFragments:
    def __init__(self, nft: Nftables, journal: Journal) -> None:
        self._nft = nft
        self._journal = journal
        # By ifindex.
        self._bridges: list[int] = []
        self._installed: list[int] = []

    def set_devices(self, devices: Sequence[Device]) -> None:
        self._bridges = [device.ifindex for device in devices if device.is_bridge]
        self.review()

    def review(self) -> None:
        """The module may be loaded at any time."""
        wanted = self._bridges if self._bridges and _BR_NETFILTER.exists() else []
        if wanted != self._installed:
            self._installed = wanted
            try:
                self._nft.run("\n".join(_commands(wanted)))
            except NftError as error:
                text = (
                    f"nftables refused `notrack` ({error}), so fragments that a bridge reassembles are lost: load the "
                    "module nft_ct, and restart the daemon"
                )
                self._journal.warn(Problem("kernel_updates_failed", text))
