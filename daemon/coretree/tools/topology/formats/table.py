"""Rows of cells, which may be an edge list or a matrix."""

from coretree.tools.topology.blueprint import Blueprint
from coretree.tools.topology.formats import edge_list, matrix
from coretree.tools.topology.formats.rows import read_rows
from coretree.tools.topology.formats.source import TopologyFile


def read(file: TopologyFile) -> Blueprint:
    rows = read_rows(file)
    found = matrix.recognised(file, rows)
    blueprint = matrix.from_matrix(file, found) if found else edge_list.from_rows(file, rows)
    blueprint.format = "matrix" if found else "edges"
    return blueprint
