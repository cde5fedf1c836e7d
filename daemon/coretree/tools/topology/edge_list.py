"""An edge list, typed by hand or saved from a spreadsheet: two routers a row, then optional numbers."""

import ast
import csv
import re
from pathlib import Path
from typing import NamedTuple

from coretree.config.reader import MAX_COST, display_name
from coretree.errors import InputError
from coretree.inputs import toml
from coretree.inputs.text import read_text
from coretree.inputs.words import folded, parse_number, quoted_words, suggestion
from coretree.tools.topology import toml_file
from coretree.tools.topology.blueprint import MAX_LINKS, Blueprint, LinkSpec, Quality, RouterSpec, cost_from

_COLUMNS = ("from", "to", "cost", "delay", "loss", "bandwidth")
_HEADINGS = {
    **{column: column for column in _COLUMNS},
    **dict.fromkeys(("source", "src", "start", "node1", "router1", "nodea", "routera"), "from"),
    **dict.fromkeys(("target", "dst", "dest", "destination", "end", "node2", "router2", "nodeb", "routerb"), "to"),
    **dict.fromkeys(("weight", "metric", "length", "distance"), "cost"),
    **dict.fromkeys(("delayms", "latency", "latencyms"), "delay"),
    "losspercent": "loss",
    **dict.fromkeys(("bandwidthmbps", "bandwidthmbits", "bw"), "bandwidth"),
}
_UNITS = {"cost": "", "delay": "ms", "loss": "%", "bandwidth": "mbps"}
_ARROWS = ("-", "--", "->", "<->", "\u2013")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _delimiter(lines: list[str]) -> str | None:
    """The mark that most lines have; None means spaces. A comma comes last, being also a decimal mark."""
    bare = [re.sub(r'"[^"]*"|\{.*\}| #.*', "x", line[:1000]).strip(" ").rstrip(";") for line in lines[:200]]
    for mark in "\t;|":
        if sum(mark in line for line in bare) > len(bare) / 2:
            return mark
    with_commas = sum("," in re.sub(r"\s\d+,\d+(?=\s|$)", "", line) for line in bare)
    return "," if with_commas >= len(bare) / 2 else None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter:
        if line.count('"') % 2:
            raise ValueError("a cell runs over two lines")
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    else:
        # networkx writes an edge's attributes after it, as a dictionary.
        line, brace, attributes = line.partition(" {")
        cells = [cell for cell in quoted_words(line.rstrip("; ")) if cell not in _ARROWS]
        if brace:
            values = ast.literal_eval("{" + attributes)
            cells.append(str(values.get("cost", values.get("weight", 1))))
    return cells


def _rows(path: Path) -> list[_Row]:
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(n, line) for n, line in numbered if line.strip(' \t,;"') and not line.lstrip().startswith("#")]
    if len(lines) > MAX_LINKS + 10:
        raise InputError(f"{path}: the file has {len(lines)} rows, and the limit is {MAX_LINKS} links")
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.IGNORECASE) if lines else None
    delimiter = stated[1] if stated else _delimiter([line for _, line in lines])
    rows = []
    for number, line in lines[bool(stated) :]:
        try:
            rows.append(_Row(number, _split(line, delimiter)))
        except (ValueError, SyntaxError, AttributeError, TypeError, csv.Error):
            raise InputError(f"{path}: line {number}: a quote or a brace is not closed on this line") from None
    # A table need not start in a spreadsheet's first column.
    margin = min((next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows[-3:]), default=0)
    rows = [_Row(row.line, row.cells[margin:]) for row in rows]
    if not delimiter and all(len(c) == 2 and c[0].count("-") == 1 and c[1][:1].isdigit() for _, c in rows):
        return [_Row(line, [*cells[0].split("-"), cells[1]]) for line, cells in rows]
    return rows


def _heading(cell: str) -> str | None:
    return _HEADINGS.get(re.sub(r"[\W_]", "", folded(cell)))


def _columns(path: Path, rows: list[_Row]) -> tuple[list[str | None], list[_Row]]:
    """What each column holds, and the rows below any title and header."""
    for index, (line, cells) in enumerate(rows[:10]):
        columns = [_heading(cell) for cell in cells]
        if "from" in columns and "to" in columns:
            for cell, column in zip(cells, columns, strict=True):
                if column and columns.count(column) > 1:
                    raise InputError(f"{path}: line {line}: two columns give the {column}: remove one")
                if not column and "Did you" in (hint := suggestion(cell, _COLUMNS)):
                    raise InputError(f"{path}: line {line}: unknown column {cell!r}.{hint}")
            return columns, rows[index + 1 :]
        if len(cells) > 2 and columns[2] == "cost":
            return ["from", "to", *columns[2:]], rows[index + 1 :]
    titles = 0
    while titles < len(rows) - 1 and len(list(filter(None, rows[titles].cells))) < 2:
        titles += 1
    rows = rows[titles:]
    if len(rows) > 2 and len(rows[0].cells) == 2 and all(len(row.cells) > 2 for row in rows[1:]):
        raise InputError(
            f"{path}: line {rows[0].line}: only this row has no cost: give it one, or start a title with #"
        )
    return list(_COLUMNS), rows


def _number(values: dict[str | None, str], column: str, default: float) -> float:
    text = values.get(column, "").lower().removesuffix(_UNITS[column]).strip()
    try:
        return parse_number(text) if text else default
    except ValueError as error:
        raise ValueError(f"{column}: {error}; quote a name that has spaces, and start a title with #") from None


def _link(columns: list[str | None], cells: list[str], routers: dict[str, RouterSpec]) -> LinkSpec:
    if any(cells[len(columns) :]):
        raise ValueError(f"the row has more than {len(columns)} cells: quote a cell that holds the separator")
    values = dict(zip(columns, cells, strict=False))
    if not values.get("from") or not values.get("to"):
        raise ValueError("a row needs two routers, as in: A, B, 30")
    names = [display_name(values[end]) for end in ("from", "to")]
    one, other = (routers.setdefault(folded(name), RouterSpec(name)).name for name in names)
    if one == other:
        raise ValueError(f"the link joins {one!r} to itself: remove it")
    quality = Quality(
        toml_file.delay_ms(_number(values, "delay", 0)),
        toml_file.loss_percent(_number(values, "loss", 0)),
        toml_file.bandwidth_mbps(_number(values, "bandwidth", 0)),
    )
    return LinkSpec(one, other, cost_from(toml.number(0, MAX_COST)(_number(values, "cost", 1))), None, quality)


def _natural_order(router: RouterSpec) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", folded(router.name))]


def read_edge_list(path: Path) -> Blueprint:
    columns, rows = _columns(path, _rows(path))
    routers: dict[str, RouterSpec] = {}
    links = []
    for line, cells in rows:
        if [_heading(cell) for cell in cells] == columns:
            continue  # the header again, where two files were joined
        try:
            links.append(_link(columns, cells, routers))
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from None
    # Ids follow the names, so that the order of the rows decides nothing.
    return Blueprint(path.name, sorted(routers.values(), key=_natural_order), links)
