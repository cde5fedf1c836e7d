"""An edge list, typed by hand or saved by a spreadsheet or networkx: two routers a row, then optional numbers."""

import re
from collections.abc import Iterable

from coretree.config.reader import display_name
from coretree.inputs.words import folded
from coretree.tools.topology.blueprint import Blueprint, RouterSpec, check_size
from coretree.tools.topology.formats.header import Columns, find_columns
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.rows import TextRow, dictionary, read_rows
from coretree.tools.topology.formats.source import TopologyFile

_WITH_SPACES = "names with spaces need quotes, or write_edgelist(..., delimiter=';')"
_IF_A_MATRIX = "; a matrix needs as many rows as columns, and the same names along both edges"


def _natural_order(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", folded(name))]


def in_order(names: Iterable[str]) -> list[RouterSpec]:
    """Ids follow the names, so that the order of the rows decides nothing."""
    return [RouterSpec(name) for name in sorted(names, key=_natural_order)]


class _Rows:
    def __init__(self, file: TopologyFile, columns: Columns) -> None:
        self._file, self._columns = file, columns
        self._has_respelt = False
        self.names: dict[str, str] = {}
        self.links = LinkMaker(file)

    def add(self, row: TextRow) -> None:
        """Raises ValueError."""
        columns, place, cells = self._columns, f"line {row.line}", dict(enumerate(row.cells))
        width = columns.width if row.attributes is None else 2
        if any(row.cells[width:]):
            remedy = "quote a cell that holds the separator" if width > 2 or columns.header else _WITH_SPACES
            remedy += _IF_A_MATRIX * (width > 2 and not columns.header)
            raise ValueError(f"the row has more than {width} cells: {remedy}")
        one, other = (self._name(place, cells.get(end, "")) for end in columns.ends)
        if row.attributes is not None:
            self.links.add_edge(place, one, other, dictionary(row.attributes))
            return
        if one == other:
            raise ValueError(f"the link joins {one!r} to itself: remove it")
        for index in cells.keys() & columns.unused.keys():
            self.links.ignore(columns.unused[index], cells[index])
        try:
            self.links.add_row(place, one, other, ((meaning, cells.get(i)) for i, meaning in columns.meanings.items()))
        except ValueError as error:
            hint = "; quote a name that has spaces, and start a title with #" * str(error).endswith("not a number")
            raise ValueError(f"{error}{hint}") from None

    def _name(self, place: str, cell: str) -> str:
        if not cell:
            raise ValueError("a row needs two routers, as in: A, B, 30")
        typed = display_name(cell)
        name = self.names.setdefault(folded(typed), typed)
        if name.split() != typed.split() and not self._has_respelt:
            self._has_respelt = True
            self._file.warn(f"{place}: {typed!r} is taken for {name!r}: names that differ only in case are one router")
        return name


def _without_repeated_header(rows: list[TextRow], header: TextRow) -> list[TextRow]:
    """It comes again where two files were joined."""
    heading = list(map(folded, header.cells))
    return [
        row
        for row in rows
        if not row.cells or folded(row.cells[0]) != heading[0] or list(map(folded, row.cells)) != heading
    ]


def _is_adjacency_list(rows: list[TextRow]) -> bool:
    """As in `A: B C`."""
    firsts = [row.cells[0] for row in rows if row.cells]
    others = {cell for row in rows for cell in row.cells[1:]}
    return all(first.endswith(":") for first in firsts) and any(first[:-1] in others for first in firsts)


def from_rows(file: TopologyFile, every_row: list[TextRow]) -> Blueprint:
    columns, rows = find_columns(file, every_row)
    rows = _without_repeated_header(rows, columns.header) if columns.header else rows
    typed = {row.cells[end] for row in rows for end in columns.ends if end < len(row.cells)}
    if _is_adjacency_list(rows):
        file.refuse("an adjacency list", "write each link on a row of its own, with no colon")
    check_size(file.name, len(set(map(folded, typed)) - {""}))
    read_so_far = _Rows(file, columns)
    for row in rows:
        try:
            read_so_far.add(row)
        except ValueError as error:
            file.fail(f"line {row.line}: {error}")
    return Blueprint("", in_order(read_so_far.names.values()), read_so_far.links.finish())


def read(file: TopologyFile) -> Blueprint:
    return from_rows(file, read_rows(file))
