"""One simulated machine: the daemon's router, and its kernel."""

import math
from collections.abc import Callable, Set
from enum import Enum, auto
from functools import partial
from random import Random
from typing import Any, Protocol

from coretree.config.modes import load_modes
from coretree.protocol.adjacency.interface import Device, control_family
from coretree.protocol.chronicle import LOOK_EVERY, Chronicle, Entry
from coretree.protocol.common.journal import LogEntry
from coretree.protocol.common.settings import Settings
from coretree.protocol.hosts.drops import DROP_LASTS, Drop, DropReason
from coretree.protocol.hosts.senders import SENDER_POLL
from coretree.protocol.hosts.traffic import FLOW_LASTS, FLOWING_MS, Passage, Tally, traffic_rows
from coretree.protocol.mfib.installed import Delta
from coretree.protocol.router import Actions, Router
from coretree.tools.scenario.network import PortState
from coretree.tools.sim.kernel import SimulatedKernel
from coretree.tools.sim.scheduler import Scheduler
from coretree.tools.topology.model import Port, RouterNode
from coretree.wire.addresses import IPV4, IPV6, Address, Family, Flow, Group, Prefix
from coretree.wire.messages import TreeId

# Inputs that arrive within this time are handled in one step, as a real daemon batches them.
STEP_DELAY = 0.00002
# Changes this close together are recorded as one.
NOTE_AFTER = 0.00005
# About what an nftables commit takes. The old rules hold until its end, and the daemon does nothing else.
# It varies, so that a router which announces before it installs is now and then overtaken.
INSTALL_TIMES = 0.0002, 0.0016
# A process's rules go only when it has finished exiting.
EXIT_TIME = 0.03
SOCKET_BUFFER = 200
_UNCOUNTED = 0, 0, -math.inf


class World(Protocol):
    scheduler: Scheduler
    ports: dict[Port, PortState]

    def send_control(self, port: Port, family: Family, data: bytes) -> None: ...
    def send_igmp(self, port: Port, packet: bytes) -> None: ...
    def record(self, node: RouterNode, entries: list[LogEntry]) -> None: ...
    def table_changed(self, node: "SimulatedRouter", delta: Delta) -> None: ...
    def has_promised(self, node: "SimulatedRouter", kbps: dict[str, int]) -> None: ...


class _Pause(Enum):
    """Why a daemon is not reading its sockets."""

    INSTALLING = auto()
    FROZEN = auto()
    EXITING = auto()


def _device(port: Port, ifindex: int, mtu: int) -> Device:
    link_local = port.speaks_from(IPV6)
    spoken_from = port.address if IPV4 in port.families or link_local is None else Prefix(link_local, 64)
    subnets = tuple(port.prefixes)
    return Device(port.interface, ifindex, port.mac, mtu, (spoken_from,), subnets, link_local=link_local)


class SimulatedRouter:
    """Lasts from one start of the daemon to the end of its exit."""

    def __init__(self, world: World, node: RouterNode, settings: Settings, rng: Random) -> None:
        self._world = world
        self._scheduler = world.scheduler
        self._rng = rng
        self.node = node
        self.ports: dict[str, Port] = {}
        self._devices: dict[str, Device] = {}
        now = world.scheduler.now
        self.router = Router(settings, node.id, rng, now, epoch=now, modes=load_modes(settings))
        self.kernel = SimulatedKernel(world.scheduler, settings.hello_ms)
        self._senders: set[Group] = set()
        self._dropped_at: dict[Drop, float] = {}
        self._step_at = math.inf
        self._pauses: set[_Pause] = set()
        self._backlog: list[Callable[[], object]] = []
        self._counts: dict[tuple[Flow, str, int | None], tuple[int, int, float]] = {}
        # The router's answers, which hold until it next runs.
        self._send_trees: dict[tuple[Flow, int], list[TreeId]] = {}
        self._chronicle: Chronicle | None = None
        self._note_at = math.inf
        self.devices_changed()

    @property
    def exiting(self) -> bool:
        return _Pause.EXITING in self._pauses

    def devices_changed(self) -> None:
        states = self._world.ports
        for index, port in enumerate(self.node.ports, 2):
            self.ports[port.interface], self._devices[port.interface] = port, _device(port, index, states[port].mtu)
        # As they are now: the kernel tells of even the shortest loss of carrier.
        devices = [device for name, device in self._devices.items() if states[self.ports[name]].carrier]
        down = self._devices.keys() - {device.name for device in devices}
        self._input(partial(self.router.lose_carriers, down))
        self._input(partial(self.router.set_devices, devices, self.node.loopbacks, without_carrier=down))

    def reconfigure(self, settings: Settings) -> None:
        self._input(partial(self._configure, settings))
        self.devices_changed()

    def receive_control(self, port: Port, source: Address, data: bytes) -> None:
        self.kernel.overhear(port.interface, data)
        if not self._pauses:
            # As `_input` does, but quicker: most events of a run are these.
            self._send_trees.clear()
            self.router.set_time(now := self._scheduler.now)
            if self.router.receive_control(port.interface, source, data):
                self._step_by(now + STEP_DELAY)
        elif self._has_room:
            self._input(partial(self.router.receive_control, port.interface, source, data))

    def receive_igmp(self, port: Port, packet: bytes) -> None:
        if self._has_room:
            self._input(partial(self.router.receive_igmp, port.interface, packet))

    def advertise_again(self) -> None:
        """Sets off one scoped broadcast, for counting its messages."""
        self._input(self.router.advertise_again)

    def freeze(self) -> None:
        self._pauses.add(_Pause.FROZEN)

    def thaw(self) -> None:
        self._resume(_Pause.FROZEN)

    def end(self, gracefully: bool) -> None:
        self._pauses.add(_Pause.EXITING)
        if gracefully:
            self._send_trees.clear()
            self._carry_out(self.router.shut_down(), despite={_Pause.EXITING, _Pause.FROZEN})

    def notice_sender(self, group: Group) -> None:
        spans = self.router.noticed_spans
        if spans and group not in self._senders and any(span.holds(group) for span in spans):
            if not self._senders:
                self._scheduler.at(self._scheduler.now + SENDER_POLL, self._report_senders)
            self._senders.add(group)

    def send_trees(self, flow: Flow, length: int) -> list[TreeId]:
        if (flow, length) not in self._send_trees:
            self._send_trees[flow, length] = self.router.send_trees(flow.group, length, flow.source)
        return self._send_trees[flow, length]

    def count(self, flow: Flow, interface: str, ttl: int | None, size: int) -> None:
        """One packet of a `Passage`. Plain tuples are several times quicker to make."""
        now, passage = self._scheduler.now, (flow, interface, ttl)
        packets, total, at = self._counts.get(passage, _UNCOUNTED)
        is_known = now - at < FLOW_LASTS
        self._counts[passage] = packets * is_known + 1, total * is_known + size, now
        if self._chronicle and now - at > FLOWING_MS / 1000:
            self._note_by(now)

    def show(self, what: str, argument: str = "") -> Any:
        if what == "traffic":
            return traffic_rows(self._tallies(), self._scheduler.now)
        if self.router.settings.drain:
            self.router.notice_traffic(self._tallies())
        return self.router.show(what, argument)

    def start_chronicle(self, write: Callable[[Entry], None]) -> None:
        self._chronicle = Chronicle(self.router, write)
        self._note_at = self._scheduler.now
        self._note()

    def notice_drop(self, reason: DropReason, port: Port, flow: Flow) -> None:
        drop = Drop(reason, port.interface, self._world.ports[port].mtu, flow)
        is_new, self._dropped_at[drop] = drop not in self._dropped_at, self._scheduler.now
        if is_new:
            self._report_drops(drop)

    @property
    def _has_room(self) -> bool:
        return len(self._backlog) < SOCKET_BUFFER or _Pause.FROZEN not in self._pauses

    def _tallies(self) -> list[Tally]:
        return [Tally(Passage(*passage), *counts) for passage, counts in self._counts.items()]

    def _configure(self, settings: Settings) -> None:
        self.router.configure(settings, load_modes(settings))
        self.kernel.set_hello_ms(settings.hello_ms)

    def _note_by(self, time: float) -> None:
        if time < self._note_at:
            self._note_at = time
            self._scheduler.at(time, self._note)

    def _note(self) -> None:
        if self._chronicle and self._scheduler.now == self._note_at and not self.exiting:
            self._chronicle.note_state(self.show("traffic"), self.show("problems"))
            self._note_at = math.inf
            self._note_by(self._scheduler.now + LOOK_EVERY)

    def _report_senders(self) -> None:
        senders, self._senders = self._senders, set()
        self._input(partial(self.router.notice_senders, senders))
        if self.router.follows_traffic:
            self._input(partial(self.router.notice_traffic, self._tallies()))

    def _report_drops(self, watched: Drop) -> None:
        """Now, and again until this one has ended."""
        ends_at = self._dropped_at[watched] + DROP_LASTS
        if ends_at > self._scheduler.now:
            self._scheduler.at(ends_at, self._report_drops, watched)
        else:
            del self._dropped_at[watched]
        self._input(partial(self.router.notice_drops, list(self._dropped_at)))

    def _input(self, give: Callable[[], object]) -> None:
        if self._pauses:
            self._backlog.append(give)
            return
        self._send_trees.clear()
        self.router.set_time(self._scheduler.now)
        if give() is not False:
            self._step_by(self._scheduler.now + STEP_DELAY)

    def _resume(self, pause: _Pause) -> None:
        self._pauses.discard(pause)
        if not self._pauses:
            backlog, self._backlog, self._step_at = self._backlog, [], math.inf
            for waiting in backlog:
                self._input(waiting)
            self._step_by(max(self.router.deadline, self._scheduler.now))

    def _step_by(self, time: float) -> None:
        if time < self._step_at:
            self._step_at = time
            self._scheduler.add(time, self._step, ())

    def _step(self) -> None:
        now = self._scheduler.now
        if now == self._step_at and not self._pauses:
            self._step_at = math.inf
            self._send_trees.clear()
            self.router.set_time(now)
            self._carry_out(self.router.step(), despite=frozenset())
            if promised := self.router.promised_kbps():
                self._world.has_promised(self, promised)
            self._step_by(self.router.deadline)
            if self._chronicle and self._chronicle.is_behind:
                self._note_by(now + NOTE_AFTER)

    def _carry_out(self, actions: Actions, despite: Set[_Pause]) -> None:
        installs = actions.mfib is not None and self.kernel.would_change(actions.mfib)
        if not (installs and actions.install_first):
            self._send(actions)
        if actions.log:
            self._world.record(self.node, actions.log)
        if installs:
            self._pauses.add(_Pause.INSTALLING)
            self._scheduler.at(
                self._scheduler.now + self._rng.uniform(*INSTALL_TIMES), self._finish_installing, actions, despite
            )

    def _finish_installing(self, actions: Actions, despite: Set[_Pause]) -> None:
        assert actions.mfib
        if delta := self.kernel.update(actions.mfib.entries, actions.mfib.edits):
            self._world.table_changed(self, delta)
        if actions.install_first:
            if self._pauses - despite - {_Pause.INSTALLING}:
                self._backlog.insert(0, partial(self._send, actions))
            else:
                self._send(actions)
        self._resume(_Pause.INSTALLING)

    def _send(self, actions: Actions) -> None:
        for interface, data in actions.control:
            self.kernel.renew_lease(interface)
            self.kernel.overhear(interface, data)
            self._world.send_control(self.ports[interface], control_family(self._devices[interface], data), data)
        for interface, packet in actions.igmp:
            self._world.send_igmp(self.ports[interface], packet)
