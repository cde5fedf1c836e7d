"""An adjacency matrix: the cost from each row's router to each column's, with or without names along the edges."""

from collections.abc import Callable, Iterator
from itertools import combinations

from coretree.config.reader import display_name
from coretree.inputs.words import folded
from coretree.tools.topology.blueprint import Blueprint, RouterSpec, check_size
from coretree.tools.topology.formats import margins
from coretree.tools.topology.formats.cost_table import Matrix, trimmed
from coretree.tools.topology.formats.ends import named_ends
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.quantities import Meaning, is_entry, is_no_link, meaning_of
from coretree.tools.topology.formats.rows import (
    TextRow,
    has_row_numbers,
    is_numbering,
    is_square,
    read_rows,
    without_titles,
)
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.triangles import aligned_right, is_upper_triangle, triangles

# An edge list with no header has no more columns than this.
WIDEST_EDGE_LIST = 6
# So many rows and columns tell a matrix's shape.
SAMPLE = 100
# Times the greatest other cost.
STANDS_OUT = 3
_COULD_BE_EITHER = "it could be an adjacency matrix or an edge list: say which, with --format matrix or --format edges"


def _named_on_both_edges(top: list[str], body: list[TextRow]) -> Matrix | None:
    """Its rows are put in the order of its columns."""
    names = top[-len(body) :]
    by_name = {folded(row.cells[0]): row._replace(cells=row.cells[1:]) for row in body if row.cells}
    if len(top) - len(body) in (0, 1) and len(by_name) == len(body) and by_name.keys() == set(map(folded, names)):
        rows = [by_name[folded(name)] for name in names]
        return Matrix(names, aligned_right(rows) if is_upper_triangle(rows) else rows)
    return None


def _tops_a_full_mesh(top: list[int], rest: Matrix) -> bool:
    """There, links to all the others are no surprise, unless their costs rise or stand out, as ids do."""
    costs = [rest.value(*pair) or 0 for pair in combinations(range(min(rest.size, SAMPLE)), 2)]
    return all(costs) and top != sorted(top) and max(top) <= STANDS_OUT * max(costs)


def _all_numbers(rows: list[TextRow]) -> Matrix:
    """A square whose corner is like its diagonal. If it is symmetric, its top and left agree just as names do."""
    (corner, *top), line = rows[0].cells[: len(rows)], rows[0].line
    plain, named = Matrix(None, rows), _named_on_both_edges([corner, *top], rows[1:])
    whole = [name.removesuffix(".0") for name in top]
    has_blank_corner, is_numbered = not corner, is_numbering(whole)
    if not (named and (is_numbered or (has_blank_corner and all(map(str.isdigit, top))))):
        return plain
    # With a gap in a column, pandas writes all its costs as floats.
    has_floats = top == whole and any(c.endswith((".0", ",0")) for row in named.rows[:SAMPLE] for c in row.cells)
    is_symmetric = named.is_symmetric(SAMPLE)
    if has_floats or (is_numbered and (whole[0] == "0" or not is_symmetric)):
        return named
    if len(top) < 3:
        return plain
    if has_blank_corner and (is_numbered or not is_symmetric):
        return named._replace(doubt=f"line {line} is taken for names; if it holds costs, write 0 in its first cell")
    doubt = f"line {line} is taken for costs; if it holds names, write a word in its first cell"
    return plain if not is_numbered and _tops_a_full_mesh(list(map(int, top)), named) else plain._replace(doubt=doubt)


def _lacks_corner(rows: list[TextRow]) -> bool:
    return len(rows[0].cells) == len(rows) - 1 < len(rows[1].cells)


def _shapes(every_row: list[TextRow]) -> Iterator[Matrix]:
    """The matrices that these rows could be, the likeliest first."""
    rows = without_titles(every_row)
    if not rows or any(row.attributes is not None or not row.cells for row in rows):
        return
    yield from triangles(every_row[: -len(rows)], rows)
    if len(rows) < 2:
        return
    top, body, width = trimmed(rows[0].cells), rows[1:], max(len(trimmed(row.cells)) for row in rows)
    left, right = [row.cells[0] for row in rows], [row._replace(cells=row.cells[1:]) for row in rows]
    has_words, corner = not all(map(is_entry, top)), rows[0].cells[0]
    if is_square(rows) and is_no_link(corner) and not _lacks_corner(rows):
        yield from (_all_numbers(rows), Matrix(None, rows))
        return
    if len(body) > 1 and (has_words or not corner or _lacks_corner(rows) or is_numbering(top[-len(body) :])):
        yield from filter(None, [_named_on_both_edges(top, body)])
        if has_row_numbers(rows):
            if len(top) == width == len(rows) and not named_ends(top):  # as R writes one
                yield Matrix(top[1:], right[1:])
            return
    if 2 < len(set(top)) == len(top) == len(body) == width and not any(map(meaning_of, top[:WIDEST_EDGE_LIST])):
        yield Matrix(top, body)
    if width == len(set(left)) + 1 == len(rows) + 1:
        yield Matrix(left, right)
    if len(rows) in (width, len(rows[0].cells)) and is_entry(corner):
        yield Matrix(None, rows)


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
    if matrix.size > WIDEST_EDGE_LIST or matrix.is_no_edge_list:
        return True
    diagonal = [values[index, index] for index in indexes]
    if rows[0].cells[0] == "" and (matrix.names or is_square(rows)):
        if has_row_numbers(rows) and len(set(diagonal)) > 1 and _could_be_edge_list(matrix.rows):
            file.fail(_COULD_BE_EITHER)
        return True
    is_symmetric, is_empty = matrix.is_symmetric(WIDEST_EDGE_LIST), diagonal.count(0) == matrix.size
    if is_symmetric and is_empty and matrix.size > 2:
        return True
    if matrix.names:
        has_words = not all(map(is_entry, [rows[0].cells[0], *matrix.names]))
        return is_empty and (has_words or (matrix.size > 2 and _lacks_corner(rows)))
    if not (is_empty or (is_symmetric and len(set(diagonal)) == 1) or diagonal.count(0) == matrix.size - 1 > 2):
        return False
    if _could_be_edge_list(matrix.rows):
        file.fail(_COULD_BE_EITHER)
    return True


def _first(file: TopologyFile, rows: list[TextRow], fits: Callable[[Matrix, list[TextRow]], bool]) -> Matrix | None:
    for own, doubt in margins.trimmings(rows):
        if matrix := next((matrix for matrix in _shapes(own) if fits(matrix, own)), None):
            if doubt:
                file.warn(doubt)
            return matrix
    if problem := margins.mismatch(rows):
        file.fail(problem)
    return None


def recognised(file: TopologyFile, rows: list[TextRow]) -> Matrix | None:
    return _first(file, rows, lambda matrix, own: _is_meant(file, matrix, without_titles(own)))


def from_matrix(file: TopologyFile, matrix: Matrix) -> Blueprint:
    entries = []
    for one, row in enumerate(matrix.rows):
        absent = set(filter(is_no_link, set(row.cells)))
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
    if matrix.doubt:
        file.warn(matrix.doubt)
    if any({"x", "X"} & {*row.cells[:one], *row.cells[one + 1 :]} for one, row in enumerate(matrix.rows)):
        file.warn("an x is taken for no link; if it marks a link, write its cost")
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
    rows = read_rows(file)
    # Names that disagree would pass for a row and a column of bad costs.
    matrix = recognised(file, rows) if margins.mismatch(rows) else _first(file, rows, lambda matrix, own: True)
    if not matrix:
        file.fail("an adjacency matrix has as many rows as columns, and the same names along both edges")
    return from_matrix(file, matrix)
