"""Watches the chosen trees that cross this router, so that no group is looked at while its trees stay as they are."""

from coretree.protocol.modes.base import Services
from coretree.protocol.modes.selecting.selections import Selections
from coretree.wire.addresses import Group, RouterId
from coretree.wire.messages import Misplaced, TreeId

# Routes may still be moving.
REPORT_AFTER, REPORT_BY = 0.3, 3.0


class TreeWatch:
    def __init__(self, services: Services) -> None:
        self._forest = services.forest
        self._routed = services.routed
        # Whether each was rooted at the last look, and whether it had lost its root.
        self._conditions: dict[TreeId, tuple[bool, bool]] = {}
        self._report = services.context.debounce(REPORT_AFTER, REPORT_BY, self._report_misplaced)

    @property
    def settled(self) -> bool:
        return not self._report.running

    def routes_changed(self) -> None:
        if self._conditions:
            self._report.poke()

    def roots_joined_for(self, group: Group) -> list[RouterId]:
        """Of the trees on which a child has joined it, oldest first."""
        trees = self._forest.chosen_trees
        return [tree.id.root for tree in trees if any(group in branch.joined.keys for branch in tree.branches)]

    def groups_on_changed_trees(self) -> set[Group]:
        forest, before = self._forest, self._conditions
        self._conditions = {tree.id: (tree.rooted, forest.has_lost_its_root(tree.id)) for tree in forest.chosen_trees}
        if self._misplaced and not self._report.running:
            self._report.poke()
        changed = (tree for tree, condition in self._conditions.items() if condition != before.get(tree))
        return {user.group for tree in changed for user in forest.users_of(tree) if isinstance(user, Selections)}

    @property
    def _misplaced(self) -> list[TreeId]:
        return [tree.id for tree in self._forest.chosen_trees if tree.rooted and tree.misplaced]

    def _report_misplaced(self) -> None:
        """Until its groups have left it for a new instance."""
        for tree in self._misplaced:
            self._routed.send(RouterId(tree.owner), Misplaced(tree))
            self._report.poke()
