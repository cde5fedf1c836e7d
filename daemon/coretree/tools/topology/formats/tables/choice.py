"""The one place that decides among a table's layouts."""

from enum import Enum, auto

from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats.quantities import is_entry
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.tables import edge_layouts, matrix_layouts, misfits
from coretree.tools.topology.formats.tables.edge_list import WIDEST_EDGE_LIST, could_be_links
from coretree.tools.topology.formats.tables.matrix import Matrix
from coretree.tools.topology.formats.tables.table import TextTable, is_square, read_table

_COULD_BE_EITHER = "it could be an adjacency matrix or an edge list: say which, with --format matrix or --format edges"


class Evidence(Enum):
    """How much there is that a table with a matrix's shape is one."""

    SHAPE_ALONE = auto()
    LIKELY = auto()
    CERTAIN = auto()


def _evidence(matrix: Matrix, table: TextTable) -> Evidence:
    indexes = range(min(matrix.size, WIDEST_EDGE_LIST))
    # One bad cell is a mistake in a matrix.
    if sum(matrix.value(one, other) is None for one in indexes for other in indexes) > (matrix.size > 2):
        return Evidence.SHAPE_ALONE
    if matrix.size > WIDEST_EDGE_LIST or matrix.is_unmistakable:
        return Evidence.CERTAIN
    corner, diagonal = table.top.at(0), [matrix.value(index, index) for index in indexes]
    is_symmetric, is_uniform, zeros = matrix.is_symmetric(matrix.size), len(set(diagonal)) == 1, diagonal.count(0)
    if not corner and (matrix.names or is_square(table.rows)):
        return Evidence.LIKELY if table.has_row_numbers and not is_uniform else Evidence.CERTAIN
    if zeros == matrix.size > 2 and (is_symmetric or (matrix.names and table.lacks_corner)):
        return Evidence.CERTAIN
    if matrix.names:
        has_words = not all(map(is_entry, [corner, *matrix.names]))
        return Evidence.CERTAIN if zeros == matrix.size and has_words else Evidence.SHAPE_ALONE
    is_likely = zeros == matrix.size or (is_symmetric and is_uniform) or zeros == matrix.size - 1 > 2
    return Evidence.LIKELY if is_likely else Evidence.SHAPE_ALONE


def _as_matrix(file: TopologyFile, table: TextTable) -> Matrix | None:
    """By the first layout that fits with more than its shape. The shape is enough if a matrix was asked for."""
    mismatch, is_asked_for = misfits.mismatched_names(table), file.reading.format == "matrix"
    has_only_cells = all(row.cells and row.attributes is None for row in table.rows)
    for trimmed, doubt in matrix_layouts.trimmings(table) if has_only_cells else ():
        for matrix in filter(None, (layout(trimmed) for layout in matrix_layouts.LAYOUTS)):
            evidence = Evidence.CERTAIN if is_asked_for and not mismatch else _evidence(matrix, trimmed)
            if evidence is Evidence.LIKELY and could_be_links(matrix.rows):
                file.fail(_COULD_BE_EITHER)
            if evidence is not Evidence.SHAPE_ALONE:
                return matrix.doubting(doubt)
    if mismatch or is_asked_for:
        file.fail(mismatch or "an adjacency matrix has as many rows as columns, and the same names along both edges")
    return None


def read(file: TopologyFile) -> Blueprint:
    if not (table := read_table(file)):
        return Blueprint("", [], [])
    misfits.check_title(file, table)
    if file.reading.format != "edges" and (matrix := _as_matrix(file, table)):
        return matrix.read(file)
    table = edge_layouts.without_arrows(table)
    # The last layout fits any table, and reading it names the first row that is no link.
    edge_list = next(filter(None, (layout(table) for layout in edge_layouts.LAYOUTS)))
    misfits.check_links(file, table, edge_list)
    return edge_list.read(file)
