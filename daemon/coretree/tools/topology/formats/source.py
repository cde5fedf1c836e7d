"""A topology file while it is being read."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from coretree.errors import InputError, printable
from coretree.inputs.text import MAX_FILE_BYTES

MAX_WRITTEN_OUT = 4 * MAX_FILE_BYTES
# Bytes of punctuation.
_PER_USE, _PER_ATTRIBUTE = 40, 4


class Reading(NamedTuple):
    """What the user may say of a file that does not say it itself."""

    format: str | None = None
    # Every cost is multiplied by this before it is rounded.
    scale: float = 1
    # Whether two opposite rows or edges are one link, with a cost each way.
    directed: bool = False


@dataclass
class TopologyFile:
    path: Path
    text: str
    reading: Reading = field(default_factory=Reading)
    warnings: list[str] = field(default_factory=list)
    _written_out: int = field(default=0, init=False)

    @property
    def name(self) -> str:
        return str(self.path)

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.path}: {problem}") from None

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """A ValueError within it is a mistake at that place."""
        try:
            yield
        except ValueError as error:
            self.fail(f"{place}: {error}")

    def refuse(self, format_name: str, remedy: str = "") -> NoReturn:
        remedy = remedy or "save the network as GraphML, GML, DOT, node-link JSON or an edge list"
        self.fail(f"this is {format_name}, which Coretree does not read: {remedy}")

    def copy_of(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        """Defaults and aliases can make a small file stand for a vast one, so each use of them is counted."""
        texts = (value for value in attributes.values() if isinstance(value, str))
        self._written_out += (
            _PER_USE + _PER_ATTRIBUTE * len(attributes) + sum(map(len, attributes)) + sum(map(len, texts))
        )
        if self._written_out > MAX_WRITTEN_OUT:
            self.fail(
                f"with its defaults and aliases written out, it is above the limit of {MAX_WRITTEN_OUT // 10**6} MB"
            )
        return dict(attributes)

    def warn(self, text: str) -> None:
        if (warning := printable(f"{self.path}: {text}")) not in self.warnings:
            self.warnings.append(warning)
