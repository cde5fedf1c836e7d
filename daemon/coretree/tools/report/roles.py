"""What each of a group's trees is doing, and which colour tells it from the others."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Literal, NamedTuple

Role = Literal["in use", "building", "leaving", "idle"]


class TreeFacts(NamedTuple):
    # Whether the group's packets are on it, or would be if a host beside it sent any.
    carries: bool
    # Whether it is being made, to replace another.
    is_new: bool
    # Whether every router on it holds it as a current tree, and reaches its root.
    is_settled: bool


class TreeRoles:
    """A tree that is not in use may be coming or going, which only its past tells."""

    def __init__(self) -> None:
        self.roles: dict[str, Role] = {}
        self.colours: dict[str, int] = {}

    def update(self, trees: Mapping[str, TreeFacts]) -> None:
        was_leaving = [tree for tree, role in self.roles.items() if role == "leaving" and tree in trees]
        self.roles = {tree: _role(facts, self.roles.get(tree)) for tree, facts in trees.items()}
        # Only the last to be replaced are worth a place in the picture.
        if any(role == "leaving" and tree not in was_leaving for tree, role in self.roles.items()):
            self.roles.update({tree: "idle" for tree in was_leaving if self.roles[tree] == "leaving"})
        coloured = [tree for tree, role in self.roles.items() if role != "idle"]
        self.colours = {tree: colour for tree, colour in self.colours.items() if tree in coloured}
        for tree in (tree for tree in coloured if tree not in self.colours):
            self.colours[tree] = _first_free(self.colours.values())


def _role(facts: TreeFacts, before: Role | None) -> Role:
    if facts.carries:
        return "in use"
    if facts.is_new and before in (None, "building"):
        return "building"
    if facts.is_settled or before in (None, "idle"):
        return "idle"
    return "building" if before == "building" else "leaving"


def _first_free(taken: Iterable[int]) -> int:
    used = set(taken)
    return next(colour for colour in count() if colour not in used)
