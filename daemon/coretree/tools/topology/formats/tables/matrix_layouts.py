"""The ways to lay out an adjacency matrix. Each layout gives the matrix if the table has its shape, or else None."""

import re
from collections.abc import Iterator
from itertools import combinations

from coretree.inputs.words import folded
from coretree.tools.topology.formats.quantities import is_amount, is_entry, is_no_link, meaning_of, squeezed
from coretree.tools.topology.formats.tables.edge_list import WIDEST_EDGE_LIST
from coretree.tools.topology.formats.tables.headings import named_pairs
from coretree.tools.topology.formats.tables.matrix import Matrix
from coretree.tools.topology.formats.tables.rows import SPARE_ROWS, TextRow
from coretree.tools.topology.formats.tables.table import TextTable, is_numbering, is_square, without_first_column

# So many rows and columns tell a matrix's shape.
SAMPLE = 100
# Times the greatest other cost.
STANDS_OUT = 3
# `All` is pandas' word.
_TOTALS = re.compile(r"(grand|row|col(umn)?)?(total|sum)s?|all")


def _is_tapered(rows: list[TextRow]) -> bool:
    return all(len(row.cells) == count for count, row in enumerate(rows, 1))


def _tapered(rows: list[TextRow]) -> list[TextRow] | None:
    """A lower triangle, without any empty cells that fill its rows out."""
    is_filled_out = len({len(row.cells) for row in rows}) == 1 and len(rows[0].cells) >= len(rows)
    if (is_filled_out or _is_tapered(rows)) and not any(any(row.cells[count:]) for count, row in enumerate(rows, 1)):
        return [row.holding(row.cells[:count]) for count, row in enumerate(rows, 1)]
    return None


def _aligned(rows: list[TextRow]) -> list[TextRow] | None:
    """An upper triangle, with the cells that it leaves out. Its rows start on the diagonal, or the last is empty."""
    with_diagonal = _is_tapered(rows[::-1]) and all(is_no_link(row.at(0)) for row in rows)
    # A first cell with no link may as well start a whole row, which has its empty cells left off the end.
    without = not rows[-1].cells and _is_tapered(rows[-2::-1]) and (rows[0].is_spaced or not is_no_link(rows[0].at(0)))
    if with_diagonal or without:
        return [row.holding([""] * (len(rows) - len(row.cells)) + row.cells) for row in rows]
    return None


def _named_triangle(rows: list[TextRow], column: int) -> Matrix | None:
    """Each row has a name in that column, and its costs to those above."""
    costs = _tapered(rows) or []
    names = [row.cells.pop(column) for row in costs]
    return Matrix(names, costs, is_unmistakable=True) if all(names) and 2 < len(set(names)) == len(names) else None


def _named_by_both_edges(table: TextTable) -> Matrix | None:
    """Its rows are put in the order of its columns."""
    top, size = table.top.trimmed, len(table.body)
    names, by_name = top[-size:], {folded(row.at(0)): row for row in table.body}
    if len(top) - size in (0, 1) and len(by_name) == size > 1 and by_name.keys() == set(map(folded, names)):
        costs = without_first_column([by_name[folded(name)] for name in names])
        return Matrix(names, _aligned(costs) or costs)
    return None


def _atlas(table: TextTable) -> Matrix | None:
    """A lower triangle with names on the left. Its first row is a name alone, and so is among the titles."""
    titles = table.titles
    for start in range(len(titles))[-SPARE_ROWS:]:
        if not (matrix := _named_triangle(titles[start:] + table.rows, 0)) or not (names := matrix.names):
            continue
        has_diagonal = len(titles[start].cells) > matrix.size
        # With no link in them, the rows' last cells may as well be the diagonal.
        has_links = any(matrix.value(index, index - 1) != 0 for index in range(1, matrix.size))
        # As PHYLIP writes it.
        is_counted = start > 0 and titles[start - 1].trimmed == [str(matrix.size)]
        if not any(map(is_entry, names)):
            if has_links or has_diagonal or is_counted:
                return matrix
            if start == len(titles) - 1:
                doubt = "is taken for a title; if it names a router, end each row with a 0 for the diagonal"
                return Matrix(names[1:], matrix.rows[1:]).doubting(f"line {titles[start].line} {doubt}")
        elif has_links and (is_counted or (is_numbering(names) and has_diagonal)):
            return matrix
        elif (has_links and is_numbering(names)) or (has_diagonal and all(map(str.isdigit, names))):
            return matrix.doubting("the first column is taken for names; if it holds costs, add a diagonal of zeros")
    return None


def _names_on_diagonal(table: TextTable) -> Matrix | None:
    matrix = _named_triangle(table.titles[-1:] + table.rows, -1)
    return matrix if matrix and not any(map(is_entry, matrix.names or ())) else None


def _triangle(table: TextTable) -> Matrix | None:
    """With no names. A lower one's first row is among the titles."""
    lower = table.titles[-1:] + table.rows
    is_filled_out = table.titles and len(lower[0].cells) == len(lower) and is_amount(lower[0].at(0))
    unfilled = _tapered(lower) if is_filled_out and not is_square(lower) else None
    for rows in filter(None, (table.titles + table.rows, lower, table.rows, unfilled)):
        if all(row.cells[1:] and not row.cells[-1] for row in rows):  # each ends in a separator
            rows = [row.holding(row.cells[:-1]) for row in rows]
        is_lower, empty = _is_tapered(rows), rows[0].holding([])
        whole = rows if is_lower and all(is_no_link(row.cells[-1]) for row in rows) else _aligned(rows)
        if whole and len(rows) > 1:
            return Matrix(None, whole)
        if len(rows) > 2 and (whole := [empty, *rows] if is_lower else _aligned([*rows, empty])):
            doubt = f"the rows are taken for one triangle of a matrix of {len(whole)} routers, without its diagonal"
            return Matrix(None, whole).doubting(doubt)
    return None


def _chart(table: TextTable) -> Matrix | None:
    """A triangle with names on both edges, but for the row and the column that would be empty."""
    top, left, empty = table.top.trimmed[1:], [row.at(0) for row in table.body], table.top.holding([])
    if len(top) != len(left) or len(top) < 2 or any(map(is_entry, top)):
        return None
    costs = without_first_column(table.body)
    if top[1:] == left[:-1] and _tapered(costs):
        return Matrix([top[0], *left], [empty, *costs])
    if top[:-1] == left[1:] and not any(any(row.cells[:index]) for index, row in enumerate(costs)):
        return Matrix([left[0], *top], [*(row.holding(["", *row.cells]) for row in costs), empty])
    return None


def _square_of_numbers(table: TextTable) -> Matrix | None:
    """Its corner is like its diagonal. If it is symmetric, its top and left agree just as names would."""
    if not is_square(table.rows) or not is_no_link(table.top.at(0)) or table.lacks_corner:
        return None
    (corner, *top), line = table.top.cells[: len(table.rows)], table.top.line
    plain, named = Matrix(None, table.rows), _named_by_both_edges(table)
    whole = [name.removesuffix(".0") for name in top]
    is_numbered = is_numbering(whole)
    if not named or not (is_numbered or (not corner and all(map(str.isdecimal, top)))):
        return plain
    # With a gap in a column, pandas writes all its costs as floats.
    has_floats = top == whole and any(c.endswith((".0", ",0")) for row in named.rows[:SAMPLE] for c in row.cells)
    is_symmetric = named.is_symmetric(SAMPLE)
    if has_floats or (is_numbered and (whole[0] == "0" or not is_symmetric)):
        return named
    if len(top) < 3:
        return plain
    if not corner and (is_numbered or not is_symmetric):
        return named.doubting(f"line {line} is taken for names; if it holds costs, write 0 in its first cell")
    # In a full mesh, links to all the others are no surprise, unless their costs rise or stand out, as ids do.
    costs = [named.value(*pair) or 0 for pair in combinations(range(min(named.size, SAMPLE)), 2)]
    numbers = list(map(int, whole))
    if all(costs) and numbers != sorted(numbers) and max(numbers) <= STANDS_OUT * max(costs):
        return plain
    return plain.doubting(f"line {line} is taken for costs; if it holds names, write a word in its first cell")


def _names_on_both_edges(table: TextTable) -> Matrix | None:
    top = table.top.trimmed
    is_marked = not table.top.at(0) or table.lacks_corner or is_numbering(top[-len(table.body) :])
    # `1 200` is a cost that is badly written, and no name.
    has_words = not all(is_entry(cell.replace(" ", "")) for cell in top)
    return _named_by_both_edges(table) if is_marked or has_words else None


def _names_on_top(table: TextTable) -> Matrix | None:
    """R numbers the rows of one."""
    top, body = table.top.trimmed, table.body
    if table.has_row_numbers:
        fits = 2 < len(top) == len(table.rows) == table.width and not named_pairs(top)
        return Matrix(top[1:], without_first_column(body)) if fits else None
    fits = 2 < len(set(top)) == len(top) == len(body) == table.width
    return Matrix(top, body) if fits and not any(map(meaning_of, top[:WIDEST_EDGE_LIST])) else None


def _names_on_left(table: TextTable) -> Matrix | None:
    left = [row.at(0) for row in table.rows]
    fits = 1 < len(set(left)) == len(left) == table.width - 1 and not table.has_row_numbers
    return Matrix(left, without_first_column(table.rows)) if fits else None


def _no_names(table: TextTable) -> Matrix | None:
    size = len(table.rows)
    fits = size > 1 and size in (table.width, len(table.top.cells)) and is_entry(table.top.at(0))
    return Matrix(None, table.rows) if fits and not (size > 2 and table.has_row_numbers) else None


_TRIANGLES = (_atlas, _names_on_diagonal, _triangle, _chart)
LAYOUTS = (*_TRIANGLES, _square_of_numbers, _names_on_both_edges, _names_on_top, _names_on_left, _no_names)


def trimmings(table: TextTable) -> Iterator[tuple[TextTable, str]]:
    """The table without a line that gives its size, without its totals, and whole; each with what that assumes."""
    rows, top, last = table.rows, table.top.trimmed, table.rows[-1]
    # The number of rows, and then that of the columns or of the links.
    if len(top) == 2 < len(rows) and top[1].isdigit() and top[0] in (str(len(rows) - 1), str(len(rows) - 2)):
        costs = rows[-int(top[0]) :]
        if is_square(costs) or is_square(without_first_column(costs)):
            yield table.of(table.body), ""
    has_column, has_row = (bool(_TOTALS.fullmatch(squeezed(cell))) for cell in ("".join(top[-1:]), last.at(0)))
    # A router of such a name has no link to itself.
    is_router = has_column and has_row and all(map(is_no_link, last.cells[table.width - 1 :]))
    if len(rows) > 2 and (has_column or has_row) and not is_router:
        if has_column:
            rows = [table.top.holding(top[:-1]), *(row.holding(row.cells[: table.width - 1]) for row in table.body)]
        totals = [f"line {last.line}"] * has_row + [f"the column {name!r}" for name in top[-1:] if has_column]
        doubt = f"{' and '.join(totals)} {'are' if totals[1:] else 'is'} taken for totals, and not for a router"
        yield table.of(rows[: len(rows) - has_row]), doubt
    yield table, ""
