"""An adjacency matrix: the cost from each row's router to each column's, with or without names along the edges."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from coretree.config.reader import display_name
from coretree.inputs.words import folded
from coretree.tools.topology.blueprint import Blueprint, RouterSpec, check_size
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.quantities import Meaning, amount, is_amount, meaning_of
from coretree.tools.topology.formats.rows import TextRow, read_rows, without_titles
from coretree.tools.topology.formats.source import TopologyFile

# An edge list with no header has no more columns than this.
WIDEST_EDGE_LIST = 6
_NO_LINK = re.compile(r"|[+-]?0*[.,]?0*(e[+-]?\d+)?|-1(\.0*)?|inf|infinity|\u221e|nan|na|n/a|x|\u2013", re.IGNORECASE)


class Matrix(NamedTuple):
    # Those of the rows, if the file has any.
    names: list[str] | None
    rows: list[TextRow]

    @property
    def size(self) -> int:
        return len(self.rows)

    def value(self, row: int, column: int) -> float | None:
        """Zero for no link, and None for what is no number."""
        cells = self.rows[row].cells
        with suppress(ValueError):
            return 0 if column >= len(cells) or _is_no_link(cells[column]) else amount(cells[column], Meaning("cost"))
        return None


@lru_cache(1000)
def _is_no_link(cell: str) -> bool:
    return len(cell) < 40 and bool(_NO_LINK.fullmatch(folded(cell)))


def _is_entry(cell: str) -> bool:
    return _is_no_link(cell) or is_amount(cell)


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _named_on_both_edges(top: list[str], body: list[TextRow]) -> Matrix | None:
    """Its rows are put in the order of its columns."""
    names = top[-len(body) :]
    by_name = {folded(row.cells[0]): row._replace(cells=row.cells[1:]) for row in body if row.cells}
    if len(top) - len(body) in (0, 1) and len(by_name) == len(body) and by_name.keys() == set(map(folded, names)):
        return Matrix(names, [by_name[folded(name)] for name in names])
    return None


def _is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def _shapes(every_row: list[TextRow]) -> Iterator[Matrix]:
    """The matrices that these rows could be, the likeliest first."""
    rows = without_titles(every_row)
    if len(rows) < 2 or any(row.attributes is not None or not row.cells for row in rows):
        return
    top, body, width = _trimmed(rows[0].cells), rows[1:], max(len(_trimmed(row.cells)) for row in rows)
    left, right = [row.cells[0] for row in rows], [row._replace(cells=row.cells[1:]) for row in rows]
    has_corner = top[:1] == [""] or not all(map(_is_entry, top))
    # The top and the left of a symmetric matrix agree as names do, so numbers are names only if they must be.
    has_blank_diagonal = top[:1] == body[0].cells[1:2] == [""] and all(map(_is_entry, top))
    if len(body) > 1 and (has_corner or _is_numbering(top[-len(body) :])) and not has_blank_diagonal:
        yield from filter(None, [_named_on_both_edges(top, body)])
        if len(top) == width == len(rows) and not top[0] and _is_numbering(left[1:]):  # as R writes one
            yield Matrix(top[1:], right[1:])
    if 2 < len(set(top)) == len(top) == len(body) == width and not any(map(meaning_of, top[:WIDEST_EDGE_LIST])):
        yield Matrix(top, body)
    if width == len(set(left)) + 1 == len(rows) + 1:
        yield Matrix(left, right)
    if len(rows) in (width, len(rows[0].cells)):
        yield Matrix(None, rows)
    if [len(row.cells) for row in every_row] == list(range(1, len(every_row) + 1)):
        yield Matrix(None, every_row)


def _could_be_edge_list(rows: list[TextRow]) -> bool:
    return all(
        2 <= len(row.cells) <= WIDEST_EDGE_LIST and all(row.cells[:2]) and row.cells[0] != row.cells[1] for row in rows
    )


def _is_meant(file: TopologyFile, matrix: Matrix, rows: list[TextRow]) -> bool:
    """Asks if it could as well be an edge list."""
    indexes = range(min(matrix.size, WIDEST_EDGE_LIST))
    values = {(one, other): matrix.value(one, other) for one in indexes for other in indexes}
    # One bad cell is a mistake in a matrix.
    if list(values.values()).count(None) > (matrix.size > 2):
        return False
    if matrix.size > WIDEST_EDGE_LIST or (matrix.names and rows[0].cells[0] == ""):
        return True
    diagonal = [values[index, index] for index in indexes]
    is_symmetric = all(value == values[other, one] for (one, other), value in values.items())
    is_empty = diagonal.count(0) == matrix.size
    if is_symmetric and is_empty and matrix.size > 2:
        return True
    if matrix.names:
        return is_empty and not all(map(_is_entry, matrix.names))
    if not (is_empty or (is_symmetric and len(set(diagonal)) == 1) or diagonal.count(0) == matrix.size - 1 > 2):
        return False
    if _could_be_edge_list(matrix.rows):
        file.fail("it could be an adjacency matrix or an edge list: say which, with --format matrix or --format edges")
    return True


def recognised(file: TopologyFile, rows: list[TextRow]) -> Matrix | None:
    return next((matrix for matrix in _shapes(rows) if _is_meant(file, matrix, without_titles(rows))), None)


def from_matrix(file: TopologyFile, matrix: Matrix) -> Blueprint:
    entries = []
    for one, row in enumerate(matrix.rows):
        absent = set(filter(_is_no_link, set(row.cells)))
        entries.append([other for other, cell in enumerate(row.cells) if cell not in absent and other != one])
        if entries[-1] and entries[-1][-1] >= matrix.size:
            file.fail(f"line {row.line}: the matrix has {matrix.size} rows, and this one has more columns than that")
    if not any(entries):
        file.fail("no cell of the matrix is a link: write each link's cost, or 1")
    check_size(file.name, matrix.size, sum(map(len, entries)) // 2)
    try:
        names = list(map(display_name, matrix.names or [f"R{number + 1}" for number in range(matrix.size)]))
    except ValueError as error:
        file.fail(f"a router's name: {error}")
    if len(set(map(folded, names))) < matrix.size:
        file.fail("two rows of the matrix have the same name: rename one")
    is_triangle = len({other > one for one, others in enumerate(entries) for other in others}) < 2
    if not is_triangle and len({len(row.cells) for row in matrix.rows}) > 1:
        short = min(matrix.rows, key=lambda row: len(row.cells))
        if len(short.cells) < matrix.size:
            file.warn(f"line {short.line} has too few cells; those missing are taken to be at its end, with no link")
    links = LinkMaker(file, is_directed=not is_triangle)
    for one, (row, others) in enumerate(zip(matrix.rows, entries, strict=True)):
        for other in others:
            place = f"line {row.line}, under {names[other]}"
            try:
                links.add_row(place, names[one], names[other], [(Meaning("cost"), row.cells[other])])
            except ValueError as error:
                file.fail(f"{place}: {error}")
    return Blueprint("", list(map(RouterSpec, names)), links.finish())


def read(file: TopologyFile) -> Blueprint:
    matrix = next(_shapes(read_rows(file)), None)
    if not matrix:
        file.fail("an adjacency matrix has as many rows as columns, and the same names along both edges")
    return from_matrix(file, matrix)
