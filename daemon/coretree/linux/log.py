"""Writes the daemon's log to standard error, for people or for programs."""

import contextlib
import json
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from coretree.protocol.common.journal import LogEntry, NamedRouter, Topic
from coretree.wire.addresses import dotted

_NOBODY = NamedRouter(None, None)


def _wall_clock(entry: LogEntry, layout: str, zone: Callable[[float], time.struct_time]) -> str:
    moment = time.time() - (time.monotonic() - entry.time)
    return f"{time.strftime(layout, zone(moment))}.{int(moment % 1 * 1000):03}"


def _router_fields(key: str, router: NamedRouter) -> dict[str, str | None]:
    router_id = dotted(router.id) if router.id else None
    return {key: router.name or router_id, f"{key}_id": router_id}


class DaemonLog(ABC):
    def __init__(self) -> None:
        self._router: Callable[[], NamedRouter] = lambda: _NOBODY

    def speak_for(self, router: Callable[[], NamedRouter]) -> None:
        self._router = router

    def __call__(self, entry: LogEntry) -> None:
        # A full disk or a closed pipe is no reason to stop routing.
        with contextlib.suppress(OSError):
            sys.stderr.write(self.line(entry) + "\n")
            sys.stderr.flush()

    @abstractmethod
    def line(self, entry: LogEntry) -> str: ...


class TextLog(DaemonLog):
    def line(self, entry: LogEntry) -> str:
        clock = _wall_clock(entry, "%H:%M:%S", time.localtime)
        return f"{clock} {'warning: ' if entry.topic == Topic.WARNING else ''}{entry.text}"


class JsonLog(DaemonLog):
    def line(self, entry: LogEntry) -> str:
        problem, groups = entry.problem, list(map(str, entry.groups))
        fields = {
            "monotonic": entry.time,
            "kind": entry.topic,
            "text": entry.text,
            "time": _wall_clock(entry, "%Y-%m-%dT%H:%M:%S", time.gmtime) + "Z",
            "level": "warning" if entry.topic == Topic.WARNING else "info",
            **_router_fields("router", self._router()),
            **_router_fields("neighbor", entry.neighbor or _NOBODY),
            "interface": entry.interface,
            "group": groups[0] if len(groups) == 1 else None,
            "groups": groups,
            "problem": problem.kind if problem else None,
            "address": problem.as_json()["address"] if problem else None,
        }
        return json.dumps(fields)
