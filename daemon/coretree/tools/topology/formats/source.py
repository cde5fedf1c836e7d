"""A topology file while it is being read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, NoReturn

from coretree.errors import InputError, printable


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

    @property
    def name(self) -> str:
        return str(self.path)

    def fail(self, problem: str) -> NoReturn:
        raise InputError(f"{self.path}: {problem}") from None

    def refuse(self, format_name: str, remedy: str = "") -> NoReturn:
        remedy = remedy or "save the network as GraphML, GML, DOT, node-link JSON or an edge list"
        self.fail(f"this is {format_name}, which Coretree does not read: {remedy}")

    def warn(self, text: str) -> None:
        if (warning := printable(f"{self.path}: {text}")) not in self.warnings:
            self.warnings.append(warning)
