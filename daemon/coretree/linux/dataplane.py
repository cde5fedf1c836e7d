"""Keeps the kernel's nftables table equal to the router's MFIB."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum, auto
from itertools import chain

from coretree.errors import CoretreeError
from coretree.linux.nftables import Nftables, NftError, check_kernel
from coretree.linux.ruleset import TABLE, Ruleset
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal
from coretree.protocol.common.timers import Clock, Timer
from coretree.protocol.mfib.entries import LEASE, NO_ENTRIES
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import Flow, Group, Source

FIRST_RETRY, LAST_RETRY = 0.05, 2.0

_ADDRESS = r"\d+\.\d+\.\d+\.\d+"


class KernelState(Enum):
    # It holds what `InstalledMfib` says, so differences will do.
    IN_STEP = auto()
    TO_BE_REPLACED = auto()
    # It refused the last replacement, and has no rules.
    BACKING_OFF = auto()


class DataPlane:
    def __init__(
        self, router: Router, nft: Nftables, clock: Clock, journal: Journal, step_soon: Callable[[], None]
    ) -> None:
        self._router = router
        self._nft = nft
        self._journal = journal
        self._step_soon = step_soon
        self._devices: list[Device] = []
        self._ruleset = self._new_ruleset()
        self._wanted = NO_ENTRIES
        self._installed = InstalledMfib()
        self._earlier_counts: Counter[str] = Counter()
        self._state = KernelState.TO_BE_REPLACED
        self._retry_after = FIRST_RETRY
        self._retry_timer = Timer(clock, self._retry)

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
            self._enter(KernelState.TO_BE_REPLACED)
            self._router.republish_mfib()  # the entries must stop naming any interface that is gone

    def sync(self, update: MfibUpdate | None) -> None:
        if update:
            self._wanted = update.entries
            if self._state is KernelState.IN_STEP:
                self._apply(update)
        if self._state is KernelState.TO_BE_REPLACED:
            self._replace()

    def senders(self) -> list[Group]:
        return [Group.parse(text) for text in re.findall(_ADDRESS, self._list("set", "senders"))]

    def expired_flows(self) -> set[Flow]:
        pairs = re.findall(rf"({_ADDRESS}) \. ({_ADDRESS})", self._list("set", "expired"))
        return {Flow(Source.parse(source), Group.parse(group)) for source, group in pairs}

    def counters(self) -> Counter[str]:
        found = re.findall(r"counter (\w+) \{\s*packets (\d+)", self._list("counters", "", scope="table "))
        return self._earlier_counts + Counter({name: int(packets) for name, packets in found})

    def _enter(self, state: KernelState) -> None:
        self._state = state
        if state is KernelState.BACKING_OFF:
            self._retry_timer.restart(self._retry_after)
            self._retry_after = min(2 * self._retry_after, LAST_RETRY)
        elif state is KernelState.IN_STEP:
            self._retry_timer.cancel()
            self._retry_after = FIRST_RETRY

    def _retry(self) -> None:
        self._enter(KernelState.TO_BE_REPLACED)
        self._step_soon()

    def _list(self, kind: str, name: str, scope: str = "") -> str:
        try:
            return self._nft.run(f"list {kind} {scope}{TABLE} {name}")
        except NftError:
            return ""  # the table is out of the kernel, and `sync` is putting it back

    def _new_ruleset(self) -> Ruleset:
        settings = self._router.settings
        return Ruleset(self._devices, self._router.noticed_spans, LEASE * settings.hello_ms, settings.limits.groups)

    def _apply(self, update: MfibUpdate) -> None:
        if delta := self._installed.update(update.entries, update.edits):
            try:
                self._nft.run("\n".join(self._ruleset.changes(self._installed, delta)))
                self._journal.counters["kernel_updates"] += 1
            except NftError as error:
                self._failed(error, KernelState.TO_BE_REPLACED)

    def _replace(self) -> None:
        """Swaps in a whole new table in one batch, so that traffic which it leaves alone never notices."""
        self._installed = InstalledMfib()
        delta = self._installed.update(self._wanted, {})
        self._earlier_counts = self.counters()
        remove = [f"add table {TABLE} {{ flags owner; }}", f"delete table {TABLE}"]
        ruleset = self._ruleset
        commands = chain(remove, ruleset.skeleton(), ruleset.renew_leases(), ruleset.changes(self._installed, delta))
        try:
            self._nft.run("\n".join(commands))
            self._enter(KernelState.IN_STEP)
        except NftError as error:
            self._failed(error, KernelState.BACKING_OFF)
            # Neighbours are about to be told of a table that is not there. No rules are safer than stale ones.
            with contextlib.suppress(NftError):
                self._nft.run("\n".join([*remove, remove[0]]))

    def _failed(self, error: NftError, state: KernelState) -> None:
        self._journal.warn("kernel_updates_failed", f"nftables refused an update, which will be retried: {error}")
        self._enter(state)
