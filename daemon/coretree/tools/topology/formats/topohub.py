"""The networks that come with TopoHub."""

import importlib.resources
import warnings
from pathlib import Path
from typing import Any

import topohub

from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats.node_link import from_document
from coretree.tools.topology.formats.source import Reading, TopologyFile


def every_key() -> list[str]:
    root = Path(str(importlib.resources.files(topohub))) / "data"
    return sorted(path.relative_to(root).as_posix().removesuffix(".json") for path in root.rglob("*.json"))


def load(key: str, scale: float = 1) -> Blueprint:
    """Every link has its length, so nothing is guessed."""
    document = _document(key)
    blueprint = from_document(TopologyFile(Path(key), "", Reading(scale=scale)), {**document, "directed": False})
    positions = [router.position for router in blueprint.routers if router.position]
    blueprint.name, blueprint.format = key, "topohub"
    blueprint.geographic = not key.startswith("gabriel") and all(abs(x) <= 180 and abs(y) <= 90 for x, y in positions)
    return blueprint


def size(key: str) -> dict[str, int]:
    document = _document(key)
    return {"routers": len(document["nodes"]), "links": len(document["edges"])}


def _document(key: str) -> Any:
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # it leaves its file open
        return topohub.get(key)
