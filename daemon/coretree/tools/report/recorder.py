"""Takes frames of a running network whenever something may have changed."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from coretree.protocol.views import GROUPS_IN_STATE
from coretree.tools.display.progress import say
from coretree.tools.report.drawing import Drawing
from coretree.tools.report.frames import capture_frame
from coretree.tools.report.page import write_page
from coretree.tools.scenario.network import Network

# Trees go on changing for a while after the event that a router logs.
WATCH_AFTER_EVENT = 1.0
MOST_FRAMES, MOST_EVENTS, MOST_DELIVERIES = 3000, 20_000, 200


class Recorder:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._drawing = Drawing(network.topology)
        self._frames: list[tuple[float, dict[str, Any]]] = []
        self._groups: dict[str, None] = {}
        self._start = 0.0
        self._last_seen: object = None
        self._watch_until = self._looked_at = 0.0

    def begin(self) -> None:
        # Asking every router takes their time too, so a large network is asked less often.
        self._network.every(0.04 + len(self._network.topology.routers) / 200, self._look)

    def mark_start(self) -> None:
        """The page's clock reads 0 now."""
        self._start = self._network.now

    def document(self, first_frame: int = 0) -> dict[str, Any]:
        network, start = self._network, self._start
        deliveries = network.traffic.deliveries(until=network.now - 0.1)[:MOST_DELIVERIES]
        events = network.timeline()[-MOST_EVENTS:]
        return {
            "title": network.topology.name,
            "world": network.world,
            **self._layout,
            "start": round(start, 4),
            "end": round(network.now, 4),
            "frames": [{"time": round(time, 4), **frame} for time, frame in self._frames[first_frame:]],
            "events": [[round(time, 4), router, kind, text] for time, router, kind, text in events],
            "deliveries": [delivery.as_json() for delivery in deliveries],
        }

    @cached_property
    def _layout(self) -> dict[str, Any]:
        return self._drawing.as_json()

    @property
    def _shows_problems(self) -> bool:
        return bool(self._frames) and any(router.get("problems") for router in self._frames[-1][1]["routers"])

    def _look(self) -> None:
        network = self._network
        streams = list(network.traffic.streams)
        seen = (len(network.log()), dict(network.ports), dict(network.daemons), [s.running for s in streams])
        if seen != self._last_seen:
            self._last_seen, self._watch_until = seen, network.now + WATCH_AFTER_EVENT
        # Nothing is logged when a problem ends, nor when a real program's comes back.
        is_due = (self._shows_problems or network.world == "lab") and network.now >= self._looked_at + WATCH_AFTER_EVENT
        if network.now > self._watch_until and not is_due:
            return
        self._looked_at = network.now
        self._groups.update(dict.fromkeys(str(stream.group) for stream in streams))
        frame, joined = capture_frame(network, self._drawing, list(self._groups)[-GROUPS_IN_STATE:])
        self._groups.update(dict.fromkeys(sorted(joined)))
        if not self._frames or frame != self._frames[-1][1]:
            # Past the limit, only the latest state is kept up to date.
            self._frames[MOST_FRAMES - 1 :] = [(network.now, frame)]


@contextlib.contextmanager
def recording(network: Network, report: Path | None, always: bool = False) -> Iterator[Recorder]:
    """Writes the report however the block ends: a run that failed is the one worth looking at."""
    recorder = Recorder(network)
    if report or always:
        recorder.begin()
    try:
        yield recorder
    finally:
        if report:
            write_page(report, recorder.document())
            say(f"Wrote {report}")
