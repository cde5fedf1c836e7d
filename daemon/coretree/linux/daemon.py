"""The daemon: gives a router its inputs as they come, and carries out what it asks for."""

import asyncio
import contextlib
import socket
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

from coretree import __version__
from coretree.config.modes import load_modes
from coretree.errors import CoretreeError
from coretree.linux.clock import LoopClock
from coretree.linux.dataplane import OpenDataPlane
from coretree.linux.errands import run_errand
from coretree.linux.interface_sockets import InterfaceSockets
from coretree.linux.links import LOOPBACK_INDEX, Links
from coretree.linux.notify import notify, notify_ready
from coretree.linux.own_node import KernelFilters, own_joins
from coretree.linux.route_keeper import RouteKeeper
from coretree.linux.router_id import wanted_devices
from coretree.linux.slices import for_a_slice
from coretree.linux.sockets import GroupSocket
from coretree.linux.surroundings import Surroundings
from coretree.linux.tunnel_links import VXLAN
from coretree.linux.watchers import Watchers
from coretree.protocol.common.journal import Journal, LogEntry, Problem, Topic
from coretree.protocol.common.settings import TUNNEL_PREFIX, Settings
from coretree.protocol.common.slices import PAUSE
from coretree.protocol.common.timers import Timer
from coretree.protocol.hosts.own_members import OwnJoin
from coretree.protocol.hosts.senders import SENDER_POLL
from coretree.protocol.hosts.traffic import traffic_rows
from coretree.protocol.mfib.entries import LOCAL
from coretree.protocol.router import Actions, Router
from coretree.wire.addresses import Family, dotted

if TYPE_CHECKING:
    from coretree.linux.recording import Recording
    from coretree.linux.tunnels import Tunnels

Log = Callable[[LogEntry], None]

# One look at the kernel's list serves a burst of joins.
OWN_JOINS_AFTER = 0.001
# For hellos to pass, while a burst of interfaces is taken up.
BETWEEN_NEW_INTERFACES = 0.05
INSPECT_EVERY, AUDIT_EVERY = 2.0, 15.0


def _exists(interface: str) -> bool:
    try:
        return bool(socket.if_nametoindex(interface))
    except OSError:
        return False


class Daemon:
    def __init__(
        self, router: Router, links: Links, open_plane: OpenDataPlane, log: Log, record: TextIO | None = None
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._router = router
        router.leave_errands_to(partial(run_errand, self._before_input))
        self._links = links
        self._log = log
        clock = LoopClock()
        self._journal = Journal(clock, log)
        self._dataplane = open_plane(router, clock, self._journal, self._step_soon)
        self._plane_asked_for = router.settings.data_plane
        self._routes = RouteKeeper(router, links, clock, self._journal)
        self._clock = clock
        self._tunnels: Tunnels | None = None
        self._own_joins: set[OwnJoin] = set()
        self._source_filters = KernelFilters()
        self._sockets = InterfaceSockets(
            router, self._journal, self._step_soon, self._step_when_due, self._use_devices_later
        )
        self._surroundings = Surroundings(router, self._journal, links, self._dataplane, self._sockets)
        self._watchers = Watchers(router, self._dataplane, self._journal, self._answer)
        self._recording = self._record_in(record) if record else None
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._step_is_due = False
        self._step_timer = Timer(clock, self._step)
        self._devices_timer = Timer(clock, self._links_changed)
        self._own_node_timer = Timer(clock, self._read_own_groups)
        self._senders_timer = Timer(clock, self._poll_senders)
        self._needs_of_modes = bool(router.noticed_spans), router.numbers_packets
        self._senders_polled = self._read_senders()
        self._inspection_timer = Timer(clock, self._inspect)
        self._audit_timer = Timer(clock, self._audit)

    async def run(self, reload: Callable[[], None]) -> None:
        """Returns after `stop`, leaving the namespace as it was found. `reload` is what SIGHUP does."""
        self._loop.set_exception_handler(lambda _, details: self._crash(details.get("exception")))
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._dataplane.close)
            cleanup.callback(self._watchers.close)
            self._watchers.start(reload)
            cleanup.callback(self._routes.close)
            self._routes.start()
            cleanup.callback(lambda: self._tunnels.close() if self._tunnels else None)
            cleanup.callback(lambda: self._carry_out(self._router.shut_down()))
            self._start()
            notify_ready()
            await self._ended
            notify("STOPPING=1")

    def stop(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)

    def reload(self, read: Callable[[], Settings]) -> None:
        self._before_input()
        try:
            new = read()
            modes = load_modes(new)
            self._watchers.follow(new)
        except CoretreeError as error:
            self._journal.review("bad_reload", [])
            self._journal.review("bad_reload", [Problem("bad_reload", f"keeping the old configuration: {error}")])
            return
        self._journal.review("bad_reload", [])
        self._router.configure(replace(new, router_id=self._router.settings.router_id), modes)
        self._journal.log(Topic.DAEMON, "read the configuration again")
        # To write down what was chosen changes nothing.
        waiting = ["router_id"] * (new.router_id not in (self._router.id, self._router.settings.router_id))
        waiting += ["data_plane"] * (new.data_plane not in (self._dataplane.name, self._plane_asked_for))
        text = f"the change to {' and '.join(waiting)} is not in force: restart the daemon, or undo it"
        self._journal.review("needs_restart", [Problem("needs_restart", text)] if waiting else [])
        self._step()  # before any socket or tunnel is closed
        self._routes.follow_settings()
        self._follow_peers()
        self._links_changed()
        self._router.republish_mfib()  # whoever asked is told that it is done after the next step

    def _record_in(self, file: TextIO) -> "Recording":
        from coretree.linux.recording import Recording  # only a lab's routers keep one

        return Recording(self._router, self._clock, file, self._show)

    def _start(self) -> None:
        self._before_input()
        self._journal.log(Topic.DAEMON, f"coretree {__version__} is router {dotted(self._router.id)}")
        self._follow_peers()
        self._links.raise_loopback()
        self._loop.add_reader(self._links, self._links_changed)
        # The node's own reports all reach the loopback, and say when to look again.
        for family in Family:
            GroupSocket(family, LOCAL, LOOPBACK_INDEX, self._own_report_seen)
        for name in self._use_devices():
            self._journal.log(Topic.INTERFACE, f"waiting for {name} to be up, with an address", name)
        for pattern in self._router.settings.unmatched_patterns([link.name for link in self._links.by_index.values()]):
            self._journal.log(Topic.INTERFACE, f"no interface matches {pattern} yet; patterns are as in a shell")
        self._audit()
        self._inspection_timer.within(INSPECT_EVERY)
        self._senders_timer.within(SENDER_POLL)

    def _follow_peers(self) -> None:
        """Or removes the tunnels that a killed daemon has left."""
        vxlans = (link.name for link in self._links.by_index.values() if link.kind == VXLAN)
        if self._tunnels:
            self._tunnels.follow_settings()
        elif self._router.settings.peers or any(name.startswith(TUNNEL_PREFIX) for name in vxlans):
            from coretree.linux.tunnels import Tunnels  # most routers are spared its memory

            self._tunnels = Tunnels(self._router, self._links, self._clock, self._journal)
            self._tunnels.start()

    def _before_input(self) -> None:
        self._router.set_time(self._loop.time())
        self._step_soon()

    def _step_soon(self) -> None:
        if not self._step_is_due:
            # Deferred, so that inputs which are ready together share one update of the kernel.
            self._step_is_due = True
            self._loop.call_soon(self._step)

    def _step(self) -> None:
        self._step_is_due = False
        if self._ended.done():
            return
        self._router.set_time(self._loop.time())
        self._carry_out(self._router.step())
        self._routes.follow_router()
        self._follow_modes()
        if self._recording:
            self._recording.follow_router()
        self._step_when_due()

    def _follow_modes(self) -> None:
        """The router may learn of a mode from its neighbours, with no reload."""
        if (needs := (bool(self._router.noticed_spans), self._router.numbers_packets)) != self._needs_of_modes:
            self._needs_of_modes = needs
            self._senders_timer.within(SENDER_POLL)
            self._use_devices_later()

    def _step_when_due(self) -> None:
        if (deadline := self._router.deadline) != self._step_timer.at:
            self._step_timer.cancel()
            self._step_timer.by(deadline)

    def _carry_out(self, actions: Actions) -> None:
        if actions.install_first:
            self._dataplane.install(actions.mfib)
        self._sockets.send(actions.control, actions.igmp)
        if not actions.install_first:
            self._dataplane.install(actions.mfib)
        for entry in actions.log:
            self._log(entry)

    def _crash(self, error: BaseException | None) -> None:
        """A router in an unknown state is worse than a dead one, which the others route around."""
        if error and not self._ended.done():
            self._ended.set_exception(error)

    def _links_changed(self) -> None:
        self._before_input()
        for _ in self._links.changes():
            if self._router.lose_carriers(self._links.without_carrier):
                self._step()
            self._use_devices()
        self._routes.links_changed()

    def _use_devices_later(self) -> None:
        self._devices_timer.within(BETWEEN_NEW_INTERFACES)

    def _use_devices(self) -> list[str]:
        """Returns the named interfaces that lack only a carrier."""
        links, settings = self._links, self._router.settings
        wanted = wanted_devices(settings, links)
        refused = {device.name: reason for device in wanted if (reason := self._dataplane.why_unfit(device.name))}
        devices = self._sockets.update([device for device in wanted if device.name not in refused])
        unfit = {name: reason for name in settings.named_interfaces if (reason := links.why_unfit(name))}
        # An interface that has gone, and whose going we have yet to read of, is no problem.
        unfit |= refused | {name: reason for name, reason in self._sockets.failures.items() if _exists(name)}
        self._surroundings.review_interfaces(devices, unfit)
        self._dataplane.set_devices(devices)
        down = {device.name for device in devices if not links.is_up(device)}
        self._router.set_devices(filter(links.is_up, devices), links.loopback, unfit.keys(), down)
        return [name for name in settings.named_interfaces if name in down]

    def _repeat(self, timer: Timer, every: float) -> None:
        timer.restart(self._router.timing.chore_interval(every))

    def _audit(self) -> None:
        self._repeat(self._audit_timer, AUDIT_EVERY)
        self._routes.audit()
        self._own_node_timer.within(0)
        self._watch_settings()

    def _watch_settings(self) -> None:
        self._routes.review_forwarding()
        self._surroundings.audit()
        self._dataplane.audit()

    def _own_report_seen(self, packet: bytes) -> None:
        self._own_node_timer.within(OWN_JOINS_AFTER)

    def _read_own_groups(self) -> None:
        if (joins := own_joins(self._links.by_index, self._source_filters)) != self._own_joins:
            self._own_joins = joins
            self._before_input()
            self._router.set_own_joins(joins)

    def _poll_senders(self) -> None:
        if self._router.noticed_spans:
            self._senders_timer.within(next(self._senders_polled))

    def _read_senders(self) -> Iterator[float]:
        """A slice at a time. Yields how long to wait for the next."""
        while True:
            senders, count = iter(self._dataplane.senders()), 0
            while some := list(for_a_slice(senders)):
                self._before_input()
                self._router.notice_senders(some)
                count += len(some)
                yield PAUSE
            # Listing thousands takes a while, so it is then done less often.
            yield min(SENDER_POLL + count / 5000, 1.5)

    def _inspect(self) -> None:
        self._repeat(self._inspection_timer, INSPECT_EVERY)
        self._before_input()
        self._router.notice_drops(self._dataplane.inspect())
        if self._router.follows_traffic:
            self._router.notice_traffic(self._dataplane.traffic())
        if self._router.numbers_packets:
            self._surroundings.review_numbered_links()
        if self._sockets.failures:
            self._use_devices()
        # We see no report of a join on an interface that we do not use.
        self._own_node_timer.within(0)

    def _answer(self, what: str, argument: str) -> Any:
        if what == "problems":
            self._inspect()
            self._watch_settings()
        elif what == "status" and self._router.settings.drain:
            self._inspect()
        self._before_input()
        return self._router.long_view(what) or self._show(what, argument)

    def _show(self, what: str, argument: str = "") -> Any:
        if what == "traffic":
            return traffic_rows(self._dataplane.traffic(), self._loop.time())
        document = self._router.show(what, argument)
        if what == "status":
            document["settled"] &= self._routes.settled
            document["data_plane"] = self._dataplane.name
        elif what in ("neighbors", "interfaces"):
            for row in document:
                if peer := self._router.settings.tunnels.get(row["interface"]):
                    row["peer"] = str(peer.address)
        elif what == "counters":
            return dict(sorted((Counter(document) + self._journal.counters + self._dataplane.counters()).items()))
        elif what == "problems":
            document += [problem.as_json() for problem in self._journal.problems]
        return document
