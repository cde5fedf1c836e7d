"""The cells of an adjacency matrix, once its shape is known."""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from coretree.tools.topology.formats.quantities import Meaning, amount, is_no_link
from coretree.tools.topology.formats.rows import TextRow


class Matrix(NamedTuple):
    # Those of the rows, if the file has any.
    names: list[str] | None
    rows: list[TextRow]
    # What had to be guessed about its shape.
    doubt: str = ""
    # Its shape alone says so.
    is_no_edge_list: bool = False

    @property
    def size(self) -> int:
        return len(self.rows)

    def value(self, row: int, column: int) -> float | None:
        """Zero for no link, and None for what is no number."""
        cells = self.rows[row].cells
        with suppress(ValueError):
            return 0 if column >= len(cells) or is_no_link(cells[column]) else amount(cells[column], Meaning("cost"))
        return None

    def is_symmetric(self, up_to: int) -> bool:
        pairs = combinations(range(min(self.size, up_to)), 2)
        return all(self.value(one, other) == self.value(other, one) for one, other in pairs)


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
