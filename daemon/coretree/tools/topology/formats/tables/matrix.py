"""An adjacency matrix, once its layout is known: the cost from each row's router to each column's."""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from coretree.config.reader import display_name
from coretree.inputs.words import folded
from coretree.tools.topology.blueprint import Blueprint, RouterSpec, check_size
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.quantities import Meaning, amount, is_no_link
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.tables.rows import TextRow


class Matrix(NamedTuple):
    names: list[str] | None
    # Their costs alone.
    rows: list[TextRow]
    # What the layout had to assume.
    doubts: tuple[str, ...] = ()
    # No edge list has its shape.
    is_unmistakable: bool = False

    @property
    def size(self) -> int:
        return len(self.rows)

    def doubting(self, doubt: str) -> "Matrix":
        return self._replace(doubts=(doubt, *self.doubts)) if doubt else self

    def value(self, row: int, column: int) -> float | None:
        """Zero for no link, and None for what is no number."""
        cell = self.rows[row].at(column)
        with suppress(ValueError):
            return 0 if is_no_link(cell) else amount(cell, Meaning("cost"))
        return None

    def is_symmetric(self, up_to: int) -> bool:
        pairs = combinations(range(min(self.size, up_to)), 2)
        return all(self.value(one, other) == self.value(other, one) for one, other in pairs)

    def read(self, file: TopologyFile) -> Blueprint:
        linked = [self._linked_columns(file, one) for one in range(self.size)]
        if not any(linked):
            file.fail("no cell of the matrix is a link: write each link's cost, or 1")
        check_size(file.name, self.size, sum(map(len, linked)) // 2)
        names = self._router_names(file)
        for doubt in self.doubts:
            file.warn(doubt)
        if any({"x", "X"} & {*row.cells[:one], *row.cells[one + 1 :]} for one, row in enumerate(self.rows)):
            file.warn("an x is taken for no link; if it marks a link, write its cost")
        is_triangle = len({other > one for one, others in enumerate(linked) for other in others}) < 2
        short = min(self.rows, key=lambda row: len(row.cells))
        if not is_triangle and len(short.cells) < min(self.size, max(len(row.cells) for row in self.rows)):
            file.warn(f"line {short.line} has too few cells; those missing are taken to be at its end, with no link")
        links = LinkMaker(file, is_directed=not is_triangle)
        for name, row, others in zip(names, self.rows, linked, strict=True):
            for other in others:
                with file.at(place := f"line {row.line}, under {names[other]}"):
                    links.add_row(place, name, names[other], [(Meaning("cost"), row.cells[other])])
        return Blueprint("", list(map(RouterSpec, names)), links.finish(), format="matrix")

    def _linked_columns(self, file: TopologyFile, one: int) -> list[int]:
        row = self.rows[one]
        absent = set(filter(is_no_link, set(row.cells)))
        columns = [other for other, cell in enumerate(row.cells) if cell not in absent and other != one]
        if columns and columns[-1] >= self.size:
            file.fail(f"line {row.line}: the matrix has {self.size} rows, and this one has more columns than that")
        return columns

    def _router_names(self, file: TopologyFile) -> list[str]:
        with file.at("a router's name"):
            names = list(map(display_name, self.names or [f"R{number + 1}" for number in range(self.size)]))
        if len(set(map(folded, names))) < self.size:
            file.fail("two rows of the matrix have the same name: rename one")
        return names
