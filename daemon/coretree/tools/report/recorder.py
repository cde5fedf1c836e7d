"""Replays the routers' chronicles into what the page shows. Nothing is sampled, so no change is missed."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from coretree.protocol.chronicle import LOOK_EVERY
from coretree.tools.display.progress import say
from coretree.tools.display.state import tree_name
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.events import narrate_event
from coretree.tools.report.frames import Framer
from coretree.tools.report.misfits import Misfits
from coretree.tools.report.moment import Conditions, HostUse, Moment, has_no_router
from coretree.tools.report.narration import Narrator
from coretree.tools.report.page import write_page
from coretree.tools.scenario.network import LogLine, Network, RouterRecord
from coretree.tools.scenario.trace import onward
from coretree.tools.topology.model import HostNode, RouterNode
from coretree.wire.codec import decode
from coretree.wire.messages import Routed

MOST_FRAMES, MOST_EVENTS, MOST_MESSAGES, MOST_DELIVERIES = 5000, 20_000, 30_000, 200
# Changes closer together than this, times the square of the number of routers, make one frame.
FRAME_GAP = 1e-6
# These only grow, so a live page asks for what it lacks.
SERIES = ("frames", "details", "messages", "noted")


class _Unreplayed(NamedTuple):
    time: float
    apply: Callable[[], None]
    # A fault has a frame of its own, apart from what the routers make of it.
    stands_alone: bool = False


class Recorder:
    def __init__(self, network: Network) -> None:
        """Recording begins now."""
        self._network = network
        self._drawing = Drawing(network.topology)
        self._moment = Moment(Conditions.of(network, self._drawing))
        self._narrator = Narrator(network.name_of)
        self._misfits = Misfits(network.name_of)
        self._layout: dict[str, Any] = {}
        self._framer = Framer(network, self._drawing, self._moment)
        self._series: dict[str, list[Any]] = {name: [] for name in SERIES}
        self._last_frame: dict[str, Any] = {}
        self._details: dict[tuple[RouterNode, str], Any] = {}
        # What has happened to the network itself, and has yet to be replayed.
        self._changes: list[_Unreplayed] = []
        # Hosts whose router has been away or out of reach, so that it may not know what they do.
        self._orphans: frozenset[HostNode] = frozenset()
        self._host_use = HostUse()
        self._lock = threading.Lock()
        network.on_change = self._note_conditions
        network.start_recording()
        network.every(LOOK_EVERY, self._note_hosts)

    def document(self, *known: int) -> dict[str, Any]:
        """`known` says how much of each of `SERIES` to leave out."""
        network = self._network
        with self._lock:
            self._replay()
            skips = dict(zip(SERIES, known, strict=False))
            series = {name: rows[skips.get(name, 0) :] for name, rows in self._series.items()}
            layout = self._laid_out()
        deliveries = network.deliveries()[:MOST_DELIVERIES]
        events = [line for line in network.timeline() if line.time >= network.start][-MOST_EVENTS:]
        return {
            "title": network.topology.name,
            "world": network.world,
            **layout,
            "frame_gap": self._gap,
            "in_flight": network.traffic.in_flight,
            "start": round(network.start, 5),
            "end": round(network.now, 5),
            **series,
            "events": list(map(self._event, events)),
            "deliveries": [delivery.as_json() for delivery in deliveries],
        }

    @property
    def _gap(self) -> float:
        return FRAME_GAP * len(self._network.topology.routers) ** 2

    def _laid_out(self) -> dict[str, Any]:
        from coretree.tools.report.layout import Layout  # its libraries are slow to import, and most runs make no page

        # The size that has been replayed. A lab's own thread may be adding to the drawing meanwhile.
        size = self._moment.conditions.size
        if {part: len(self._layout.get(part, ())) for part in size} != size:
            self._layout = Layout(self._drawing, size, self._layout).as_json()
        return self._layout

    def _event(self, line: LogLine) -> list[Any]:
        told = narrate_event(line, self._misfits)
        # A link between two routers has a forwarder too, but no hosts to serve.
        lans = self._network.topology.lans
        if told.act == "serves" and not any(port.interface == told.what for lan in lans for port in lan.ports):
            told = told._replace(sentence="", act="detail")
        return [round(line.time, 5), line.router, line.kind, line.text, told.sentence, told.act, told.what, told.groups]

    def _note_conditions(self) -> None:
        now, moment = self._network.now, self._moment
        self._drawing.extend()
        conditions = Conditions.of(self._network, self._drawing)
        if orphans := set(conditions.orphans(self._drawing)) - self._orphans:
            self._orphans |= orphans
            self._note_hosts(now)

        def change() -> None:
            moment.conditions = conditions
            for router in (each for each, state in conditions.daemons.items() if state in ("killed", "stopped")):
                moment.states.pop(router, None)

        self._changes.append(_Unreplayed(now, change, stands_alone=True))

    def _note_hosts(self, time: float | None = None) -> None:
        """Asks only the hosts that no router can speak for, since in a lab each answer takes time."""
        network, daemons = self._network, self._network.daemons
        asked = [host for host in self._drawing.hosts if host in self._orphans or host.port.segment.kind == "lan"]
        use = HostUse(
            frozenset((host, str(group)) for host in asked for group in network.joined_groups(host.port)),
            frozenset(
                (stream.sender, str(stream.group))
                for stream in list(network.traffic.streams)
                if stream.running and has_no_router(stream.sender, daemons)
            ),
        )
        if use != self._host_use:
            self._host_use = use
            self._changes.append(_Unreplayed(time or network.now, partial(setattr, self._moment, "host_use", use)))

    def _replay(self) -> None:
        network, records = self._network, self._network.take_records()
        # Taken after the records, so they include the arrival of any router that a record comes from.
        changes = [self._changes.pop(0) for _ in range(len(self._changes))]
        for record in sorted(records, key=lambda record: record.time):
            if "state" in record.entry:
                changes.append(_Unreplayed(record.time, partial(self._take_state, record)))
            elif len(self._series["messages"]) < MOST_MESSAGES:
                # Earlier ones are narrated too, since a later one is told by how it differs.
                self._series["messages"] += [row for row in self._narrated(record) if record.time >= network.start]
        changes.sort(key=lambda change: change.time)
        next_times, unframed_since = [*(change.time for change in changes[1:]), math.inf], math.inf
        for change, next_time in zip(changes, next_times, strict=False):
            change.apply()
            unframed_since = min(unframed_since, change.time)
            if next_time > max(change.time if change.stands_alone else unframed_since + self._gap, network.start):
                self._add_frame(change.time)
                unframed_since = math.inf

    def _add_frame(self, time: float) -> None:
        frames, frame = self._series["frames"], self._framer.frame()
        if frame != self._last_frame:
            self._last_frame, time = frame, max(round(time, 5), frames[-1]["time"] if frames else 0)
            # Past the limit, only the latest state is kept up to date.
            frames[MOST_FRAMES - 1 :] = [{"time": time, **frame}]

    def _take_state(self, record: RouterRecord) -> None:
        time, router, entry = record
        # A daemon's last words may come after its death, and then lack what its first ones had.
        if self._moment.conditions.daemons.get(router) not in ("running", "frozen"):
            return
        state = self._moment.states.get(router, {}) | entry["state"]
        if "other" in state:
            self._moment.states[router] = state
            if "misfit" in entry["state"]:
                self._misfits.note(time, router.name, state["misfit"])
            if time >= self._network.start and len(self._series["noted"]) < MOST_MESSAGES:
                self._series["noted"].append([round(time, 5), self._drawing.index_of[router]])
            for part, rows in self._described(state, entry["state"]):
                if rows != self._details.get((router, part)):
                    self._details[router, part] = rows
                    self._series["details"].append([round(time, 5), self._drawing.index_of[router], part, rows])

    def _described(self, state: dict[str, Any], changed: dict[str, Any]) -> Iterator[tuple[str, list[Any]]]:
        """The tables that a click on the router shows."""
        name = self._network.name_of
        if "routes" in changed:
            yield "routes", [[name(router), cost, name(via)] for router, cost, via in state["routes"]]
        if "trees" in changed:
            rows = [
                [
                    tree_name(t["tree"], self._network.topology.names_by_id),
                    t["state"],
                    name(t["parent"] or ""),
                    ", ".join(map(name, t["children"])),
                ]
                for t in state["trees"]
            ]
            yield "trees", rows
        if "groups" in changed:
            groups = state["groups"].items()
            yield "members", [[group, ", ".join(each["members"])] for group, each in groups if each["members"]]

    def _narrated(self, record: RouterRecord) -> Iterator[list[Any]]:
        time, router, entry = record
        network, drawing = self._network, self._drawing
        for near, far in onward(network, router, {"out": [{"id": entry["to"], "interface": entry["interface"]}]}):
            (message,) = decode(bytes.fromhex(entry["message"]))
            ends = drawing.index_of[router], drawing.index_of[far.node]
            told = self._narrator.narrate(message, router.name, far.node.name)
            kind = type(message.inner if isinstance(message, Routed) else message).__name__
            yield [round(time, 5), *ends, drawing.between(near, far), kind, *told]


@contextlib.contextmanager
def recording(network: Network, report: Path | None, always: bool = False) -> Iterator[Recorder | None]:
    """Writes the report however the block ends: a run that failed is the one worth looking at."""
    recorder = Recorder(network) if report or always else None
    try:
        yield recorder
    finally:
        if report and recorder:
            write_page(report, recorder.document())
            say(f"Wrote {report}")
