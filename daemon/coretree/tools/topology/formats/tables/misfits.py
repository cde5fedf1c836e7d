"""Tables that would pass for a matrix or an edge list, and be misread. Each is refused for what it is."""

import re
from collections import Counter
from itertools import takewhile

from coretree.inputs.words import folded
from coretree.tools.topology.formats.quantities import is_amount, is_entry, meaning_of, squeezed
from coretree.tools.topology.formats.source import TopologyFile
from coretree.tools.topology.formats.tables.edge_list import EdgeList, routers_in
from coretree.tools.topology.formats.tables.headings import Pair, named_pairs
from coretree.tools.topology.formats.tables.rows import SPARE_ROWS, TextRow
from coretree.tools.topology.formats.tables.table import TextTable

_SAME_NAMES = "a matrix needs the same names along both edges"
_MIXED = "mixes separators: use the same one throughout the file, and quote a name that holds another"
_SPACED_NAME = "a space is taken for part of a name; if it parts two routers, use one separator throughout"
_LINKS_ALONE = "keep only the rows of the links"
# Between separators. An arrow is one, and so is the colon in `A B: 40`. A tuple is one word.
_WORD = re.compile(r"(?<![^\s,;|])(?!(?:--|<?->)\s)(?:\([^()]*+\)|[^\s,;|:]++(?=:$)|[^\s,;|]+)")
_COUNTS = re.compile(r"[\d\W]+")
_OF_NODES = re.compile(r"(node)?id (label|name)")
_OF_ROUTERS = re.compile(r"(?i)\W*+(nodes|vertices|routers|positions|coordinates)[\d\W]*|\W*+id\W+(x|lat|lon)\b.*")
_OF_PLACES = re.compile(r"(?i)\W++(node |router )?(positions|coordinates)\W*")
_SECTION = re.compile(r"(?i)[\d\W]*+(nodes|vertices|edges|links|arcs)[\d\W]*|(from to|source target)( \D.*)?")


def mismatched_names(table: TextTable) -> str | None:
    """If the rows are plainly a matrix with names along both edges, the first name that only one edge has."""
    # The top's first cell may be a corner, or a name.
    top, body = table.top.trimmed, table.body
    if any(map(is_entry, top[1:])) or not all(is_entry(cell) for row in body[:SPARE_ROWS] for cell in row.cells[1:]):
        return None
    columns, left = set(map(folded, top)), {folded(row.at(0)) for row in body}
    if sum(not is_entry(name) for name in columns & left) < 2:
        return None
    for row in (row for row in body if folded(row.at(0)) not in columns):
        return f"line {row.line}: the row {row.at(0)!r} has no column: {_SAME_NAMES}"
    for name in (name for name in top[1:] if folded(name) not in left):
        return f"line {table.top.line}: the column {name!r} has no row: {_SAME_NAMES}"
    return None


def _words(file: TopologyFile, row: TextRow, cells: list[str]) -> list[str]:
    """Those of the row's cells, split at every separator unless they are quoted."""
    line = file.lines[row.line - 1]
    return [word for cell in cells for word in ([cell] if f'"{cell}"' in line else _WORD.findall(cell))]


def _is_link(words: list[str]) -> bool:
    """Two routers and then numbers, or the headings of those."""
    return len(words) > 1 and all(is_amount(word) or meaning_of(word) for word in words[2:])


def check_title(file: TopologyFile, table: TextTable) -> None:
    """A first row that has another separator than the rest would pass for a title."""
    for title in table.titles[-1:]:
        words, names = _words(file, title, title.trimmed), routers_in(table.rows)
        is_row = len(words) == table.width > 1 and all(map(is_amount, words[2:]))
        if not is_row or names.isdisjoint(words[:2]) or words[:2] == [str(len(names)), str(len(table.rows))]:
            return
        if words[1] in names and (words[0] in names or words[2:]):
            file.fail(f"line {title.line} {_MIXED}")
        if words[0].isdigit() == words[1].isdigit():
            file.warn(f"line {title.line} is taken for a title; if it is a link, use one separator throughout")


def _check_names(file: TopologyFile, rows: list[TextRow], ends: Pair) -> None:
    """A table is split at one separator. Another would end up within a name, as in `A B,40` or `A,B 40`."""
    pairs = [list(map(row.at, ends)) for row in rows]
    split = [_words(file, row, pair) for row, pair in zip(rows, pairs, strict=True)]
    if split == pairs or not all(map(_is_link, split)):
        return
    # Split that way, the rows are links too. That is no better if all are one link, one is a loop, or a name that
    # stands at both ends is broken.
    links = {(words[0], words[1]) for words in split}
    has_loop = any(one == other and not is_entry(one) for one, other in links)
    at_both_ends = {one for one, _ in pairs} & {other for _, other in pairs}
    if len(links) == 1 < len(rows) or has_loop or not all(map(_WORD.fullmatch, at_both_ends)):
        return
    # It may be worse if it makes more routers of them, as of `New York,7018`, or gives different rows one link.
    may_be_worse = len(set().union(*links)) > len(set().union(*pairs)) or len(links) < len(set(map(tuple, pairs)))
    routers = {name for words in split for name in words[: 1 if words[2:] else 2]}
    is_regular = len({len(row.trimmed[2:]) + len(words) for row, words in zip(rows, split, strict=True)}) == 1
    for row, (one, other), words in zip(rows, pairs, split, strict=True):
        # In `Hub,Site 1` the number may well be part of a name, unless some router is called `Site`.
        is_in_doubt = [one, other] == [words[0], " ".join(words[1:])]
        is_mixed = (is_regular and words[1] in routers) if is_in_doubt else (is_regular or other not in at_both_ends)
        if is_mixed and words != [one, other]:
            if may_be_worse:
                file.warn(_SPACED_NAME)
                return
            file.fail(f"line {row.line} {_MIXED}")
    if is_regular and len(links) == len(rows) and len({other for _, other in links}) > 1:
        file.warn("a number after a space is taken for part of a name; if it is a cost, use one separator throughout")


def _check_joined_up(file: TopologyFile, rows: list[TextRow], ends: Pair) -> None:
    """Whatever has run into the names keeps them from recurring, so the network falls to pieces."""
    pairs = [(row.at(ends[0]), row.at(ends[1])) for row in rows]
    first = {one for one, _ in pairs}
    are_apart = len(set().union(*pairs)) == 2 * len(pairs) > 4
    if are_apart and all(" " in one + other for one, other in pairs):
        file.fail(f"no two links share a router, so it is likely that line {rows[0].line} {_MIXED}")
    parted = ((one, other.rsplit(None, 1)) for one, other in pairs)
    ends_in_cost = [(one, words[0]) for one, words in parted if words[1:] and is_amount(words[1])]
    if len(ends_in_cost) == len(pairs) > 1 and 2 * sum(one != name in first for one, name in ends_in_cost) > len(pairs):
        file.fail(f"line {rows[0].line} {_MIXED}")
    if len(set().union(*pairs)) > len(pairs) + 3:
        file.warn("the links leave the network in four parts or more: check the routers' names with `describe`")


def _shapes(rows: list[TextRow]) -> set[tuple[int, bool]]:
    """Each row's width, and whether its second cell is a number where a name of the first's kind should be."""
    return {(len(row.trimmed), is_entry(row.at(1)) and not (row.at(0) + row.at(1)).isdigit()) for row in rows}


def _check_sections(file: TopologyFile, rows: list[TextRow]) -> None:
    """Inet and many other programs list the routers, often with their positions, and then the links."""
    ids: set[str] = set()
    for row in takewhile(lambda row: row.at(0) not in ids, rows):
        ids.add(row.at(0))
    listed, links = rows[: len(ids)], rows[len(ids) :]
    if len(ids) < 2 or not links or not ids >= routers_in(links):
        return
    above = file.lines[: listed[0].line - 1][-SPARE_ROWS:]
    heading = "".join(above[-1:])
    counts = [int(word) for line in above if _COUNTS.fullmatch(line) for word in re.findall(r"\d{1,9}", line)]
    # In a list of routers, what follows a name is seldom another's.
    is_list = len(ids) > 2 * sum(row.at(1) in ids for row in listed)
    is_counted = counts == [len(ids), len(links)] or (len(ids) > 2 and counts[:2] == [len(ids), len(links)])
    is_announced = (len(ids) > 2 and counts[:1] == [len(ids)] and not counts[2:]) or _OF_ROUTERS.fullmatch(heading)
    has_figures = is_list and len(ids) > 2 and all(any(map(is_entry, row.cells[:2])) for row in listed)
    is_unlike = has_figures and listed[0].trimmed[2:] and _shapes(listed).isdisjoint(_shapes(links))
    if is_counted or (is_list and is_announced) or is_unlike:
        file.refuse("an Inet topology, or another with its routers listed before its links", _LINKS_ALONE)
    if has_figures and links[0].line > listed[-1].line + 1:
        file.warn(f"the rows above line {links[0].line} are read as links; if they list the routers, remove them")


def _check_kind(file: TopologyFile, headings: list[str], rows: list[TextRow]) -> None:
    if _OF_NODES.fullmatch(" ".join(map(squeezed, headings[:2]))) and not named_pairs(headings):
        file.refuse("a table of nodes", "give the table of edges, with a `source` and a `target` in each row")
    uses = Counter(cell for row in rows for cell in row.cells)
    if all(row.at(0).endswith(":") for row in rows) and any(row.at(0)[:-1] in uses for row in rows):
        file.refuse("an adjacency list", "write each link on a row of its own, with no colon")
    if not rows or file.reading.format:
        return
    for row in (row for row in rows if _SECTION.fullmatch(" ".join(row.trimmed))):
        # A router of such a name would recur.
        if any(uses[cell] == 1 for cell in row.cells[:2] if not cell.isdigit()):
            file.refuse(f"a file in sections, one of which starts at line {row.line}", _LINKS_ALONE)
    for number in range(rows[0].line, rows[-1].line):
        if _OF_PLACES.fullmatch(file.lines[number - 1]):
            file.refuse(f"a file in sections, one of which starts at line {number}", _LINKS_ALONE)
    _check_sections(file, rows)
    if _COUNTS.fullmatch(" ".join(rows[0].cells)):
        _check_sections(file, rows[1:])


def check_links(file: TopologyFile, table: TextTable, edge_list: EdgeList) -> None:
    top, rows = table.top, edge_list.links
    _check_kind(file, top.cells, rows)
    header = edge_list.header
    # A header vouches for the separator of the rows that fill it.
    is_vouched_for = header and named_pairs(header.cells) and all(row.at(len(header.trimmed) - 1) for row in rows)
    if not is_vouched_for and not file.reading.format:
        _check_names(file, rows, edge_list.ends)
        _check_joined_up(file, rows, edge_list.ends)
    if header:
        return
    if "\t\t" in file.text and not any(row.at(2) for row in rows) and any(row.trimmed[3:] for row in rows):
        file.warn("the third column, of costs, is empty; if tabs only line the cells up, leave one between each two")
    if rows[2:] and rows[0] is top and len(top.trimmed) == 2 and all(row.trimmed[2:] for row in rows[1:]):
        file.fail(f"line {top.line}: only this row has no cost: give it one, or start a title with #")
