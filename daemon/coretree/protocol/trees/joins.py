"""Which groups or flows are wanted where on one tree, at this router, and the joins and prunes that follow."""

from collections.abc import Sequence, Set

from coretree.protocol.common.slices import WORK_PER_GROUP, Slice
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.join_messages import Key

# A join that is only passed on.
WORK_PER_JOIN = WORK_PER_GROUP // 4


class Joins:
    def __init__(self, local: KeySet[Key]) -> None:
        # The groups whose members here are served from this tree.
        self.local = local
        # The groups whose joins must be looked at again; None for all.
        self._changed: set[Key] | None = None

    def set_local(self, considered: Set[Key], served: Set[Key]) -> bool:
        return self.note(self.local.remove((self.local.keys & considered) - served) | self.local.add(served))

    def note(self, groups: set[Key]) -> bool:
        """Returns whether there are any."""
        if self._changed is not None:
            self._changed |= groups
        return bool(groups)

    def note_all(self) -> None:
        self._changed = None

    def spread(
        self, branches: Sequence[Branch], parent: Branch | None, rooted: bool, knows_above: bool, allowed: Slice
    ) -> bool:
        """Joins toward the parent, and along the backbone, what members here and all the other branches want.

        While cut off, or unsure of what is wanted above, nothing is pruned: the repair will most likely want it again.
        Returns whether it has finished.
        """
        if self._changed == set():
            return True
        told = [branch for branch in branches if branch is parent or branch.on_backbone]
        if not told:
            self._changed = set()
            return True
        if self._changed is None:
            self._changed = self.local.keys.union(*(each.joined.keys for each in branches), *(t.told for t in told))
        changed = allowed.take(self._changed, WORK_PER_JOIN * len(told))
        local, wanted = self.local.keys & changed, {branch: branch.wanted(changed) for branch in branches}
        for branch in told:
            wanted_here = local.union(*(keys for other, keys in wanted.items() if other is not branch))
            branch.tell(changed, wanted_here, may_prune=rooted if branch is parent else knows_above)
        return not self._changed
