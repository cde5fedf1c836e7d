"""What is written along a matrix's edges: its size, its totals, and names that should agree."""

import re
from collections.abc import Iterator

from coretree.inputs.words import folded
from coretree.tools.topology.formats.cost_table import trimmed
from coretree.tools.topology.formats.quantities import is_entry, is_no_link, squeezed
from coretree.tools.topology.formats.rows import SPARE_ROWS, TextRow, is_square, without_titles

# `All` is pandas' word.
_TOTALS = re.compile(r"(grand|row|col(umn)?)?(total|sum)s?|all")
_SAME_NAMES = "a matrix needs the same names along both edges"


def _is_total(cell: str) -> bool:
    return bool(_TOTALS.fullmatch(squeezed(cell)))


def _starts_with_size(rows: list[TextRow]) -> bool:
    """The number of rows, and then that of the columns or of the links."""
    first = trimmed(rows[0].cells)
    if len(first) != 2 or not first[1].isdigit() or first[0] not in (str(len(rows) - 1), str(len(rows) - 2)):
        return False
    size = int(first[0])
    return any(is_square([row._replace(cells=row.cells[names:]) for row in rows[-size:]]) for names in (0, 1))


def _without_totals(rows: list[TextRow]) -> Iterator[tuple[list[TextRow], str]]:
    top, last = trimmed(rows[0].cells), rows[-1]
    has_column, has_row = any(map(_is_total, top[-1:])), any(map(_is_total, last.cells[:1]))
    if not (has_column or has_row):
        return
    width = max(len(trimmed(row.cells)) for row in rows)
    # A router of such a name has no link to itself.
    if has_column and has_row and all(map(is_no_link, last.cells[width - 1 :])):
        return
    if has_column:
        rows = [rows[0]._replace(cells=top[:-1]), *(row._replace(cells=row.cells[: width - 1]) for row in rows[1:])]
    totals = [f"line {last.line}"] * has_row + [f"the column {name!r}" for name in top[-1:] if has_column]
    verb = "are" if totals[1:] else "is"
    yield rows[: len(rows) - has_row], f"{' and '.join(totals)} {verb} taken for totals, and not for a router"


def trimmings(every_row: list[TextRow]) -> Iterator[tuple[list[TextRow], str]]:
    """The rows that may be the matrix itself, the likeliest first, each with what had to be guessed."""
    rows = without_titles(every_row)
    if len(rows) > 2:
        if _starts_with_size(rows):
            yield rows[1:], ""
        yield from _without_totals(rows)
    yield every_row, ""


def mismatch(every_row: list[TextRow]) -> str | None:
    """If the rows are plainly a matrix with names along both edges, the first name that only one edge has."""
    rows = without_titles(every_row)
    if len(rows) < 3 or not all(row.cells and all(map(is_entry, row.cells[1:])) for row in rows[1:SPARE_ROWS]):
        return None
    # The top's first cell may be a corner, or a name.
    top, body = trimmed(rows[0].cells), [row for row in rows[1:] if row.cells]
    columns, left = set(map(folded, top)), {folded(row.cells[0]) for row in body}
    if sum(not is_entry(name) for name in columns & left) < 2 or any(map(is_entry, top[1:])):
        return None
    for row in (row for row in body if folded(row.cells[0]) not in columns):
        return f"line {row.line}: the row {row.cells[0]!r} has no column: {_SAME_NAMES}"
    for name in (name for name in top[1:] if folded(name) not in left):
        return f"line {rows[0].line}: the column {name!r} has no row: {_SAME_NAMES}"
    return None
