"""Splits text into rows of cells, however a person, a spreadsheet or networkx wrote it."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from coretree.inputs.words import quoted_words
from coretree.tools.topology.blueprint import MAX_LINKS
from coretree.tools.topology.formats.source import TopologyFile

# Room for a title and a header.
SPARE_ROWS = 10
MOST_LINES_OF_A_CELL = 20
# A comment, or Markdown's fence or the rule under its table's header.
_NO_ROW = re.compile(r"\s*+(#|```|(//|%+)(\s|$)|[|: ]*+---[-|: ]*$)")
# It would pass for a comment.
_SPREADSHEET_ERROR = re.compile(r"^#(REF!|N/A|DIV/0!|VALUE!|NAME\?|NUM!|NULL!)(?=[,;\t])", re.MULTILINE)
_NUMBER_THEN_COMMENT = re.compile(r"([\d.,]++(?:ms|%)?) *#.*")
_OPEN_CELL = re.compile(r'(^|[,;|\t]) ?"')
# networkx writes a dictionary after each edge, takes any mark as a separator, and names a grid's nodes by tuples.
_ATTRIBUTES = re.compile(r"""[^\w"]\{(?=\s*+[}'"\d])""")
_ODD_SEPARATOR = re.compile(r"""[^{]*([^\w\s,;|"{])\{['}].*(?<=\})\s*""")
_TUPLE = re.compile(r"(?<![^ \t,;|])\((?:[^(),]++,)++[^(),]*+\)(?![^ \t,;|])")


class TextRow(NamedTuple):
    line: int
    cells: list[str]
    # networkx's dictionary, as it is written.
    attributes: str | None = None
    is_spaced: bool = False

    def holding(self, cells: list[str]) -> "TextRow":
        return self._replace(cells=cells)

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def trimmed(self) -> list[str]:
        """Without the empty cells at its end."""
        end = len(self.cells)
        while end and not self.cells[end - 1]:
            end -= 1
        return self.cells[:end]


def _separator(lines: list[str]) -> str | None:
    """The mark that most lines have; None means spaces. A comma comes last, being also a decimal mark."""
    odd = {found and found[1] for found in map(_ODD_SEPARATOR.fullmatch, lines)}
    if len(odd) == 1 and None not in odd:
        return odd.pop()
    bare = [
        re.sub(r'"[^"]*"|\{.*| #.*|\t# .*', "x", _TUPLE.sub("x", line[:1000])).strip(" ").rstrip(";") for line in lines
    ]
    for mark in "\t;|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            return mark
    with_commas = sum("," in re.sub(r"\s\d+,\d+(?=\s|$)", "", line) for line in bare)
    return "," if with_commas >= len(bare) / 2 else None


def _cells(line: str, separator: str | None) -> list[str]:
    if '"' not in line and ", " in line:
        line = _TUPLE.sub(r'"\g<0>"', line)
    if not separator:
        line = line.rstrip("; ")
        plain = '"' not in line and "#" not in line
        return line.split() if plain else quoted_words(line, lambda word: not _NUMBER_THEN_COMMENT.fullmatch(word))
    if line.count('"') % 2:
        raise ValueError
    line = line if separator == "\t" else line.replace("\t# ", " # ")
    if " # " in line and '"' not in line and separator not in line.partition(" # ")[2]:
        line = line.partition(" # ")[0]
    cells = list(map(str.strip, next(csv.reader([line], delimiter=separator, skipinitialspace=True))))
    if "#" in line and cells[2:] and (commented := _NUMBER_THEN_COMMENT.fullmatch(cells[-1])):
        cells[-1] = commented[1]
    return cells


def _row(file: TopologyFile, number: int, line: str, separator: str | None) -> TextRow:
    start = _ATTRIBUTES.search(line) if "{" in line else None
    attributes = None
    if start and not line.count('"', 0, start.start()) % 2 and " #" not in line[: start.end()]:
        line, attributes = line[: start.start()], line[start.start() + 1 :]
    try:
        return TextRow(number, _cells(line, separator), attributes, not separator)
    except (ValueError, csv.Error):
        file.fail(f"line {number}: a quote or a brace is not closed on this line")


def _joined(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A spreadsheet's quoted cell may run over several lines."""
    remaining = iter(lines)
    for number, line in remaining:
        is_open = line.count('"') % 2 and _OPEN_CELL.search(line)
        for _, more in islice(remaining, MOST_LINES_OF_A_CELL if is_open else 0):
            line += "\n" + more
            if more.count('"') % 2:
                break
        yield number, line


def read_rows(file: TopologyFile) -> list[TextRow]:
    """Without comments and blank rows."""
    if error := _SPREADSHEET_ERROR.search(file.text):
        number = file.text.count("\n", 0, error.start()) + 1
        file.fail(f"line {number}: its first cell is the spreadsheet error {error[0]}: mend it, or remove the row")
    lines = [(n, line) for n, line in enumerate(file.lines, 1) if line.strip(' \t,;"') and not _NO_ROW.match(line)]
    if len(lines) > MAX_LINKS * (1 + file.reading.directed) + SPARE_ROWS:
        file.fail(f"the file has {len(lines)} rows, and the limit is {MAX_LINKS} links")
    stated = re.fullmatch(r'"?sep=([^"])"?', lines[0][1].strip(" "), re.IGNORECASE) if lines else None
    separator = stated[1] if stated else _separator([line for _, line in lines[:200]])
    return [_row(file, *each, separator) for each in (_joined(lines[bool(stated) :]) if separator else lines)]
