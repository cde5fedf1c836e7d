"""The ways to lay out an edge list. Each layout gives the list if the table has its shape, or else None."""

import re

from coretree.inputs.words import folded
from coretree.tools.topology.formats.quantities import is_absent, is_amount, meaning_of
from coretree.tools.topology.formats.tables.edge_list import EdgeList, has_numbers, routers_in
from coretree.tools.topology.formats.tables.headings import MOST_HEADINGS, named_pairs, router_pairs, says_from
from coretree.tools.topology.formats.tables.rows import SPARE_ROWS, TextRow
from coretree.tools.topology.formats.tables.table import TextTable, is_numbering, without_first_column

# So many rows tell whether a column holds numbers.
SAMPLE = 200
_ARROWS = ("-", "--", "->", "<->", "\u2013")


def without_arrows(table: TextTable) -> TextTable:
    """As in `A -> B 5` and `A-B 5`. In a matrix, a dash is a cell."""
    rows = table.rows
    if not table.top.is_spaced:
        return table
    if all(len(row.cells) == 2 and row.cells[0].count("-") == 1 and row.cells[1][:1].isdigit() for row in rows):
        return table.of([row.holding([*row.cells[0].split("-"), row.cells[1]]) for row in rows])
    return table.of([row.holding([cell for cell in row.cells if cell not in _ARROWS]) for row in table.titles + rows])


def _has_figures(row: TextRow) -> bool:
    return row.attributes is not None or any(map(is_amount, row.cells[2:MOST_HEADINGS]))


def _names_routers(row: TextRow, table: TextTable) -> bool:
    """A router may be called `src` or `node1` too, but then it recurs."""
    others = set(map(folded, routers_in([each for each in table.rows if each.cells != row.cells])))
    return any(folded(row.at(end)) in others for end in (router_pairs(row.cells) or [(0, 1)])[0])


def _with_attributes(table: TextTable) -> EdgeList | None:
    """As networkx writes it."""
    return None if table.top.attributes is None else EdgeList(table.rows)


def _numbered_rows(table: TextTable) -> EdgeList | None:
    """As pandas and R write them. Columns with no names are numbered too."""
    if not table.has_row_numbers or len(table.top.cells) < 3:
        return None
    header, *rows = without_first_column(table.rows)
    return EdgeList(rows, None if is_numbering([cell.removeprefix("V") for cell in header.cells]) else header)


def _header_with_a_quantity(table: TextTable, index: int = 0) -> EdgeList | None:
    """Such as `cost`. Unless the routers' headings are known too, it is third, or stands above numbers."""
    row, *below = table.rows[index:]
    columns = [column for column, cell in enumerate(row.cells[:MOST_HEADINGS]) if meaning_of(cell)]
    is_in_place = any(column == 2 or (column > 2 and has_numbers(below[:SAMPLE], column)) for column in columns)
    fits = columns and not _has_figures(row) and (is_in_place or router_pairs(row.cells))
    return EdgeList(below, row) if fits else None


def _header_with_from_and_to(table: TextTable, index: int = 0) -> EdgeList | None:
    row, *below = table.rows[index:]
    says_so = row.attributes is None and any(says_from(row.cells[one]) for one, _ in named_pairs(row.cells)[:1])
    fits = says_so and not _names_routers(row, table) and (below or not _has_figures(row))
    return EdgeList(below, row) if fits else None


def _header_of_other_words(table: TextTable) -> EdgeList | None:
    """The first row, if it has a pair of headings, or a word where the others have numbers."""
    top, body = table.top, table.body
    pairs = named_pairs(top.cells) if all(map(is_absent, top.cells[2:])) else router_pairs(top.cells)
    is_words = pairs or (all(map(top.at, range(3))) and has_numbers(body, 2))
    if not body or not is_words or _has_figures(top) or _names_routers(top, table):
        return None
    doubt = f"line {top.line} is taken for a header; if it is a link, put `from,to` above it"
    return EdgeList(body, top, "" if top.cells[2:] else doubt)


def _header_further_down(table: TextTable) -> EdgeList | None:
    """Below titles that have several cells."""
    for index in range(1, min(len(table.rows), SPARE_ROWS)):
        if found := _header_with_a_quantity(table, index) or _header_with_from_and_to(table, index):
            links = [row.line for row in table.rows[:index] if is_amount(row.at(2))]
            return found._replace(
                doubt=f"line {links[0]} is ignored, since it stands above the header" if links else ""
            )
    return None


def _header_in_the_line_above(table: TextTable) -> EdgeList | None:
    """numpy and many people write it as a comment. A `#` that is a cell of its own heads row numbers."""
    text = table.file.lines[table.top.line - 2].strip()[:1000] if table.top.line > 1 else ""
    text = text if re.match(r"#[,;|\t]", text) else text.lstrip("#%/ ")
    for words in (re.split(r"[,;|\t]", text), text.split()):
        cells = [word.strip(' "') for word in words]
        quantities = [meaning.quantity for cell in cells if (meaning := meaning_of(cell))]
        is_known = "cost" in quantities or len(quantities) == len(cells) - 2 > 0
        if is_known and len(cells) == len(table.top.cells) and named_pairs(cells):
            return EdgeList(table.rows, TextRow(table.top.line - 1, cells))
    return None


def _numbered_columns(table: TextTable) -> EdgeList | None:
    line, cells, routers = table.top.line, table.top.trimmed, routers_in(table.body)
    if not routers or cells != list(map(str, range(len(cells)))):
        return None
    if not any(map(is_amount, routers)):
        return EdgeList(table.body, doubt=f"line {line} is taken for the numbers of the columns, and not for a link")
    doubt = f"line {line} is read as a link; if it gives the numbers of the columns, start it with #"
    return EdgeList(table.rows, doubt=doubt) if cells[2:] and "0" not in routers else None


def _line_of_counts(table: TextTable) -> EdgeList | None:
    """Many programs start with the numbers of routers and of links."""
    line, cells, body, routers = table.top.line, table.top.trimmed, table.body, routers_in(table.body)
    has_both = cells[1:] == [str(len(body))] and re.fullmatch(r"[0-9]{1,9}", cells[0])
    if not has_both or not 0 < len(routers) <= int(cells[0]):
        return None
    # A link would have a cost as the others do, would join known routers, and would not be given twice.
    if all(row.trimmed[2:] for row in body) or routers.isdisjoint(cells) or {*cells} in ({*row.cells} for row in body):
        return EdgeList(body, doubt=f"line {line} is taken for the numbers of routers and links, and not for a link")
    doubt = f"line {line} is read as a link; if it gives the numbers of routers and links, start it with #"
    return EdgeList(table.rows, doubt=doubt)


def _links_alone(table: TextTable) -> EdgeList:
    line, cells, routers = table.top.line, table.top.trimmed, routers_in(table.body)
    is_apart = len(cells) == 2 and routers.isdisjoint(cells) and len(table.body) >= max(2, len(routers) - 1)
    doubt = f"line {line} is read as a link, between routers that no other has; if it is a header, start it with #"
    return EdgeList(table.rows, doubt=doubt if is_apart else "")


LAYOUTS = (
    _with_attributes,
    _numbered_rows,
    _header_with_a_quantity,
    _header_with_from_and_to,
    _header_of_other_words,
    _header_further_down,
    _header_in_the_line_above,
    _numbered_columns,
    _line_of_counts,
    _links_alone,
)
