"""The data plane in which a process of the daemon's own forwards, by packet sockets. It needs no real root."""

import asyncio
import contextlib
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from coretree.errors import CoretreeError
from coretree.linux.dataplane import DataPlane, warn_of_full_filter
from coretree.linux.firewall import review_firewall
from coretree.linux.mac_filters import MacFilters
from coretree.linux.nft_reader import NftReader
from coretree.linux.plane_limits import ALL_COUNTERS
from coretree.linux.solicitor import Solicitor, label_like_stations
from coretree.linux.user_plane.changes import Setup, change_to
from coretree.linux.user_plane.process import Inquiry, start_engine
from coretree.protocol.adjacency.interface import Device
from coretree.protocol.common.journal import Journal, Problem
from coretree.protocol.common.settings import USER_PLANE
from coretree.protocol.common.timers import Clock
from coretree.protocol.hosts.drops import Drop
from coretree.protocol.hosts.traffic import Tally
from coretree.protocol.mfib.installed import InstalledMfib
from coretree.protocol.mfib.table import MfibUpdate
from coretree.protocol.router import Router
from coretree.wire.addresses import Address, Group

if TYPE_CHECKING:
    from coretree.linux.user_plane.screen import IpScreen

# For an answer from the engine: a share of the hello interval, and at most so many seconds.
PATIENCE, MOST_PATIENCE = 0.25, 0.1
_ADVICE = {
    "data_overrun": Problem(
        "data_plane_overrun",
        'data comes faster than the data plane "user" can forward it, and some is lost: send less, or run the daemon '
        'as root with data_plane = "nftables"',
    ),
    "data_output_blocked": Problem(
        "output_blocked",
        "multicast for programs on this node is dropped in the IP layer: let 224.0.0.0/4 and ff00::/8 through the "
        "firewall's output chain",
    ),
}


@contextlib.contextmanager
def _while_it_runs() -> Iterator[None]:
    try:
        yield
    except ConnectionError:
        raise CoretreeError("the process that forwards data has ended, so the daemon stops too") from None


class UserPlane(DataPlane):
    name = USER_PLANE

    def __init__(self, router: Router, clock: Clock, journal: Journal, step_soon: Callable[[], None]) -> None:
        self._router = router
        self._journal = journal
        self._pid, self._pipe = start_engine()
        self._mac_filters = MacFilters(router, clock, journal, Solicitor(), step_soon)
        self._nft_reader = NftReader()
        self._installed = InstalledMfib()
        self._wanted = self._setup = Setup()
        self._answers: dict[Inquiry, Any] = {Inquiry.COUNTERS: dict.fromkeys(ALL_COUNTERS, 0)}
        self._unanswered: set[Inquiry] = set()
        self._inspected: Counter[str] = Counter()
        # Once on they stay on.
        self._has_programs = self._has_bridges = False
        asyncio.get_running_loop().add_reader(self._pipe, self._read_answers)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._pipe)
        self._pipe.close()
        # Whoever started the daemon may have had it ignore its children.
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self._pid, 0)

    def set_devices(self, devices: Sequence[Device]) -> None:
        wanted = [device.unaddressed for device in devices]
        if wanted != self._wanted.devices:
            self._wanted = self._wanted._replace(devices=wanted, stations=frozenset(label_like_stations()))
            self._router.republish_mfib()
            self._review_bridges()

    def install(self, update: MfibUpdate | None) -> None:
        if not self._has_programs and self._router.has_own_members:
            self._has_programs = True
            self._hide_from_programs()
        if not (update := self._mac_filters.amend(update)):
            return
        settings = self._router.settings
        self._wanted = self._wanted._replace(
            # Once on it stays on.
            has_ipv6=self._wanted.has_ipv6 or update.entries.has_ipv6,
            noticed=self._router.noticed_spans,
            hello_ms=settings.hello_ms,
            most_senders=settings.limits.groups,
        )
        change = change_to(self._installed, update.entries, update.edits)
        if self._wanted != self._setup or (change and change.alters_entries):
            self._hide_from_programs()
        now = time.time()
        with _while_it_runs():
            if self._wanted != self._setup:
                self._setup = self._wanted
                self._pipe.send((now, self._setup))
            if change:
                self._pipe.send((now, change))
                self._journal.counters["kernel_updates"] += 1

    def senders(self) -> Iterator[Group]:
        return map(Group, self._ask(Inquiry.SENDERS))

    def inspect(self) -> list[Drop]:
        self._mac_filters.review()
        self._review_bridges()
        before, self._inspected = self._inspected, self.counters()
        risen = self._inspected - before
        for counter in risen.keys() & _ADVICE.keys():
            self._journal.warn(_ADVICE[counter])
        if risen["data_unfiltered"]:
            warn_of_full_filter(self._journal)
        return list(self._ask(Inquiry.DROPS))

    def traffic(self) -> list[Tally]:
        return list(self._ask(Inquiry.TRAFFIC))

    def counters(self) -> Counter[str]:
        return Counter(self._ask(Inquiry.COUNTERS))

    def forwarded(self) -> dict[str, int]:
        by_ifindex = dict(self._ask(Inquiry.FORWARDED))
        return {device.name: by_ifindex.get(device.ifindex, 0) for device in self._setup.devices}

    def speakers(self) -> list[tuple[str, Address]]:
        return list(self._ask(Inquiry.SPEAKERS))

    def audit(self) -> None:
        review_firewall(self._nft_reader, self._router, self._journal)

    @cached_property
    def _screen(self) -> "IpScreen":
        from coretree.linux.user_plane.screen import IpScreen  # most routers never need it

        return IpScreen(self._journal)

    def _hide_from_programs(self) -> None:
        if self._has_programs:
            self._screen.hide_from_programs(self._installed, self._wanted.devices, self._wanted.has_ipv6)

    def _review_bridges(self) -> None:
        self._has_bridges |= any(device.is_bridge for device in self._wanted.devices)
        if self._has_bridges:
            self._screen.review_bridges(self._wanted.devices)

    def _ask(self, inquiry: Inquiry) -> Any:
        """If the engine is slow to answer, its last answer will do. Hellos must not wait for it."""
        self._read_answers()
        is_behind = bool(self._unanswered)
        if inquiry not in self._unanswered:
            self._unanswered.add(inquiry)
            with _while_it_runs():
                self._pipe.send(inquiry)
        deadline = time.monotonic() + min(PATIENCE * self._router.settings.hello_interval, MOST_PATIENCE)
        while self._unanswered and not is_behind and (patience := deadline - time.monotonic()) > 0:
            self._read_answers(patience)
        return self._answers.get(inquiry, ())

    def _read_answers(self, patience: float = 0) -> None:
        with _while_it_runs():
            for inquiry, answer in self._pipe.receive(patience):
                self._answers[inquiry] = answer
                self._unanswered.discard(inquiry)
