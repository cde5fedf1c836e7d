"""YAML in which every value stays text, so that a node may be called `no` or `010`.

Values are built from libyaml's events. Its own composer is slower, and deep nesting overflows its stack.
"""

import re
from collections import Counter
from typing import Any, NoReturn

import yaml

from coretree.inputs.toml import DEEPEST
from coretree.tools.topology.blueprint import MAX_LINKS
from coretree.tools.topology.formats.source import TopologyFile

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
MOST_VALUES = 10 * MAX_LINKS


def _invalid(file: TopologyFile, mark: Any, problem: object) -> NoReturn:
    if re.search(r"^ *\{\{|\{\{-", file.text, re.MULTILINE):
        file.refuse("a template", "fill it in first")
    file.fail(f"{f'line {mark.line + 1}: ' if mark else ''}this is not valid YAML: {problem}")


def _mapping(file: TopologyFile, start: yaml.Event, items: list[Any]) -> dict[str, Any]:
    if not all(isinstance(key, str) for key in items[::2]):
        _invalid(file, start.start_mark, "a key is a list or a table")
    table = dict(zip(items[::2], items[1::2], strict=True))
    if len(table) < len(items) / 2:
        ((key, _),) = Counter(items[::2]).most_common(1)
        _invalid(file, start.start_mark, f"the table that starts here has {key[:40]!r} twice")
    bases = table.pop("<<", None) or []
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, dict):
            _invalid(file, start.start_mark, "`<<` can merge only tables")
        table.update((key, value) for key, value in file.copy_of(base).items() if key not in table)
    return table


def _documents(file: TopologyFile) -> list[Any]:
    anchors: dict[str | None, Any] = {}
    items: list[Any] = []
    enclosing: list[tuple[yaml.CollectionStartEvent, list[Any]]] = []
    for count, event in enumerate(yaml.parse(file.text, _LOADER)):
        match event:
            case yaml.ScalarEvent():
                anchors[event.anchor] = event.value
                items.append(event.value)
            case yaml.CollectionStartEvent():
                enclosing.append((event, items))
                items = []
            case yaml.CollectionEndEvent():
                start, outer = enclosing.pop()
                anchors[start.anchor] = _mapping(file, start, items) if type(event) is yaml.MappingEndEvent else items
                items = outer
                items.append(anchors[start.anchor])
            case yaml.AliasEvent():
                if event.anchor not in anchors:
                    _invalid(file, event.start_mark, f"*{event.anchor} names no value above it")
                items.append(anchors[event.anchor])
        if len(enclosing) > DEEPEST or count > MOST_VALUES:
            file.fail("values are nested too deeply" if count <= MOST_VALUES else f"it has over {MOST_VALUES} values")
    return items


def parse(file: TopologyFile) -> Any:
    try:
        documents = _documents(file)
    except yaml.YAMLError as error:
        _invalid(file, getattr(error, "problem_mark", None), getattr(error, "problem", None) or error)
    if len(documents) > 1:
        file.fail(f"it holds {len(documents)} YAML documents: keep only the topology")
    return documents[0] if documents else None
