"""An edge list, once its layout is known: two routers a row, and optional numbers."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from coretree.config.reader import display_name
from coretree.inputs.words import folded
from coretree.tools.topology.blueprint import Blueprint, RouterSpec, check_size
from coretree.tools.topology.formats.links import LinkMaker
from coretree.tools.topology.formats.quantities import Meaning, is_amount, meaning_of, squeezed
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.tables.attributes import dictionary
from coretree.tools.topology.formats.tables.headings import Pair, router_pairs
from coretree.tools.topology.formats.tables.rows import TextRow

# With no header, these follow the two routers.
_BY_PLACE = ("cost", "delay", "loss", "bandwidth")
WIDEST_EDGE_LIST = 2 + len(_BY_PLACE)
# Under any other heading, a column of words alone holds remarks, and not mistakes.
_SURELY_NUMBERS = re.compile(
    r"cost|weight|metric|length|distance|(delay|latency)(ms)?|loss(percent)?|bandwidth(mbps|mbits)?|bw"
)
_WITH_SPACES = "names with spaces need quotes, or write_edgelist(..., delimiter=';')"
_IF_NO_NUMBER = "; use one separator throughout, quote a name that has spaces, and start a title with #"
_IF_A_MATRIX = "; a matrix needs as many rows as columns, and the same names along both edges"


def has_numbers(rows: list[TextRow], column: int) -> bool:
    return any(is_amount(row.at(column)) for row in rows)


def routers_in(rows: list[TextRow]) -> set[str]:
    return {cell for row in rows for cell in row.cells[:2]}


def could_be_links(rows: list[TextRow]) -> bool:
    return all(row.at(0) and row.at(1) not in ("", row.at(0)) and not row.cells[WIDEST_EDGE_LIST:] for row in rows)


def in_order(names: Iterable[str]) -> list[RouterSpec]:
    """Ids follow the names, so that the order of the rows decides nothing."""

    def naturally(name: str) -> list[str]:
        return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", folded(name))]

    return [RouterSpec(name) for name in sorted(names, key=naturally)]


class EdgeList(NamedTuple):
    rows: list[TextRow]
    header: TextRow | None = None
    # What the layout had to assume.
    doubt: str = ""

    @property
    def ends(self) -> Pair:
        """The routers' columns. pandas puts no heading above its row numbers."""
        headings = self.header.cells if self.header else []
        return (router_pairs(headings) or [(1, 2) if headings[3:] and not headings[0] else (0, 1)])[0]

    @property
    def links(self) -> list[TextRow]:
        """The header comes again where two files were joined."""
        if not self.header:
            return self.rows
        headings = list(map(folded, self.header.cells))
        return [row for row in self.rows if folded(row.at(0)) != headings[0] or [*map(folded, row.cells)] != headings]

    def read(self, file: TopologyFile) -> Blueprint:
        if self.doubt:
            file.warn(self.doubt)
        reader, rows = _EdgeReader(file, self), self.links
        check_size(file.name, len({folded(row.at(end)) for end in self.ends for row in rows} - {""}))
        for row in rows:
            with file.at(place := f"line {row.line}"):
                reader.add(place, row)
        return Blueprint("", in_order(reader.names.values()), reader.links.finish(), format="edges")


def _meanings_by_place(rows: list[TextRow]) -> dict[int, Meaning]:
    """After a cost, networkx may write an attribute that is no number."""
    every = {column: Meaning(quantity) for column, quantity in enumerate(_BY_PLACE, 2)}
    return {column: every[column] for column in every if has_numbers(rows, column) or not has_numbers(rows, 2)}


def _meanings_by_heading(file: TopologyFile, header: TextRow, ends: Pair, rows: list[TextRow]) -> dict[int, Meaning]:
    cells, pairs = header.cells, router_pairs(header.cells)
    known = {column: meaning for column, cell in enumerate(cells) if (meaning := meaning_of(cell))}
    if known.keys() & ends:
        file.fail(f"line {header.line}: the header needs two columns of routers, such as `from` and `to`")
    if len(pairs) > 1 or (not pairs and min(known, default=0) > max(ends) + 1):
        one, other = map(header.at, ends)
        file.warn(f"the routers are taken from {one!r} and {other!r}; to choose others, rename these columns")
    best: dict[str, int] = {}
    for column in sorted(known, key=known.__getitem__):
        quantity, rank, *_ = known[column]
        if best.setdefault(quantity, column) != column and known[best[quantity]].rank == rank:
            file.fail(f"line {header.line}: two columns give the {quantity}: remove one")
    for column, cell in enumerate(cells):
        if "cost" not in best and column not in ends and sorted(folded(cell)) == sorted("cost"):
            file.fail(f"line {header.line}: unknown column {cell!r}. Did you mean 'cost'?")
    return {c: known[c] for c in best.values() if _SURELY_NUMBERS.fullmatch(squeezed(cells[c])) or has_numbers(rows, c)}


class _EdgeReader:
    def __init__(self, file: TopologyFile, edge_list: EdgeList) -> None:
        rows, header, _ = edge_list
        self._file, self._header, self._ends = file, header, edge_list.ends
        self._meanings = _meanings_by_heading(file, header, self._ends, rows) if header else _meanings_by_place(rows)
        self._headings = header.cells if header else [""] * WIDEST_EDGE_LIST
        self._has_respelt = False
        self.names: dict[str, str] = {}
        self.links = LinkMaker(file)

    def add(self, place: str, row: TextRow) -> None:
        """Raises ValueError."""
        width = len(self._headings) if row.attributes is None else 2
        if any(row.cells[width:]):
            remedy = "quote a cell that holds the separator" if width > 2 or self._header else _WITH_SPACES
            remedy += _IF_A_MATRIX * (width > 2 and not self._header)
            raise ValueError(f"the row has more than {width} cells: {remedy}")
        one, other = (self._name(place, row.at(end)) for end in self._ends)
        if row.attributes is not None:
            self.links.add_edge(place, one, other, dictionary(row.attributes))
            return
        if one == other:
            raise ValueError(f"the link joins {one!r} to itself: remove it")
        for column, cell in enumerate(row.cells[:width]):
            if column not in self._ends and column not in self._meanings:
                self.links.ignore(self._headings[column] or f"column {column + 1}", cell)
        try:
            self.links.add_row(place, one, other, ((meaning, row.at(i)) for i, meaning in self._meanings.items()))
        except ValueError as error:
            hint = _IF_NO_NUMBER * str(error).endswith("not a number")
            raise ValueError(f"{error}{hint}") from None

    def _name(self, place: str, cell: str) -> str:
        if not cell:
            raise ValueError("a row needs two routers, with the same separator as the other rows, as in: A, B, 30")
        typed = display_name(cell)
        name = self.names.setdefault(folded(typed), typed)
        if name.split() != typed.split() and not self._has_respelt:
            self._has_respelt = True
            self._file.warn(f"{place}: {typed!r} is taken for {name!r}: names that differ only in case are one router")
        return name
