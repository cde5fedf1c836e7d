"""The KEY=VALUE words of `set`. Every mistake is a ValueError.

A command's words have lost their quotes and commas, so they cannot be read as TOML.
"""

import re
from collections import deque
from pathlib import Path
from typing import Any

from coretree.config.keys import with_defaults
from coretree.config.reader import parse_settings
from coretree.errors import InputError
from coretree.inputs.toml import DEEPEST, Section
from coretree.inputs.words import keyword
from coretree.protocol.common.settings import Settings
from coretree.tools.topology.model import Topology
from coretree.wire.addresses import RouterId

_TOKEN = re.compile(r"[\[\]{}=]|[^\[\]{}=,]+")
_IPV6_AND_PORT = re.compile(r"\[[^\[\]]*\]:\d+")
_REFUSED = {
    "router_id": "this cannot change while a router runs: give it in the topology",
    "control_socket": "the lab sets this for each router",
    "interface": "the lab sets this for each router: `cost` changes a link's cost",
    "peer": "a lab's routers meet over its links",
}


def _scalar(text: str) -> str | bool:
    """The reader of settings takes numbers as text too."""
    return {"true": True, "false": False}.get(text.lower(), text.strip("'"))


def _nested(tokens: deque[str], depth: int = 0) -> Any:
    if not tokens or tokens[0] in ("]", "}", "=") or depth > DEEPEST:
        raise ValueError("write a list as [a, b], and a table as {key=value}")
    opening = tokens.popleft()
    if opening not in ("[", "{"):
        return _scalar(opening)
    items: list[Any] = []
    while not tokens or tokens[0] != {"[": "]", "{": "}"}[opening]:
        item = _nested(tokens, depth + 1)
        if opening == "{":
            if not isinstance(item, str) or not tokens or tokens.popleft() != "=":
                raise ValueError("write a table as {key=value}")
            item = item, _nested(tokens, depth + 1)
        items.append(item)
    tokens.popleft()
    return dict(items) if opening == "{" else items


def _value(text: str, rest: deque[str]) -> Any:
    """A list or a table goes on into the words that follow."""
    if not text.startswith(("[", "{")) or _IPV6_AND_PORT.fullmatch(text):
        return _scalar(text)
    tokens = deque(_TOKEN.findall(text))
    while rest and tokens.count("[") + tokens.count("{") > tokens.count("]") + tokens.count("}"):
        tokens += _TOKEN.findall(rest.popleft())
    value = _nested(tokens)
    if tokens:
        raise ValueError(f"{tokens[0]!r} comes after the closing bracket")
    return value


class Assignments:
    def __init__(self, words: list[str], topology: Topology) -> None:
        self._topology = topology
        if not words:
            raise ValueError("KEY=VALUE is missing")
        self._values: dict[str, Any] = {}
        self._emptied: list[str] = []
        rest = deque(words)
        while rest:
            path, equals, text = rest.popleft().partition("=")
            key, _, entry = keyword(path).partition(".")
            if not equals or not key:
                raise ValueError(
                    f"{path + equals + text!r} should be KEY=VALUE: routers come first, and a list has [ ]"
                )
            if key in _REFUSED:
                raise ValueError(f"{key}: {_REFUSED[key]}")
            if text or entry:
                self._add(key, {entry: _value(text, rest)} if entry else _value(text, rest))
            elif key == "service_classes":
                raise ValueError("service_classes: links may be using them: change one, as in service_classes.short=50")
            else:
                self._emptied.append(key)

    def applied_to(self, settings: Settings) -> Settings:
        values = dict(self._values)
        # In a file, one class replaces all. Here that would take away those that interfaces use.
        if isinstance(classes := values.get("service_classes"), dict):
            values["service_classes"] = settings.service_classes | classes
        # To the reader, no tables at all means those that it had.
        emptied = self._emptied + ["group"] * (values.get("group") == [])
        try:
            return parse_settings(Section(values, ""), Path(), with_defaults(settings, emptied), self._identify)
        except InputError as error:
            raise ValueError(str(error)) from None

    def _identify(self, name: Any) -> RouterId:
        return self._topology.router(str(name)).id

    def _add(self, key: str, value: Any) -> None:
        earlier = self._values.get(key)
        self._values[key] = earlier | value if isinstance(earlier, dict) and isinstance(value, dict) else value
