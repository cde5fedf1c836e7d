"""Lets another terminal find a running lab, and get into its nodes."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from coretree.errors import CoretreeError, InputError
from coretree.inputs.words import folded, suggestion

_LISTING = "lab.json"


class RunningLab(NamedTuple):
    id: str
    pid: int
    name: str
    # For each of a node's names, a process in its namespaces.
    nodes: dict[str, int]

    def pid_of(self, node: str) -> int:
        for name, pid in self.nodes.items():
            if folded(name) == folded(node):
                return pid
        raise InputError(f"the lab {self.name} has no node {node!r}.{suggestion(node, self.nodes)}")


def lab_id(directory: Path) -> str:
    return directory.name.rpartition("-")[2]


def list_lab(directory: Path, name: str, nodes: Mapping[str, int]) -> None:
    (directory / _LISTING).write_text(json.dumps(RunningLab(lab_id(directory), os.getpid(), name, dict(nodes))))


def _running_labs() -> Iterator[RunningLab]:
    """This user's. Each has a janitor, whose last argument is the lab's directory."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError):
            *_, script, directory, _ = (process / "cmdline").read_bytes().split(b"\0")
            # Anybody can start a process that looks like one.
            if script.endswith(b"mininet_topos/janitor.py") and process.stat().st_uid == os.geteuid():
                yield RunningLab(*json.loads(Path(os.fsdecode(directory), _LISTING).read_text()))


def find_lab(wanted: str | None) -> RunningLab:
    """By its id, its process's id, or its topology's name."""
    labs = sorted(_running_labs())
    found = [lab for lab in labs if wanted in (None, lab.id, str(lab.pid), lab.name)]
    if len(found) == 1:
        return found[0]
    if not labs:
        raise CoretreeError(
            "no lab is running as this user: start one with `coretree lab example`. Use sudo for both or for neither"
        )
    choices = ", ".join(f"{lab.id} ({lab.name}, process {lab.pid})" for lab in labs)
    cause = "several labs are running" if found else f"no running lab is called {wanted!r}"
    raise InputError(f"{cause}: give --lab one of {choices}")
