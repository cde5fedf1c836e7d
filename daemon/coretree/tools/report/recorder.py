"""Replays the routers' chronicles into what the page shows. Nothing is sampled, so no change is missed."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from coretree.protocol.chronicle import LOOK_EVERY
from coretree.tools.display.progress import say
from coretree.tools.display.state import tree_name
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.frames import Framer, Moment, faults_of
from coretree.tools.report.narration import narrate
from coretree.tools.report.page import write_page
from coretree.tools.scenario.network import Network, RouterRecord
from coretree.tools.scenario.trace import onward
from coretree.tools.topology.model import RouterNode
from coretree.wire.codec import decode

MOST_FRAMES, MOST_EVENTS, MOST_MESSAGES, MOST_DELIVERIES = 5000, 20_000, 30_000, 200
# Changes closer together than this, times the square of the number of routers, make one frame.
FRAME_GAP = 1e-6
# These only grow, so a live page asks for what it lacks.
SERIES = ("frames", "details", "messages")


class Recorder:
    def __init__(self, network: Network) -> None:
        """Recording begins now."""
        self._network = network
        self._drawing = Drawing(network.topology)
        self._moment = Moment(daemons=dict(network.daemons), faults=faults_of(network, self._drawing))
        self._framer = Framer(network, self._drawing, self._moment)
        self._series: dict[str, list[Any]] = {name: [] for name in SERIES}
        self._last_frame: dict[str, Any] = {}
        self._details: dict[tuple[RouterNode, str], Any] = {}
        # What has happened to the network itself, and has yet to be replayed.
        self._changes: list[tuple[float, Callable[[], None]]] = []
        self._joined: object = {}
        self._lock = threading.Lock()
        network.on_change = self._note_faults
        network.start_recording()
        if any(port.segment.kind == "lan" for host in network.topology.hosts for port in host.ports):
            network.every(LOOK_EVERY, self._note_joins)

    def document(self, *known: int) -> dict[str, Any]:
        """`known` says how much of each of `SERIES` to leave out."""
        network = self._network
        with self._lock:
            self._replay()
            series = {
                name: rows[skip:] for (name, rows), skip in zip(self._series.items(), (*known, 0, 0, 0), strict=False)
            }
        deliveries = network.deliveries()[:MOST_DELIVERIES]
        events = [line for line in network.timeline() if line.time >= network.start][-MOST_EVENTS:]
        return {
            "title": network.topology.name,
            "world": network.world,
            **self._layout,
            "start": round(network.start, 5),
            "end": round(network.now, 5),
            **series,
            "events": [[round(time, 5), router, kind, text] for time, router, kind, text in events],
            "deliveries": [delivery.as_json() for delivery in deliveries],
        }

    @cached_property
    def _layout(self) -> dict[str, Any]:
        from coretree.tools.report.layout import Layout  # its libraries are slow to import, and most runs make no page

        return Layout(self._drawing).as_json()

    def _note_faults(self) -> None:
        moment, daemons, faults = self._moment, dict(self._network.daemons), faults_of(self._network, self._drawing)

        def change() -> None:
            moment.daemons, moment.faults = daemons, faults
            for router in (router for router, state in daemons.items() if state in ("killed", "stopped")):
                moment.states.pop(router, None)

        self._changes.append((self._network.now, change))

    def _note_joins(self) -> None:
        ports = (port for host in self._network.topology.hosts for port in host.ports if port.segment.kind == "lan")
        joined = {port: set(map(str, self._network.joined_groups(port))) for port in ports}
        if joined != self._joined:
            self._joined = joined
            self._changes.append((self._network.now, partial(setattr, self._moment, "joined", joined)))

    def _replay(self) -> None:
        network = self._network
        changes = [self._changes.pop(0) for _ in range(len(self._changes))]
        for record in sorted(network.take_records(), key=lambda record: record.time):
            if "state" in record.entry:
                changes.append((record.time, partial(self._take_state, record)))
            elif record.time >= network.start and len(self._series["messages"]) < MOST_MESSAGES:
                self._series["messages"] += self._narrated(record)
        changes.sort(key=lambda change: change[0])
        gap, unframed_since = FRAME_GAP * len(network.topology.routers) ** 2, None
        for (time, change), (next_time, _) in zip(changes, [*changes[1:], (math.inf, None)], strict=False):
            change()
            unframed_since = time if unframed_since is None else unframed_since
            if next_time > max(unframed_since + gap, network.start):
                self._add_frame(time)
                unframed_since = None

    def _add_frame(self, time: float) -> None:
        frames, frame = self._series["frames"], self._framer.frame()
        if frame != self._last_frame:
            self._last_frame, time = frame, max(round(time, 5), frames[-1]["time"] if frames else 0)
            # Past the limit, only the latest state is kept up to date.
            frames[MOST_FRAMES - 1 :] = [{"time": time, **frame}]

    def _take_state(self, record: RouterRecord) -> None:
        time, router, entry = record
        # A daemon's last words may come after its death, and then lack what its first ones had.
        if self._moment.daemons[router] not in ("running", "frozen"):
            return
        state = self._moment.states.get(router, {}) | entry["state"]
        if "other" in state:
            self._moment.states[router] = state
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
            edges = list(dict.fromkeys(drawing.edge_of[port] for port in (near, far)))
            narration = narrate(message, router.name, far.node.name, network.name_of)
            yield [round(time, 5), drawing.index_of[router], edges, *narration]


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
