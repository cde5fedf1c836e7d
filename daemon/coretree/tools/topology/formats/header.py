"""Finds an edge list's header, if it has one, and what each column holds."""

import re
from typing import NamedTuple

from coretree.inputs.words import folded
from coretree.tools.topology.formats.ends import MOST_HEADINGS, likely_ends, named_ends, says_from, twin_ends
from coretree.tools.topology.formats.quantities import Meaning, is_absent, is_amount, meaning_of, squeezed
from coretree.tools.topology.formats.rows import (
    SPARE_ROWS,
    TextRow,
    comment_above,
    has_row_numbers,
    is_numbering,
    without_titles,
)
from coretree.tools.topology.formats.source import TopologyFile

_OF_NODES = re.compile(r"(node)?id (label|name)")
_SURELY_NUMBERS = re.compile(
    r"cost|weight|metric|length|distance|(delay|latency)(ms)?|loss(percent)?|bandwidth(mbps|mbits)?|bw"
)
_BY_PLACE = ("cost", "delay", "loss", "bandwidth")


class Columns(NamedTuple):
    ends: tuple[int, int]
    meanings: dict[int, Meaning]
    # Of the others, by their headings.
    unused: dict[int, str]
    header: TextRow | None = None

    @property
    def width(self) -> int:
        return 2 + len(self.meanings) + len(self.unused)


def _is_numeric(column: int, rows: list[TextRow]) -> bool:
    return any(is_amount(row.cells[column]) for row in rows[:200] if column < len(row.cells))


def _heads_numbers(cells: list[str], below: list[TextRow]) -> bool:
    """Further right than the third, such a word may belong to a title."""
    columns = (column for column, cell in enumerate(cells[2:], 2) if meaning_of(cell))
    return any(column == 2 or _is_numeric(column, below) for column in columns)


def _first_ends(headings: list[str]) -> tuple[int, int]:
    """pandas puts no heading above its row numbers."""
    return (0, 1) if headings[0] or len(headings) < 4 else (1, 2)


def _pairs(headings: list[str]) -> list[tuple[int, int]]:
    return likely_ends(headings) or twin_ends(headings)


def _ends_in(file: TopologyFile, rows: list[TextRow], index: int) -> tuple[int, int] | None:
    """The columns of the two routers, if this row is a header. Routers may have such names too, but then recur."""
    row, below = rows[index], rows[index + 1 :]
    cells, ends = row.cells[:MOST_HEADINGS], named_ends(row.cells)
    if row.attributes is not None or len(cells) < 2:
        return None
    has_figures = any(map(is_amount, cells[2:]))
    if not ends and not has_figures and not all(map(is_absent, cells[2:])):
        ends = next(iter(twin_ends(cells)), None)
    if not has_figures and (any(map(meaning_of, cells)) if ends else _heads_numbers(cells, below)):
        return ends or _first_ends(cells)
    has_from = ends and says_from(cells[ends[0]])
    if not has_from and (has_figures or not below or index):
        return None
    names = {folded(cell) for each in rows if each.cells != row.cells for cell in each.cells[:2]}
    if any(folded(cells[end]) in names for end in ends or (0, 1)):
        return None
    if has_from:
        return ends if below or not has_figures else None
    if ends and len(cells) == 2:
        file.warn(f"line {row.line} is taken for a header; if it is a link, put `from,to` above it")
    # Or else words, where the rows below have numbers.
    return ends or ((0, 1) if cells[2:] and all(cells[:3]) and _is_numeric(2, below) else None)


def _header_in_comment(file: TopologyFile, first: TextRow) -> TextRow | None:
    comment = comment_above(file, first)
    if first.attributes is not None or len(comment.cells) != len(first.cells) or not named_ends(comment.cells):
        return None
    meanings = [meaning.quantity for cell in comment.cells if (meaning := meaning_of(cell))]
    return comment if "cost" in meanings or len(meanings) == len(comment.cells) - 2 > 0 else None


def _holds_remarks(heading: str, column: int, rows: list[TextRow]) -> bool:
    """Under a heading that plainly means a number, a word is a mistake instead."""
    has_figures = any(is_amount(row.cells[column]) for row in rows if column < len(row.cells))
    return not has_figures and not _SURELY_NUMBERS.fullmatch(squeezed(heading))


def _from_header(file: TopologyFile, header: TextRow, ends: tuple[int, int], rows: list[TextRow]) -> Columns:
    if any(meaning_of(header.cells[end]) for end in ends):
        file.fail(f"line {header.line}: the header needs two columns of routers, such as `from` and `to`")
    pairs = _pairs(header.cells)
    first_number = next((index for index, cell in enumerate(header.cells) if meaning_of(cell)), 0)
    if len(pairs) > 1 or (not pairs and first_number > max(ends) + 1):
        one, other = (header.cells[end] for end in ends)
        file.warn(f"the routers are taken from {one!r} and {other!r}; to choose others, rename these columns")
    headings = {index: cell for index, cell in enumerate(header.cells) if index not in ends}
    known = sorted((meaning, index) for index, cell in headings.items() if (meaning := meaning_of(cell)))
    best: dict[str, tuple[Meaning, int]] = {}
    for meaning, index in known:
        if (
            best.setdefault(meaning.quantity, (meaning, index))[0].rank == meaning.rank
            and best[meaning.quantity][1] != index
        ):
            file.fail(f"line {header.line}: two columns give the {meaning.quantity}: remove one")
    meanings = {i: meaning for meaning, i in best.values() if not _holds_remarks(headings[i], i, rows)}
    unused = {index: cell or f"column {index + 1}" for index, cell in headings.items() if index not in meanings}
    for cell in (cell for cell in unused.values() if sorted(folded(cell)) == sorted("cost") and "cost" not in best):
        file.fail(f"line {header.line}: unknown column {cell!r}. Did you mean 'cost'?")
    return Columns(ends, meanings, unused, header)


def _without_counts(file: TopologyFile, rows: list[TextRow]) -> list[TextRow]:
    """Many programs start with the number of routers and of links."""
    if len(rows) < 2 or rows[0].attributes is not None:
        return rows
    (line, first, *_), rest = rows[0], rows[1:]
    first, names = list(filter(None, first)), {cell for row in rest for cell in row.cells[:2]}
    if first == list(map(str, range(len(first)))) and names:
        if not any(map(is_amount, names)):
            file.warn(f"line {line} is taken for the numbers of the columns, and not for a link")
            return rest
        if first[2:] and "0" not in names:
            file.warn(f"line {line} is read as a link; if it gives the numbers of the columns, start it with #")
    if len(first) != 2:
        return rows
    has_costs = all(any(row.cells[2:]) for row in rest)
    if all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in first):
        routers, links = map(int, first)
        if len(rest) == routers + links and has_costs:
            file.refuse("an Inet topology, with its routers listed before its links")
        if links == len(rest) and routers >= len(names):
            if has_costs or names.isdisjoint(first) or any(set(row.cells) == set(first) for row in rest):
                file.warn(f"line {line} is taken for the numbers of routers and links, and not for a link")
                return rest
            file.warn(f"line {line} is read as a link; if it gives the numbers of routers and links, start it with #")
            return rows
    if has_costs and len(rest) > 1:
        file.fail(f"line {line}: only this row has no cost: give it one, or start a title with #")
    if len(rest) > 1 and names.isdisjoint(first) and len(names) <= len(rest) + 1:
        file.warn(
            f"line {line} is read as a link, between routers that no other has; if it is a header, start it with #"
        )
    return rows


def find_columns(file: TopologyFile, rows: list[TextRow]) -> tuple[Columns, list[TextRow]]:
    """And the rows below any title and header."""
    rows = without_titles([row.without_arrows() for row in rows])
    if rows and _OF_NODES.fullmatch(" ".join(map(squeezed, rows[0].cells[:2]))) and not named_ends(rows[0].cells):
        file.refuse("a table of nodes", "give the table of edges, with a `source` and a `target` in each row")
    if has_row_numbers(rows) and len(rows[0].cells) > 2:
        header, *rows = (row._replace(cells=row.cells[1:]) for row in rows)
        # Columns with no names are numbered too.
        if not is_numbering([cell.removeprefix("V") for cell in header.cells]):
            return _from_header(file, header, (_pairs(header.cells) or [(0, 1)])[0], rows), rows
    for index, row in enumerate(rows[:SPARE_ROWS]):
        if ends := _ends_in(file, rows, index):
            if links_above := [each for each in rows[:index] if any(map(is_amount, each.cells[2:3]))]:
                file.warn(f"line {links_above[0].line} is ignored, since it stands above the header")
            return _from_header(file, row, ends, rows[index + 1 :]), rows[index + 1 :]
    if rows and (comment := _header_in_comment(file, rows[0])) and (ends := named_ends(comment.cells)):
        return _from_header(file, comment, ends, rows), rows
    rows = _without_counts(file, rows)
    meanings = {index: Meaning(quantity) for index, quantity in enumerate(_BY_PLACE, 2)}
    # After a cost, networkx may write an attribute that is no number.
    unused = {i: f"column {i + 1}" for i in meanings if i > 2 and _is_numeric(2, rows) and not _is_numeric(i, rows)}
    return Columns((0, 1), {i: meaning for i, meaning in meanings.items() if i not in unused}, unused), rows
