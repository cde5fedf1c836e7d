"""Splits a table into cells, however a person, a spreadsheet or networkx wrote it."""

import ast
import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from coretree.inputs.words import quoted_words
from coretree.tools.topology.blueprint import MAX_LINKS, MAX_ROUTERS
from coretree.tools.topology.formats.quantities import is_amount, is_entry
from coretree.tools.topology.formats.source import TopologyFile

_ARROWS = ("-", "--", "->", "<->", "\u2013")
# Room for a title and a header.
SPARE_ROWS = 10
LONGEST_ATTRIBUTES = 2000
_ATTRIBUTES = re.compile(r"""[ \t,;|]\{(?=\s*+[}'"\d])""")
_BEFORE_ATTRIBUTES = re.compile(r"""[^{]*([^\w\s,;|"{])\{['}].*(?<=\})\s*""")
_TUPLE = re.compile(r"(?<![^ \t,;|])\((?:[^(),]++,)++[^(),]*+\)(?![^ \t,;|])")
# It would pass for a comment.
_SPREADSHEET_ERROR = re.compile(r"^#(REF!|N/A|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)(?=[,;\t])", re.MULTILINE)
# A comment, or Markdown's fence or the rule under its table's header.
_NO_ROW = re.compile(r"\s*+(#|```|(//|%+)(\s|$)|[|: ]*+---[-|: ]*$)")
_OPEN_CELL = re.compile(r'(^|[,;|\t]) ?"')
MOST_LINES_OF_A_CELL = 20
_NUMBER_THEN_COMMENT = re.compile(r"([\d.,]++(?:ms|%)?) *#.*")


class TextRow(NamedTuple):
    line: int
    cells: list[str]
    # networkx writes an edge's after it, as a dictionary. Reading that is slow, and left to `dictionary`.
    attributes: str | None = None
    is_spaced: bool = False

    def without_arrows(self) -> "TextRow":
        """As in `A -> B`. In a matrix, a dash is a cell."""
        return self._replace(cells=[cell for cell in self.cells if cell not in _ARROWS]) if self.is_spaced else self


def _literal(node: ast.expr | None) -> Any:
    """None for anything that is not a number, a text or a dictionary."""
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value) | float(value))):
            return -value
        case ast.Call(args=[ast.Constant() | ast.UnaryOp() as only]):  # np.float64(3.0), Decimal('3')
            return _literal(only)
        case ast.Dict(keys, values):
            return {str(_literal(key)): _literal(value) for key, value in zip(keys, values, strict=True)}
        case ast.Name(name):  # inf, nan
            return name
    return None


def dictionary(text: str) -> dict[str, Any]:
    """Raises ValueError."""
    if len(text) > LONGEST_ATTRIBUTES:
        raise ValueError(f"the attributes take more than {LONGEST_ATTRIBUTES} characters: write only those that matter")
    try:
        # What an object's repr puts in angle brackets is no Python.
        tree = ast.parse(re.sub(r": <[^<>]*>", ": None", text).rstrip("; "), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        tree = None
    if not isinstance(tree, ast.Dict):
        raise ValueError("a quote or a brace is not closed on this line, or what is in the braces is no dictionary")
    return dict(_literal(tree))


def _delimiter(lines: list[str]) -> str | None:
    """The mark that most lines have; None means spaces. A comma comes last, being also a decimal mark."""
    bare = [
        re.sub(r'"[^"]*"|\{.*| #.*', "x", _TUPLE.sub("x", line[:1000])).strip(" ").rstrip(";") for line in lines[:200]
    ]
    for mark in "\t;|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            return mark
    with_commas = sum("," in re.sub(r"\s\d+,\d+(?=\s|$)", "", line) for line in bare)
    return "," if with_commas >= len(bare) / 2 else None


def _with_usual_delimiter(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """networkx takes any. It shows before each edge's dictionary."""
    marks = {found and found[1] for found in (_BEFORE_ATTRIBUTES.fullmatch(line) for _, line in lines[:200])}
    if len(marks) != 1 or not (mark := marks.pop()):
        return lines
    parted = ((number, line.partition("{")) for number, line in lines)
    return [(number, ends.replace(mark, "\t") + brace + rest) for number, (ends, brace, rest) in parted]


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line and ", " in line:
        line = _TUPLE.sub(r'"\g<0>"', line)  # networkx's name for a node of a grid
    if not delimiter:
        line = line.rstrip("; ")
        plain = '"' not in line and "#" not in line
        return line.split() if plain else quoted_words(line, lambda word: not _NUMBER_THEN_COMMENT.fullmatch(word))
    if line.count('"') % 2:
        raise ValueError("a cell runs over two lines")
    if " # " in line and '"' not in line and delimiter not in line.partition(" # ")[2]:
        line = line.partition(" # ")[0]
    cells = list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
    if "#" in line and cells[2:] and (commented := _NUMBER_THEN_COMMENT.fullmatch(cells[-1])):
        cells[-1] = commented[1]
    return cells


def _row(number: int, line: str, delimiter: str | None) -> TextRow:
    start = _ATTRIBUTES.search(line) if "{" in line else None
    attributes = None
    if start and not line.count('"', 0, start.start()) % 2 and " #" not in line[: start.end()]:
        line, attributes = line[: start.start()], line[start.start() + 1 :]
    try:
        return TextRow(number, _cells(line, delimiter), attributes, not delimiter)
    except (ValueError, csv.Error):
        raise ValueError("a quote or a brace is not closed on this line") from None


def _joined(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A spreadsheet's quoted cell may run over several lines."""
    remaining = iter(lines)
    for number, line in remaining:
        for _, more in (
            islice(remaining, MOST_LINES_OF_A_CELL) if _OPEN_CELL.search(line) and line.count('"') % 2 else ()
        ):
            line += "\n" + more
            if more.count('"') % 2:
                break
        yield number, line


def comment_above(file: TopologyFile, row: TextRow) -> TextRow:
    """numpy and many people write a header as a comment. A `#` that is a cell of its own heads row numbers."""
    above = file.text.split("\n", row.line)[max(row.line - 2, 0)].strip()[:1000]
    text = above if re.match(r"#[,;|\t]", above) else above.lstrip("#%/ ")
    cells = text.split() if row.is_spaced else re.split(r"[,;|\t]", text)
    return TextRow(row.line - 1, [cell.strip(' "') for cell in cells] if _NO_ROW.match(above) else [])


def is_square(rows: list[TextRow]) -> bool:
    """As a matrix of numbers alone is, with the same all along its diagonal. Empty cells at rows' ends do not count."""
    size = len(rows)
    return (
        2 < size <= max(len(row.cells) for row in rows)
        and not any(any(row.cells[size:]) for row in rows)
        and all(map(is_entry, chain(rows[0].cells, *(row.cells[:2] for row in rows))))
        and len({"".join(row.cells[index : index + 1]) for index, row in enumerate(rows)}) == 1
    )


def _as_square(file: TopologyFile, rows: list[TextRow]) -> list[TextRow] | None:
    """A matrix that fills the file. Its empty rows and columns are routers, unless both lead, as margins do."""
    size = file.text.rstrip("\n").count("\n") + 1
    if rows and len(rows) < size <= min(len(rows[0].cells), MAX_ROUTERS):
        by_line, empty = {row.line: row for row in rows}, [""] * size
        rows = [by_line.get(line, TextRow(line, empty)) for line in range(1, size + 1)]
    return rows if is_square(rows) and (any(rows[0].cells) or any(row.cells[0] for row in rows)) else None


def _without_margin(rows: list[TextRow]) -> list[TextRow]:
    """A table need not start in a spreadsheet's first column, though its titles may."""

    def start(row: TextRow) -> int:
        return next((index for index, cell in enumerate(row.cells) if cell), 0)

    def is_title(row: TextRow) -> bool:
        filled = list(filter(None, row.cells))
        return len(filled) < 3 and not any(map(is_amount, filled[:1]))

    if not (margin := min(map(start, rows[-3:]), default=0)):
        return rows
    margin = min([margin, *(start(row) for row in rows if not is_title(row))])
    return [row._replace(cells=row.cells[margin:]) for row in rows]


def _with_corner(lines: list[tuple[int, str]], rows: list[TextRow]) -> list[TextRow]:
    """R's write.table and pandas' to_string put no cell above the row numbers."""
    if len(rows) < 2 or any(len(row.cells) != len(rows[0].cells) + 1 for row in rows[1:]):
        return rows
    is_theirs = re.match(r'".*\n"1"| ++(\D|0 ).*\n0 ', f"{lines[0][1]}\n{lines[1][1]}")
    cornered = [rows[0]._replace(cells=["", *rows[0].cells]), *rows[1:]]
    return cornered if is_theirs and has_row_numbers(cornered) else rows


def read_rows(file: TopologyFile) -> list[TextRow]:
    if error := _SPREADSHEET_ERROR.search(file.text):
        number = file.text.count("\n", 0, error.start()) + 1
        file.fail(f"line {number}: its first cell is the spreadsheet error {error[0]}: mend it, or remove the row")
    numbered = enumerate(file.text.split("\n"), 1)
    lines = [(n, line) for n, line in numbered if line.strip(' \t,;"') and not _NO_ROW.match(line)]
    if len(lines) > MAX_LINKS * (1 + file.reading.directed) + SPARE_ROWS:
        file.fail(f"the file has {len(lines)} rows, and the limit is {MAX_LINKS} links")
    lines = _with_usual_delimiter(lines)
    stated = re.fullmatch(r'"?sep=([^"])"?', lines[0][1].strip(" "), re.IGNORECASE) if lines else None
    delimiter = stated[1] if stated else _delimiter([line for _, line in lines])
    rows = []
    for number, line in _joined(lines[bool(stated) :]) if delimiter else lines:
        try:
            rows.append(_row(number, line, delimiter))
        except ValueError as error:
            file.fail(f"line {number}: {error}")
    rows = _as_square(file, rows) or _with_corner(lines, _without_margin(rows))
    if not delimiter and all(len(c) == 2 and c[0].count("-") == 1 and c[1][:1].isdigit() for _, c, *_ in rows):
        return [TextRow(line, [*cells[0].split("-"), cells[1]]) for line, cells, *_ in rows]
    return rows


def without_titles(rows: list[TextRow]) -> list[TextRow]:
    first = next((index for index, row in enumerate(rows) if len(row.cells) - row.cells.count("") > 1), 0)
    # In a matrix, a router with one link has a row like a title.
    starts = (0, len(rows) - len(rows[first].cells)) if first else ()
    return rows[next((start for start in starts if 0 <= start < first and is_square(rows[start:])), first) :]


def is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def has_row_numbers(rows: list[TextRow]) -> bool:
    """As pandas and R write them, under an empty corner. Sorting the rows shuffles them."""
    left = [row.cells[0] if row.cells else "" for row in rows]
    return len(rows) > 1 and not left[0] and is_numbering(sorted(left[1:], key=lambda cell: (len(cell), cell)))
