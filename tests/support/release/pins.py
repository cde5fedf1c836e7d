"""What a release was seen to do, as stored, and whether a later one still does it."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import NamedTuple

from support.release.builds import COMMITS, ROOT, Build, is_at_least

# Stands for a value of which only the key is promised.
ANYTHING = "*"


class Pin(NamedTuple):
    version: str

    @property
    def directory(self):
        return ROOT / "tests/release" / self.version

    @property
    def inputs(self):
        return self.directory / "inputs"

    def path(self, name):
        return self.directory / "expected" / f"{name}.json"

    def expected(self, name):
        """What the release did, but for the results that it had wrong."""
        seen, corrections = json.loads(self.path(name).read_text()), self.directory / "corrected.json"
        corrected = json.loads(corrections.read_text()).get(name, {}) if corrections.exists() else {}
        for place, value in corrected.get("values", {}).items():
            *way, last = (int(key) if key.isdecimal() else key for key in place.split("/")[1:])
            reduce(getitem, way, seen)[last] = value
        return seen

    def store(self, name, seen):
        self.path(name).write_text(_one_row_a_line(seen) + "\n")


PINS = [Pin(version) for version in COMMITS]


class Bench(NamedTuple):
    """What an observation is given: the code to run, a release and its files, and an empty directory."""

    build: Build
    version: str
    inputs: Path
    scratch: Path

    def has(self, version):
        """Whether the release has what that one added."""
        return is_at_least(self.version, version)


def _one_row_a_line(value, indent=""):
    text = json.dumps(value, ensure_ascii=False)
    if len(text) <= 400 or not isinstance(value, dict | list):
        return text
    inner = indent + " "
    if isinstance(value, dict):
        rows = (f"{json.dumps(key, ensure_ascii=False)}: {_one_row_a_line(each, inner)}" for key, each in value.items())
    else:
        rows = (_one_row_a_line(each, inner) for each in value)
    return text[0] + ",".join(f"\n{inner}{row}" for row in rows) + f"\n{indent}{text[-1]}"


def broken_promises(then, now, place=""):
    """Objects may gain keys. Nothing else may change."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from broken_promises(value, now[key], f"{place}/{key}") if key in now else [f"{place}/{key} is gone"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from broken_promises(*pair, f"{place}/{index}")
    elif then != ANYTHING and (then != now or isinstance(then, bool) != isinstance(now, bool)):
        yield f"{place} was {then!r}, and is {now!r}"


def keys_of(document):
    """Every path into a JSON document, with the type of what is there."""
    found = {}

    def visit(value, path):
        if isinstance(value, dict):
            for key, each in value.items():
                visit(each, f"{path}.{key}".lstrip("."))
        elif isinstance(value, list):
            for each in value:
                visit(each, f"{path}[]")
        if value is None:
            found.setdefault(path, ANYTHING)
        else:
            found[path] = {dict: "object", list: "list", str: "text", bool: "flag"}.get(type(value), "number")

    visit(document, "")
    return dict(sorted(found.items()))


def pick(row, keys):
    return {key: row[key] for key in keys.split()}
