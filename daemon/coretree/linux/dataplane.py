"""Keeps the kernel's nftables table equal to the router's forwarding table."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain

from coretree.errors import CoretreeError
from coretree.linux.nftables import Nftables, NftError, check_kernel
from coretree.linux.ruleset import TABLE, Ruleset
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.mfib.installed import Mirror
from coretree.protocol.mfib.table import LEASE, GroupSet
from coretree.protocol.router import Router
from coretree.wire.addresses import parse_address

FIRST_RETRY, LAST_RETRY = 0.05, 2.0

_ADDRESS = r"\d+\.\d+\.\d+\.\d+"


class DataPlane:
    def __init__(self, router: Router, nft: Nftables) -> None:
        self._router = router
        self._nft = nft
        self._devices: list[Device] = []
        self._ruleset = self._new_ruleset()
        self._mirror = Mirror()
        self._earlier_counts: Counter[str] = Counter()
        self._in_step = False
        self._retry_after = FIRST_RETRY
        self._retry_timer = router.context.timer(lambda: None)  # waking the router is enough

    def claim(self) -> None:
        """Only one daemon in a namespace can own the table."""
        try:
            self._nft.run(f"add table {TABLE} {{ flags owner; }}")
        except NftError as error:
            check_kernel()
            raise CoretreeError(
                f"cannot own the nftables table `{TABLE}` ({error}): is a daemon already running in this namespace?"
            ) from None

    def set_devices(self, devices: Sequence[Device]) -> None:
        wanted = [device._replace(mtu=0, addresses=()) for device in devices]
        if wanted != self._devices:
            self._devices = wanted
            self._ruleset = self._new_ruleset()
            self._in_step = False
            self._router.table.reshape()  # the table must stop naming any interface that is gone

    def sync(self, edits: dict[GroupSet, set[int]]) -> None:
        if self._in_step:
            if not (delta := self._mirror.update(self._router.table, edits)):
                return
            try:
                self._nft.run("\n".join(self._ruleset.changes(self._mirror, delta)))
                self._router.context.counters["kernel_updates"] += 1
                return
            except NftError as error:
                self._failed(error)
        if not self._retry_timer.running:
            self._replace()

    def senders(self) -> list[int]:
        return [parse_address(text) for text in re.findall(_ADDRESS, self._list("set", "senders"))]

    def expired_flows(self) -> set[tuple[int, int]]:
        pairs = re.findall(rf"({_ADDRESS}) \. ({_ADDRESS})", self._list("set", "expired"))
        return {(parse_address(source), parse_address(group)) for source, group in pairs}

    def counters(self) -> Counter[str]:
        found = re.findall(r"counter (\w+) \{\s*packets (\d+)", self._list("counters", "", scope="table "))
        return self._earlier_counts + Counter({name: int(packets) for name, packets in found})

    def _list(self, kind: str, name: str, scope: str = "") -> str:
        try:
            return self._nft.run(f"list {kind} {scope}{TABLE} {name}")
        except NftError:
            return ""  # the table is out of the kernel, and `sync` is putting it back

    def _new_ruleset(self) -> Ruleset:
        settings = self._router.context.settings
        return Ruleset(self._devices, self._router.noticed_spans, LEASE * settings.hello_ms, settings.limits.groups)

    def _replace(self) -> None:
        """Swaps in a whole new table in one batch, so that traffic which it leaves alone never notices."""
        self._mirror = Mirror()
        delta = self._mirror.update(self._router.table, {})
        counts = self.counters()
        remove = [f"add table {TABLE} {{ flags owner; }}", f"delete table {TABLE}"]
        ruleset = self._ruleset
        try:
            self._nft.run(
                "\n".join(
                    chain(remove, ruleset.skeleton(), ruleset.renew_leases(), ruleset.changes(self._mirror, delta))
                )
            )
        except NftError as error:
            self._failed(error)
            # Neighbours are about to be told of a table that is not there. No rules are safer than stale ones.
            with contextlib.suppress(NftError):
                self._nft.run("\n".join([*remove, remove[0]]))
            self._retry_timer.within(self._retry_after)
            self._retry_after = min(2 * self._retry_after, LAST_RETRY)
        else:
            self._in_step, self._retry_after = True, FIRST_RETRY
        self._earlier_counts = counts

    def _failed(self, error: NftError) -> None:
        self._in_step = False
        self._router.context.warn(
            "kernel_updates_failed", f"nftables refused an update, which will be retried: {error}"
        )
