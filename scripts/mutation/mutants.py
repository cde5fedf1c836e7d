"""Every mutant that Cosmic Ray's operators make of some source files."""

import ast
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

_Position = tuple[int, int]

# On enums, small numbers and objects without `__eq__`, these swaps change nothing that a test could see.
IDENTITY_SWAPS = ("_Eq_Is", "_Is_Eq", "_NotEq_IsNot", "_IsNot_NotEq")


class Mutant(NamedTuple):
    path: Path
    line: int
    # The first line of its statement.
    statement: int
    operator: str
    occurrence: int

    def source(self) -> str:
        return str(mutate_code(self.path.read_text(), get_operator(self.operator)(), self.occurrence))

    def describe(self, root: Path) -> str:
        text = self.source().splitlines()[self.line - 1].strip()
        return f"{self.path.relative_to(root)}:{self.line}: {self.operator.removeprefix('core/')}: {text}"


def _annotations(module: ast.Module) -> Iterator[tuple[_Position, _Position]]:
    for node in ast.walk(module):
        if hint := getattr(node, "annotation", None) or getattr(node, "returns", None):
            yield (hint.lineno, hint.col_offset), (hint.end_lineno, hint.end_col_offset)


def mutants_of(path: Path) -> Iterator[Mutant]:
    """Type annotations are left alone: `int + None` fails on import, and would flatter the score."""
    source = path.read_text()
    module, nodes = ast.parse(source), list(ast_nodes(get_ast(source)))
    annotations = list(_annotations(module))
    starts = [node.lineno for node in ast.walk(module) if isinstance(node, ast.stmt)]
    for name in sorted(operator_names()):
        if get_operator(name).arguments() or name.endswith(IDENTITY_SWAPS):
            continue
        operator = get_operator(name)()
        # Cosmic Ray numbers an operator's occurrences in this order.
        positions = (start for node in nodes for start, _ in operator.mutation_positions(node))
        for occurrence, position in enumerate(positions):
            if not any(first <= position < last for first, last in annotations):
                statement = max(line for line in starts if line <= position[0])
                yield Mutant(path, position[0], statement, name, occurrence)
