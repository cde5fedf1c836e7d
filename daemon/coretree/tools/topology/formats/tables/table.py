"""Finds the table among a file's rows: below its titles, and to the right of its margin."""

import re
from functools import cached_property
from itertools import chain

from coretree.tools.topology.blueprint import MAX_ROUTERS
from coretree.tools.topology.formats.quantities import is_amount, is_entry
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.tables.rows import TextRow, read_rows


class TextTable:
    def __init__(self, file: TopologyFile, rows: list[TextRow]) -> None:
        """The rows at the top that have only one cell are its titles."""
        first = next((index for index, row in enumerate(rows) if len(row.cells) - row.cells.count("") > 1), 0)
        # In a matrix, a router with one link has a row like a title.
        starts = (0, len(rows) - len(rows[first].cells))
        first = next((start for start in starts if 0 <= start < first and is_square(rows[start:])), first)
        self.file, self.titles, self.rows = file, rows[:first], rows[first:]
        self.top, self.body = rows[first], rows[first + 1 :]

    def of(self, rows: list[TextRow]) -> "TextTable":
        return TextTable(self.file, rows)

    @cached_property
    def width(self) -> int:
        return max(len(row.trimmed) for row in self.rows)

    @cached_property
    def has_row_numbers(self) -> bool:
        """As pandas and R write them, under an empty corner. Sorting the rows shuffles them."""
        left = sorted((row.at(0) for row in self.body), key=lambda cell: (len(cell), cell))
        return bool(left) and not self.top.at(0) and is_numbering(left)

    @property
    def lacks_corner(self) -> bool:
        return len(self.top.cells) == len(self.body) < max((len(row.cells) for row in self.body[:1]), default=0)


def without_first_column(rows: list[TextRow]) -> list[TextRow]:
    return [row.holding(row.cells[1:]) for row in rows]


def is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def is_square(rows: list[TextRow]) -> bool:
    """As a matrix of numbers alone is, with the same all along its diagonal. Empty cells at rows' ends do not count."""
    size = len(rows)
    return (
        2 < size <= max(len(row.cells) for row in rows)
        and not any(any(row.cells[size:]) for row in rows)
        and all(map(is_entry, chain(rows[0].cells, *(row.cells[:2] for row in rows))))
        and len({row.at(index) for index, row in enumerate(rows)}) == 1
    )


def _as_square(file: TopologyFile, rows: list[TextRow]) -> list[TextRow] | None:
    """A matrix that fills the file. Its empty rows and columns are routers, unless both lead, as margins do."""
    size = file.text.rstrip("\n").count("\n") + 1
    if len(rows) < size <= min(len(rows[0].cells), MAX_ROUTERS):
        by_line, empty = {row.line: row for row in rows}, [""] * size
        rows = [by_line.get(line, TextRow(line, empty)) for line in range(1, size + 1)]
    return rows if is_square(rows) and (any(rows[0].cells) or any(row.at(0) for row in rows)) else None


def _without_margin(rows: list[TextRow]) -> list[TextRow]:
    """A table need not start in a spreadsheet's first column, though its titles may."""

    def start(row: TextRow) -> int:
        return next((index for index, cell in enumerate(row.cells) if cell), 0)

    if not (margin := min(map(start, rows[-3:]))):
        return rows
    not_titles = (row for row in rows if sum(map(bool, row.cells)) > 2 or is_amount(row.at(start(row))))
    margin = min([margin, *map(start, not_titles)])
    return [row.holding(row.cells[margin:]) for row in rows]


def _with_corner(file: TopologyFile, rows: list[TextRow]) -> list[TextRow]:
    """R's write.table and pandas' to_string put no cell above the row numbers."""
    if any(len(row.cells) != len(rows[0].cells) + 1 for row in rows[1:]):
        return rows
    is_theirs = re.match(r'".*\n"1"| ++(\D|0 ).*\n0 ', "\n".join(file.lines[row.line - 1] for row in rows[:2]))
    cornered = [rows[0].holding(["", *rows[0].cells]), *rows[1:]]
    return cornered if is_theirs and TextTable(file, cornered).has_row_numbers else rows


def read_table(file: TopologyFile) -> TextTable | None:
    rows = read_rows(file)
    return TextTable(file, _as_square(file, rows) or _with_corner(file, _without_margin(rows))) if rows else None
