"""Keeps the kernel's nftables tables equal to the router's MFIB."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import chain
from pathlib import Path

from coretree.errors import CoretreeError
from coretree.linux.fragmenter import Fragmenter
from coretree.linux.nftables import KERNEL_NEEDS, Nftables, NftError, check_kernel, check_versions, release_memory
from coretree.linux.ruleset import FRAME_TABLE, PACKET_TABLE, Ruleset, Wiring
from coretree.linux.ruleset.classifier import LOOPBACK
from coretree.linux.ruleset.slow_path import BEGUN, ENDED, packet_table
from coretree.linux.ruleset.syntax import NftTable
from coretree.linux.traffic_meter import TrafficMeter
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.common.timers import Clock, Timer
from coretree.protocol.hosts.drops import Drop, DropReason
from coretree.protocol.mfib.entries import LEASE, NO_ENTRIES
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Flow, Group, Source
from coretree.wire.packet import LABEL_PREFIX

FIRST_RETRY, LAST_RETRY = 0.05, 2.0
REREAD_AFTER = 0.3

_ADDRESS = r"\d+\.\d+\.\d+\.\d+|[\da-f]*:[\da-f]*:[\da-f:.]*"


class KernelState(Enum):
    # It holds what `InstalledMfib` says, so differences will do.
    IN_STEP = auto()
    TO_BE_REPLACED = auto()
    # It refused the last replacement, and has no rules.
    BACKING_OFF = auto()


def _stations() -> set[bytes]:
    """The MACs in the ARP table that begin as labels do."""
    macs = re.findall(rf" ({LABEL_PREFIX.hex()}(?::\w\w){{5}}) ", Path("/proc/net/arp").read_text("latin-1"))
    return {bytes.fromhex(mac.replace(":", "")) for mac in macs}


class DataPlane:
    def __init__(
        self, router: Router, nft: Nftables, clock: Clock, journal: Journal, step_soon: Callable[[], None]
    ) -> None:
        self._router = router
        self._nft = nft
        self._journal = journal
        self._step_soon = step_soon
        self._wiring = Wiring()
        # Since the kernel was last told, by ifindex.
        self._departed: set[int] = set()
        self._ruleset = self._new_ruleset(None)
        self._fragmenter: Fragmenter | None = None
        self._wanted = NO_ENTRIES
        self._installed = InstalledMfib()
        self._earlier_counts: Counter[str] = Counter()
        self.traffic = TrafficMeter(nft, clock)
        self._state = KernelState.TO_BE_REPLACED
        self._retry_after = FIRST_RETRY
        self._retry_timer = Timer(clock, self._retry)
        self._reread_timer = Timer(clock, self._reread)

    def claim(self) -> None:
        """Only one daemon in a namespace can own the tables."""
        check_versions(self._nft)
        try:
            self._nft.run("\n".join(NftTable(table).claim() for table in (FRAME_TABLE, PACKET_TABLE)))
        except NftError as error:
            check_kernel()
            raise CoretreeError(
                f"cannot own the nftables tables called coretree ({error}): is a daemon already running in this "
                "namespace? If they were loaded from a saved ruleset, delete them"
            ) from None

    def set_devices(self, devices: Sequence[Device]) -> None:
        wanted = [device._replace(addresses=(), subnets=None, link_local=None) for device in devices]
        if wanted != list(self._wiring.devices):
            staying = {(device.name, device.ifindex) for device in wanted}
            self._departed |= {
                each.ifindex for each in self._wiring.devices if (each.name, each.ifindex) not in staying
            }
            self._wiring = self._wiring._replace(devices=wanted)
            if not self._fragmenter and len({device.mtu for device in (LOOPBACK, *wanted)}) > 1:
                self._fragmenter = Fragmenter(
                    self._journal, lambda mark: self._ruleset.ipv4_slow_paths.narrow_link(mark)
                )
            if self._state is KernelState.BACKING_OFF:
                self._enter(KernelState.TO_BE_REPLACED)
            self._router.republish_mfib()  # the entries must stop naming any interface that is gone

    def sync(self, update: MfibUpdate | None) -> None:
        if update:
            self._wanted = update.entries
            # Once on it stays on.
            if update.entries.has_ipv6:
                self._wiring = self._wiring._replace(has_ipv6=True)
            if self._state is KernelState.IN_STEP:
                self._apply(update)
        if self._state is KernelState.TO_BE_REPLACED:
            self._replace()

    def senders(self) -> list[Group]:
        return [Group.parse(text) for text in re.findall(_ADDRESS, self._list_set("senders"))]

    def speakers(self) -> set[tuple[str, Address]]:
        """The interfaces by which control packets have lately come in, and from whom."""
        pairs = re.findall(rf'"([^"]+)" \. ({_ADDRESS})', self._list_set("speakers"))
        return {(interface, Address.parse(address)) for interface, address in pairs}

    def drops(self) -> Iterator[Drop]:
        devices, counted = (
            {device.ifindex: device for device in (LOOPBACK, *self._wiring.devices)},
            self._nft.counters(FRAME_TABLE),
        )
        for reason in (reason for reason in DropReason if counted[f"data_{reason}"]):
            for mark, source, group in re.findall(rf"0x(\w+) \. ({_ADDRESS}) \. ({_ADDRESS})", self._list_set(reason)):
                if device := devices.get(int(mark, 16)):
                    yield Drop(reason, device.name, device.mtu, Flow(Source.parse(source), Group.parse(group)))

    def slow_paths(self) -> tuple[int, int]:
        """How many copies have been handed to the IP layer, and how many of them it has let by."""
        counted = sum(
            (self._nft.counters(packet_table(family)) for family in self._ruleset.wiring.families), Counter[str]()
        )
        return counted[BEGUN], counted[ENDED]

    def counters(self) -> Counter[str]:
        return self._earlier_counts + self._nft.counters(FRAME_TABLE)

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

    def _list_set(self, name: str) -> str:
        return "".join(
            self._nft.listing(f"set {FRAME_TABLE} {family.named(name)}") for family in self._ruleset.wiring.families
        )

    def _new_ruleset(self, earlier: Ruleset | None) -> Ruleset:
        settings, noticed = self._router.settings, self._router.noticed_spans
        lease_ms = LEASE * settings.hello_ms
        return Ruleset(noticed, lease_ms, settings.limits.groups, earlier)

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
        self.traffic.use(self._wiring.families, [LOOPBACK, *self._wiring.devices])
        return departed

    def _apply(self, update: MfibUpdate) -> None:
        delta = self._installed.update(update.entries, update.edits)
        if self._departed or self._wiring != self._ruleset.wiring:
            commands = self._ruleset.refit(self._wiring, self._take_up_wiring(), _stations(), self._installed, delta)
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
        self._earlier_counts = self.counters()
        self.traffic.before_new_table()
        self._take_up_wiring()
        ruleset = self._ruleset = self._new_ruleset(self._ruleset)
        commands = chain(ruleset.skeleton(self._wiring, _stations()), ruleset.changes(self._installed, delta))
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
