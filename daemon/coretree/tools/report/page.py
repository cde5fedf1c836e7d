"""Assembles the page from its template, style, script and data."""

import json
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from coretree.errors import CoretreeError

# They share one scope. Only the last does anything as it loads.
_SCRIPTS = (
    *("dom", "run", "viewport", "trees", "courier", "map", "legend"),
    *("ranking", "router", "events", "timeline"),
    *("captions", "joins", "relevance", "outcomes", "pictures", "story", "address", "keys", "live", "page"),
)
_STYLES = ("page", "map")


def render_page(document: dict[str, Any], live: bool = False) -> str:
    assets = files("coretree.tools.report") / "web"
    # With no "<" in it, the data cannot end its script element, whatever a router is called.
    data = json.dumps({**document, "live": live}, separators=(",", ":")).replace("<", "\\u003c")
    parts = {
        "data": data,
        "style": "\n".join((assets / f"{name}.css").read_text("utf-8") for name in _STYLES),
        "script": "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    }
    return re.sub(
        r"/\*(style|data|script)\*/", lambda slot: parts[slot[1]], assets.joinpath("page.html").read_text("utf-8")
    )


def write_page(path: Path, document: dict[str, Any]) -> None:
    try:
        path.write_text(render_page(document), encoding="utf-8")
    except OSError as error:
        raise CoretreeError(f"{path}: cannot write the report: {error.strerror}") from None
