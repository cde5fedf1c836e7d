"""The dictionary that networkx writes after each edge."""

import ast
import re
from typing import Any

LONGEST_ATTRIBUTES = 2000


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
