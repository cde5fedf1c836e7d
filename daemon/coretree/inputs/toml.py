"""Reads TOML tables key by key, so that each mistake is reported with its file, line and key."""

import math
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from itertools import islice, starmap
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

from coretree.errors import InputError
from coretree.inputs.text import read_text
from coretree.inputs.words import choose, keyword, parse_number, suggestion

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")

DEEPEST = 32
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*|' r"'''.*?(?:'{3,5}|$)|'[^'\n]*'?", re.DOTALL
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}")
_SYNTAX_HINTS = (
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point and no commas"),
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r"^\s*;|;\s*$", "comments start with #, and lines need no semicolon"),
    (r"(?i)=\s*(true|false)\b", "write true or false in lower case"),
    (
        r"(?i)=\s*(t(?!ree)[rue]{2,4}|f[alse]{3,5}|yes|no|on|off)\s*([#,}]|$)",
        "a switch is true or false, with no quotes",
    ),
    (r"=\s*[^\s\"'\[{]|=\s*\[(?:[^{#]*,)?\s*(?:[^\W\d]|\d+\.\d+\.)", 'put text and addresses in "quotes"'),
    (r"^[^=\[]*$", "write key = value, or start a title or comment with #"),
)


def skeleton(text: str) -> str:
    """Without its strings and comments, but with all its lines."""
    return _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)


def _depth(document: dict[str, Any]) -> int:
    depth, level = 0, list[Any]([document])
    while level:
        within = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        depth, level = depth + 1, [value for value in within if isinstance(value, dict | list)]
    return depth


def parse_toml(text: str, source: str) -> "Section":
    lines, bare = text.split("\n"), skeleton(text)
    # tomllib's time and memory grow as the square of a key's parts.
    if long_key := _LONG_KEY.search(bare):
        number = bare.count("\n", 0, long_key.start()) + 1
        raise InputError(f"{source}: line {number}: a key has more than {DEEPEST} parts")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        document = None
    except ValueError as error:
        found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        number = int(found[1]) if found and found[1] else len(lines)
        cause = str(error)[: found.start()] if found else str(error)
        hints = [hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, lines[number - 1][:500])]
        raise InputError(f"{source}: line {number}: {': '.join([cause, *hints[:1]])}") from None
    if document is None or _depth(document) > DEEPEST:
        raise InputError(f"{source}: values are nested too deeply")
    return Section(document, source, lambda: _Place(lines, 0))


def load_toml(path: Path) -> "Section":
    return parse_toml(read_text(path), str(path))


class _Place(NamedTuple):
    """Where a table starts. It is looked for only when there is a mistake to report."""

    lines: list[str]
    start: int

    def of_key(self, key: str) -> "_Place":
        spelling = re.escape(key).replace("_", "[-_ ]")
        found = self._find(rf"""\s*(\[+\s*(\w+\.)*)?["']?{spelling}["']?\s*[=\]]""", 0) if key else 0
        return _Place(self.lines, found or self.start)

    def of_entry(self, key: str, index: int) -> "_Place":
        header = self._find(rf"\s*\[\[\s*(\w+\.)*{re.escape(key)}\s*\]\]", index)
        # The entries of an inline array cannot be told apart by line, so theirs is the array's.
        return _Place(self.lines, header) if header else _Place([], self.of_key(key).start)

    def _find(self, pattern: str, skipped: int) -> int:
        matches = re.compile(pattern, re.IGNORECASE).match
        found = (index + 1 for index in range(self.start, len(self.lines)) if matches(self.lines[index]))
        return next(islice(found, skipped, None), 0)


class Section:
    """One table. Keys match whatever their case, and `finish` refuses those that nobody asked for."""

    def __init__(
        self,
        values: Mapping[str, Any],
        source: str,
        locate: Callable[[], _Place] = lambda: _Place([], 0),
        title: str = "",
    ) -> None:
        self.source = source
        self._locate = locate
        self._title = title
        self._asked: list[str] = []
        self.values: dict[str, Any] = {}
        for key, value in values.items():
            if (word := keyword(key)) in self.values:
                self.fail(key, "it is given twice, in different spellings")
            self.values[word] = list(value) if isinstance(value, tuple) else value  # as Python callers may give it

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def fail(self, key: str, problem: str) -> NoReturn:
        line = self._locate().of_key(key[:200]).start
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
        return Section(values, self.source, lambda: self._locate().of_key(key), f"{self._title} [{key}]".strip())

    def tables(self, key: str) -> list["Section"]:
        def entry(index: int, values: dict[str, Any]) -> Section:
            title = f"{self._title} [[{key}]] number {index + 1},".strip()
            return Section(values, self.source, lambda: self._locate().of_entry(key, index), title)

        return list(starmap(entry, enumerate(self.get(key, _tables, []))))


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
