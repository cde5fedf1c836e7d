"""Reads TOML tables key by key, so that each mistake is reported with its file, line and key."""

import math
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from coretree.errors import InputError
from coretree.inputs.text import read_text
from coretree.inputs.words import choose, keyword, parse_number, suggestion

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")

_SYNTAX_HINTS = (
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point and no commas"),
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r"^\s*;|;\s*$", "comments start with #, and lines need no semicolon"),
    (r"(?i)=\s*(true|false)\b", "write true or false in lower case"),
    (r"=\s*[^\s\"'\[{]", 'put text and addresses in "quotes"'),
    (r"^[^=\[]*$", "write key = value, or start a title or comment with #"),
)


def load_toml(path: Path) -> "Section":
    text = read_text(path)
    lines = text.split("\n")
    try:
        return Section(tomllib.loads(text), str(path), lines)
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply") from None
    except ValueError as error:
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        number = int(found[1]) if found and found[1] else len(lines)
        cause = str(error)[: found.start()] if found else str(error)
        hints = [hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, lines[number - 1][:500])]
        raise InputError(f"{path}: line {number}: {': '.join([cause, *hints[:1]])}") from None


class Section:
    """One table. Keys match whatever their case, and `finish` refuses those that nobody asked for."""

    def __init__(
        self, values: Mapping[str, Any], source: str, lines: list[str] | None = None, title: str = "", start: int = 0
    ) -> None:
        self.source = source
        self._lines = lines or []
        self._title = title
        self._start = start
        self._asked: list[str] = []
        self.values: dict[str, Any] = {}
        for key, value in values.items():
            if keyword(key) in self.values:
                self.fail(key, "it is given twice, in different spellings")
            self.values[keyword(key)] = value

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def fail(self, key: str, problem: str) -> NoReturn:
        line = self._line_of(key, self._start) or self._start
        place = [self.source, f"line {line}" if line else "", " ".join(filter(None, [self._title, key]))]
        raise InputError(": ".join([*filter(None, place), problem]))

    def finish(self) -> None:
        for key in self.values:
            if key not in self._asked:
                self.fail(key, f"unknown key.{suggestion(key, dict.fromkeys(self._asked))}")

    def get(self, key: str, convert: Callable[[Any], _Value], default: _Default) -> _Value | _Default:
        """`convert` raises ValueError to say what is wrong with a value."""
        self._asked.append(key)
        try:
            return convert(self.values[key]) if key in self.values else default
        except ValueError as error:
            self.fail(key, str(error))

    def require(self, key: str, convert: Callable[[Any], _Value]) -> _Value:
        value = self.get(key, convert, None)
        if value is None:
            near = suggestion(key, self.values.keys() - self._asked).partition(" The choices")[0]
            self.fail(key, "this key is required" + near.replace(" Did you mean", ". Is it misspelt as"))
        return value

    def table(self, key: str) -> "Section":
        values: dict[str, Any] = self.get(key, _table, {})
        start = self._line_of(key, self._start) or self._start
        return Section(values, self.source, self._lines, f"{self._title} [{key}]".strip(), start)

    def tables(self, key: str) -> list["Section"]:
        sections, start = [], self._start
        for number, values in enumerate(self.get(key, _tables, []), 1):
            header = self._find(rf"^\s*\[\[\s*(\w+\.)*{re.escape(key)}\s*\]\]", start)
            start = header or self._line_of(key, self._start) or self._start
            title = f"{self._title} [[{key}]] number {number},".strip()
            # The entries of an inline array cannot be told apart by line, so theirs is the array's.
            sections.append(Section(values, self.source, self._lines if header else [], title, start))
        return sections

    def _line_of(self, key: str, start: int) -> int:
        spelling = re.escape(key).replace("_", "[-_ ]")
        return self._find(rf"""^\s*(\[+\s*(\w+\.)*)?["']?{spelling}["']?\s*[=\]]""", start) if key else 0

    def _find(self, pattern: str, start: int) -> int:
        matches = re.compile(pattern, re.IGNORECASE).match
        return next((index + 1 for index in range(start, len(self._lines)) if matches(self._lines[index])), 0)


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{value!r} should be a table of keys, under a [heading]")
    return value


def _tables(value: Any) -> list[dict[str, Any]]:
    if isinstance(value, dict):
        return [value]
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise ValueError(f"{value!r} should be a table of keys, under a [[heading]]")
    return value


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(f'{value!r} should be some text, in "quotes"')
    if not str(value).strip().isprintable():
        raise ValueError(f"{value!r} contains an invisible character: remove it")
    return str(value).strip()


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{value!r} should be true or false")
    return value


def number(lowest: float, highest: float) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        parsed = parse_number(value) if isinstance(value, str) else value
        if isinstance(parsed, bool) or not isinstance(parsed, int | float) or not lowest <= parsed <= highest:
            raise ValueError(f"{value!r} should be a number from {lowest:.10g} to {highest:.10g}")
        return float(parsed)

    return convert


def integer(lowest: int, highest: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        try:
            parsed = number(lowest, highest)(value)
        except ValueError:
            parsed = math.nan
        if not parsed.is_integer():
            raise ValueError(f"{value!r} should be a whole number from {lowest} to {highest}")
        return int(parsed)

    return convert


def one_of(choices: Iterable[str], what: str) -> Callable[[Any], str]:
    return lambda value: choose(text(value), choices, what)


def list_of(convert: Callable[[Any], _Value]) -> Callable[[Any], tuple[_Value, ...]]:
    """A lone value counts as a list of one."""
    return lambda value: tuple(map(convert, value if isinstance(value, list) else [value]))
