"""Which groups or flows are wanted where on one tree, at this router, and the joins and prunes that follow.

A repair may have thousands of joins to move, and each hop must install them all. So it first sends a wildcard, which
joins everything and spreads as any join does. The joins follow after a pause, and then the wildcard is pruned.
"""

import math
from collections.abc import Callable, Mapping, Sequence, Set

from coretree.protocol.common.context import Context
from coretree.protocol.common.slices import WORK_PER_GROUP, Slice
from coretree.protocol.mfib.group_set import KeySet
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.join_messages import Key

# A join that is only passed on.
WORK_PER_JOIN = WORK_PER_GROUP // 4


class Joins:
    def __init__(
        self, context: Context, local: KeySet[Key], all_know_wildcards: Callable[[], bool], resume: Callable[[], None]
    ) -> None:
        self._context = context
        self._all_know_wildcards = all_know_wildcards
        # The groups whose members here are served from this tree.
        self.local = local
        # The groups whose joins must be looked at again; None for all.
        self._changed: set[Key] | None = None
        self._is_repair = False
        # Those that can wait, since they are only to be pruned or a wildcard stands for them.
        self._put_off: set[Key] = set()
        self._pause = context.timer(resume)

    @property
    def settled(self) -> bool:
        return not self._put_off

    @property
    def has_work(self) -> bool:
        return self._changed != set() or bool(self._put_off and not self._pause.running)

    def set_local(self, considered: Set[Key], served: Set[Key]) -> bool:
        return self.note(self.local.remove((self.local.keys & considered) - served) | self.local.add(served))

    def note(self, groups: set[Key]) -> bool:
        """Returns whether there are any."""
        if self._changed is not None:
            self._changed |= groups
        return bool(groups)

    def note_all(self, is_repair: bool = False) -> None:
        self._changed = None
        self._is_repair |= is_repair

    def spread(
        self, branches: Sequence[Branch], parent: Branch | None, rooted: bool, knows_above: bool, allowed: Slice
    ) -> bool:
        """Joins toward the parent, and along the backbone, what members here and all the other branches want.

        While cut off, or unsure of what is wanted, nothing is pruned: the repair will most likely want it again.
        Returns whether everything that is wanted has been joined, if only by a wildcard.
        """
        if not self.has_work:
            return True
        may_prune = {}
        for branch in (each for each in branches if each is parent or each.on_backbone):
            if is_all_wanted := _is_all_wanted(branch, branches):
                branch.tell_wildcard(True)
            may_prune[branch] = (rooted if branch is parent else knows_above) and not is_all_wanted
        if self._changed is None:
            self._changed = self._review(branches, may_prune)
        self._tell(self._changed, branches, may_prune, allowed)
        if not self._pause.running:
            self._tell(self._put_off, branches, may_prune, allowed)
        return not self._changed

    def prune_wildcards(self, branches: Sequence[Branch]) -> None:
        """Once `spread` has finished. They follow the last of the joins that they stood for, so nothing is lost."""
        for branch in branches if self.settled else ():
            if branch.told_wildcard and not _is_all_wanted(branch, branches):
                branch.tell_wildcard(False)

    def _review(self, branches: Sequence[Branch], may_prune: Mapping[Branch, bool]) -> set[Key]:
        """Finds the groups that some branch must be told of. Returns those that it does not put off."""
        was_settled, due = self.settled, set[Key]()
        may_put_off = (self._is_repair or not was_settled) and self._all_know_wildcards()
        most_due = self._context.settings.wildcard_above if may_put_off else math.inf
        self._is_repair, self._put_off = False, set()
        has_boundary = any(branch.neighbor.interface.settings.boundary for branch in branches)
        for branch in may_prune:
            wanted = self.local.keys.union(*(other.joined.keys for other in branches if other is not branch))
            joins = wanted - branch.told
            # Each group must be looked at by itself to see whether it is barred.
            prunes = set() if not may_prune[branch] else branch.told if has_boundary else branch.told - wanted
            if len(joins) > most_due:
                branch.tell_wildcard(True)
            for keys in (joins, prunes):
                (self._put_off if len(keys) > most_due else due).update(keys)
        if was_settled and self._put_off:
            self._pause.restart(self._context.timing.wildcard_lead)
        return due

    def _tell(
        self, waiting: set[Key], branches: Sequence[Branch], may_prune: Mapping[Branch, bool], allowed: Slice
    ) -> None:
        """Of as many of those waiting as there is time for."""
        if not (waiting and may_prune):
            waiting.clear()
            return
        changed = allowed.take(waiting, WORK_PER_JOIN * len(may_prune))
        local, wanted = self.local.keys & changed, {branch: branch.wanted(changed) for branch in branches}
        for branch in may_prune:
            wanted_here = local.union(*(keys for other, keys in wanted.items() if other is not branch))
            branch.tell(changed, wanted_here, may_prune[branch])


def _is_all_wanted(of: Branch, branches: Sequence[Branch]) -> bool:
    return any(other.has_wildcard for other in branches if other is not of)
