"""Keeps the kernel's nftables tables equal to the router's MFIB."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from itertools import chain
from typing import TYPE_CHECKING

from coretree.errors import CoretreeError
from coretree.linux.links import LOOPBACK
from coretree.linux.nftables import (
    KERNEL_NEEDS,
    Nftables,
    NftError,
    check_kernel,
    check_versions,
    release_memory,
    trial_tables,
)
from coretree.linux.nftables_plane.fragmenter import Fragmenter
from coretree.linux.nftables_plane.meter import Meter
from coretree.linux.ruleset import Ruleset, Wiring
from coretree.linux.solicitor import label_like_stations
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.common.timers import Clock, Timer
from coretree.protocol.mfib.entries import LEASE, NO_ENTRIES, LinkRules
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import GroupSpan

if TYPE_CHECKING:
    from coretree.linux.bridges import BridgedFragments

FIRST_RETRY, LAST_RETRY = 0.05, 2.0
REREAD_AFTER = 0.3


class KernelState(Enum):
    # It holds what `InstalledMfib` says, so differences will do.
    IN_STEP = auto()
    TO_BE_REPLACED = auto()
    # It refused the last replacement, and has no rules.
    BACKING_OFF = auto()


def _claim_tables(nft: Nftables) -> None:
    """Only one daemon in a namespace can own them. The same batch tries the kernel, which so costs no time."""
    check_versions(nft)
    try:
        nft.run(trial_tables("coretree"))
    except NftError as error:
        check_kernel()
        raise CoretreeError(
            f"cannot own the nftables tables called coretree ({error}): is a daemon already running in this "
            "namespace? If they were loaded from a saved ruleset, delete them"
        ) from None


class Installer:
    def __init__(
        self, router: Router, clock: Clock, journal: Journal, step_soon: Callable[[], None], meter: Meter
    ) -> None:
        self._nft = Nftables()
        _claim_tables(self._nft)
        self.bridged_fragments: BridgedFragments | None = None
        self._router = router
        self._meter = meter
        self._journal = journal
        self._step_soon = step_soon
        self._wiring = Wiring()
        # Since the kernel was last told, by ifindex.
        self._departed: set[int] = set()
        self._ruleset = Ruleset(*self._parameters())
        self._fragmenter: Fragmenter | None = None
        self._wanted = NO_ENTRIES
        self._installed = InstalledMfib()
        self._state = KernelState.TO_BE_REPLACED
        self._retry_after = FIRST_RETRY
        self._retry_timer = Timer(clock, self._retry)
        self._reread_timer = Timer(clock, self._reread)

    @property
    def links(self) -> LinkRules:
        return self._installed.links

    def set_devices(self, devices: Sequence[Device]) -> None:
        wanted = [device.unaddressed for device in devices]
        if wanted != list(self._wiring.devices):
            staying = {(device.name, device.ifindex) for device in wanted}
            self._departed |= {
                each.ifindex for each in self._wiring.devices if (each.name, each.ifindex) not in staying
            }
            self._wiring = self._wiring._replace(devices=wanted)
            self._watch_bridges(wanted)
            if not self._fragmenter and len({device.mtu for device in (LOOPBACK, *wanted)}) > 1:
                self._fragmenter = Fragmenter(
                    self._journal, lambda mark: self._ruleset.ipv4_slow_paths.narrow_link(mark)
                )
            if self._state is KernelState.BACKING_OFF:
                self._enter(KernelState.TO_BE_REPLACED)
            self._router.republish_mfib()  # the entries must stop naming any interface that is gone

    def install(self, update: MfibUpdate | None) -> None:
        if update:
            self._wanted = update.entries
            # Once on it stays on.
            if update.entries.has_ipv6:
                self._wiring = self._wiring._replace(has_ipv6=True)
            if self._state is KernelState.IN_STEP and self._parameters() != self._ruleset.parameters:
                self._retune()
            if self._state is KernelState.IN_STEP:
                self._apply(update)
        if self._state is KernelState.TO_BE_REPLACED:
            self._replace()

    def _watch_bridges(self, devices: Sequence[Device]) -> None:
        if not self.bridged_fragments and any(device.is_bridge for device in devices):
            from coretree.linux import bridges  # most routers never need it

            self.bridged_fragments = bridges.BridgedFragments(self._nft, self._journal)
        if self.bridged_fragments:
            self.bridged_fragments.set_devices(devices)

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

    def _parameters(self) -> tuple[list[GroupSpan], int, int]:
        """What the rules take from the settings."""
        settings = self._router.settings
        return self._router.noticed_spans, LEASE * settings.hello_ms, settings.limits.groups

    def _run(self, commands: Iterable[str]) -> None:
        self._nft.run("\n".join(commands))
        self._reread_timer.restart(REREAD_AFTER)

    def _reread(self) -> None:
        """After a change the library reads the whole table again. Left to the next, that would double what it costs."""
        if self._state is KernelState.IN_STEP:
            with contextlib.suppress(NftError):
                self._nft.run("\n".join(self._ruleset.no_change()))

    def _take_up_wiring(self) -> set[int]:
        """Returns the interfaces that have departed."""
        departed, self._departed = self._departed, set()
        self._meter.use(self._wiring)
        return departed

    def _retune(self) -> None:
        try:
            self._run(self._ruleset.retune(*self._parameters()))
        except NftError as error:
            self._failed(error, KernelState.TO_BE_REPLACED)

    def _apply(self, update: MfibUpdate) -> None:
        delta = self._installed.update(update.entries, update.edits)
        if self._departed or self._wiring != self._ruleset.wiring:
            commands = self._ruleset.refit(
                self._wiring, self._take_up_wiring(), label_like_stations(), self._installed, delta
            )
        elif delta:
            commands = self._ruleset.changes(self._installed, delta)
        else:
            return
        try:
            self._run(commands)
            self._journal.counters["kernel_updates"] += 1
        except NftError as error:
            self._failed(error, KernelState.TO_BE_REPLACED)

    def _replace(self) -> None:
        """Swaps in a whole new table in one batch. It forgets which packets have been seen, so it is a last resort."""
        self._installed = InstalledMfib()
        delta = self._installed.update(self._wanted, {})
        self._meter.before_new_table()
        self._take_up_wiring()
        ruleset = self._ruleset = Ruleset(*self._parameters(), self._ruleset)
        commands = chain(ruleset.skeleton(self._wiring, label_like_stations()), ruleset.changes(self._installed, delta))
        try:
            self._run(commands)
            self._enter(KernelState.IN_STEP)
            release_memory()
        except NftError as error:
            self._failed(error, KernelState.BACKING_OFF)
            # Neighbours are about to be told of a table that is not there. No rules are safer than stale ones.
            with contextlib.suppress(NftError):
                self._nft.run("\n".join(ruleset.nothing()))

    def _failed(self, error: NftError, state: KernelState) -> None:
        text = f"nftables refused an update, which will be retried: {error}; if that goes on, note that {KERNEL_NEEDS}"
        self._journal.warn(Problem("kernel_updates_failed", text), lambda: self._state is not KernelState.IN_STEP)
        self._enter(state)
