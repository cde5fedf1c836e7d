"""Aligned tables, and colour where a terminal shows it."""

import os
import sys
import unicodedata
from collections.abc import Iterable, Sequence

from coretree.inputs.words import listed

BOLD, RED, GREEN = 1, 31, 32


def styled(text: str, style: int) -> str:
    wanted = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return f"\x1b[{style}m{text}\x1b[0m" if wanted else text


def verdict(ok: bool, text: str) -> str:
    return styled(text, GREEN if ok else RED)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return listed(map(_cell, value)) or "-"
    return "-" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of numbers are aligned to the right. Without headings there is no first line."""
    values = list(rows)
    cells = [list(headings), *([_cell(value) for value in row] for row in values)][not headings :]
    columns = range(len(cells[0]) if cells else 0)
    widths = [max(_width(row[column]) for row in cells) for column in columns]
    kinds = [{type(row[column]) for row in values} - {type(None)} for column in columns]
    lines = []
    for row in cells:
        padded = []
        for text, width, kind in zip(row, widths, kinds, strict=True):
            padding = " " * (width - _width(text))
            padded.append(padding + text if kind and kind <= {int, float} else text + padding)
        lines.append("  ".join(padded).rstrip())
    if headings:
        lines[0] = styled(lines[0], BOLD)
    return "\n".join(lines)
