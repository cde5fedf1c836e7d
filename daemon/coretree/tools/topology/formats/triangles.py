"""Matrices of which only one triangle is written, as in a road atlas."""

from collections.abc import Callable, Iterator

from coretree.tools.topology.formats.cost_table import Matrix, trimmed
from coretree.tools.topology.formats.quantities import is_amount, is_entry, is_no_link
from coretree.tools.topology.formats.rows import SPARE_ROWS, TextRow, is_numbering, is_square


def aligned_right(rows: list[TextRow]) -> list[TextRow]:
    return [row._replace(cells=[""] * (len(rows) - len(row.cells)) + row.cells) for row in rows]


def is_upper_triangle(rows: list[TextRow]) -> bool:
    """With its diagonal, or else with an empty last row."""
    lengths = [len(row.cells) for row in reversed(rows)]
    if lengths == list(range(1, len(rows) + 1)):
        return all(is_no_link(row.cells[0]) for row in rows)
    # A first cell with no link may as well start a whole row, which has its empty cells left off the end.
    return lengths == list(range(len(rows))) and (rows[0].is_spaced or not is_no_link(rows[0].cells[0]))


def _bare(rows: list[TextRow]) -> Matrix | None:
    """Rows with no names, each a cell longer than the last or each a cell shorter."""
    if all(row.cells[1:] and not row.cells[-1] for row in rows):  # each ends in a separator
        rows = [row._replace(cells=row.cells[:-1]) for row in rows]
    if len(rows) < 2:
        return None
    is_lower = [len(row.cells) for row in rows] == list(range(1, len(rows) + 1))
    if is_lower and all(is_no_link(row.cells[-1]) for row in rows):
        return Matrix(None, rows)
    if is_upper_triangle(rows):
        return Matrix(None, aligned_right(rows))
    empty = rows[0]._replace(cells=[])
    if len(rows) > 2 and (is_lower or is_upper_triangle([*rows, empty])):
        doubt = f"the rows are taken for one triangle of a matrix of {len(rows) + 1} routers, without its diagonal"
        return Matrix(None, [empty, *rows] if is_lower else aligned_right([*rows, empty]), doubt)
    return None


def _is_lower(rows: list[TextRow]) -> bool:
    """Each row has a cell more than the last, or is filled out with empty ones."""
    is_filled_in = len({len(row.cells) for row in rows}) == 1 and len(rows[0].cells) >= len(rows)
    is_tapered = all(len(row.cells) == count for count, row in enumerate(rows, 1))
    return (is_filled_in or is_tapered) and not any(any(row.cells[count:]) for count, row in enumerate(rows, 1))


def _named(rows: list[TextRow], column_of: Callable[[int], int]) -> Matrix | None:
    """Each row has a name, in the column that is given for its index, and its costs to those above."""
    if len(rows) < 3 or not _is_lower(rows):
        return None
    cells = [row.cells[: index + 1] for index, row in enumerate(rows)]
    names = [own.pop(column_of(index)) for index, own in enumerate(cells)]
    costs = [row._replace(cells=trimmed(own)) for row, own in zip(rows, cells, strict=True)]
    return Matrix(names, costs, is_no_edge_list=True) if all(names) and len(set(names)) == len(names) else None


def _atlas(rows: list[TextRow], title: TextRow | None) -> Matrix | None:
    """The first row is a name alone. `title` is the row above it, where PHYLIP counts the rows."""
    matrix = _named(rows, lambda index: 0)
    if not matrix or not matrix.names:
        return None
    has_diagonal_column = len(rows[0].cells) > len(rows)
    # With no link in them, the rows' last cells may as well be the diagonal.
    has_links = any(matrix.value(index, index - 1) != 0 for index in range(1, matrix.size))
    is_counted = title is not None and trimmed(title.cells) == [str(len(rows))]
    if not any(map(is_entry, matrix.names)):
        return matrix if has_links or has_diagonal_column or is_counted else None
    is_numbered = is_numbering(matrix.names)
    if has_links and (is_counted or (is_numbered and has_diagonal_column)):
        return matrix
    if (has_links and is_numbered) or (has_diagonal_column and all(map(str.isdigit, matrix.names))):
        return matrix._replace(doubt="the first column is taken for names; if it holds costs, add a diagonal of zeros")
    return None


def _below_title(rows: list[TextRow]) -> Matrix | None:
    """A lower triangle whose first row is not surely a name."""
    matrix = _named(rows, lambda index: 0)
    if matrix and matrix.names and not any(map(is_entry, matrix.names)):
        doubt = (
            f"line {rows[0].line} is taken for a title; if it names a router, end each row with a 0 for the diagonal"
        )
        return Matrix(matrix.names[1:], matrix.rows[1:], doubt)
    if len(rows[0].cells) == len(rows) > 2 and is_amount(rows[0].cells[0]) and _is_lower(rows) and not is_square(rows):
        return _bare([row._replace(cells=row.cells[:count]) for count, row in enumerate(rows, 1)])
    return None


def _chart(rows: list[TextRow]) -> Matrix | None:
    """Names on both edges, but for the row and the column that would be empty."""
    body = [row._replace(cells=row.cells[1:]) for row in rows[1:]]
    top, left, empty = trimmed(rows[0].cells)[1:], [row.cells[0] for row in rows[1:]], rows[0]._replace(cells=[])
    if len(top) != len(left) or len(top) < 2 or any(map(is_entry, top)):
        return None
    if top[1:] == left[:-1] and _is_lower(body):
        return Matrix([top[0], *left], [empty, *body])
    if top[:-1] == left[1:] and not any(any(row.cells[:index]) for index, row in enumerate(body)):
        return Matrix([left[0], *top], [*(row._replace(cells=["", *row.cells]) for row in body), empty])
    return None


def triangles(titles: list[TextRow], rows: list[TextRow]) -> Iterator[Matrix]:
    """Those that the rows could be, the likeliest first. A lower triangle's first rows look like titles."""
    every = titles + rows
    for start in range(max(len(titles) - SPARE_ROWS, 0), len(titles)):
        yield from filter(None, [_atlas(every[start:], every[start - 1] if start else None)])
    with_first = every[max(len(titles) - 1, 0) :]
    on_diagonal = _named(with_first, lambda index: index)
    if on_diagonal and not any(map(is_entry, on_diagonal.names or ())):
        yield on_diagonal
    bare = _bare(every) or _bare(with_first) or _bare(rows)
    yield from filter(None, [bare, _chart(rows), _below_title(with_first) if titles else None])
