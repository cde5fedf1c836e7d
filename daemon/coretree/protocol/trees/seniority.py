"""Which joins a full branch keeps: those that were being served before it was made.

A new plan, a repair or a neighbour's restart makes new branches, and joins fill them in no useful order.
"""

from collections.abc import Callable, Iterable, Set
from itertools import islice
from typing import NamedTuple

from coretree.protocol.common.context import Context
from coretree.protocol.trees.branch import Branch
from coretree.protocol.trees.join_messages import Key
from coretree.wire.addresses import RouterId

# Time for a neighbour to restart, and for its hosts to answer it. An older branch displaces nothing.
SENIORITY_LASTS = 30.0


class _Served(NamedTuple):
    since: float
    neighbor: RouterId
    keys: Set[Key]


def _served_by(branch: Branch) -> _Served:
    return _Served(branch.since, branch.neighbor.id, branch.joined.keys)


class Seniority:
    def __init__(self, context: Context, branches: Callable[[], Iterable[Branch]]) -> None:
        self._context = context
        self._branches = branches
        # The branches that have lately gone, by their tree's root and their neighbour, and until when each counts.
        self._gone: dict[tuple[RouterId, RouterId], tuple[float, _Served]] = {}
        self._timer = context.timer(self._forget)

    def remember(self, branch: Branch) -> None:
        """It is about to go. Of branches that replace one another in a row, the first has the seniors."""
        if branch.joined.keys:
            until = self._context.clock.now + SENIORITY_LASTS
            self._gone.setdefault((branch.tree.root, branch.neighbor.id), (until, _served_by(branch)))
            self._timer.by(until)

    def exchange(self, full: Branch, refused: set[Key]) -> tuple[set[Key], set[Key]]:
        """Those of the refused that are to be let in, and as many that must make way for them."""
        seniors: set[Key] = set()
        juniors: set[Key] = set()
        if self._context.clock.now > full.since + SENIORITY_LASTS:
            return seniors, juniors
        served = [*map(_served_by, self._branches()), *(each for _, each in self._gone.values())]
        earlier = [each for each in served if each.since < full.since]
        earlier.sort(key=lambda each: (each.neighbor != full.neighbor.id, each.since))
        for rank, each in enumerate(earlier):
            if claims := (refused - seniors) & each.keys:
                lesser = full.joined.keys.difference(*(other.keys for other in earlier[: rank + 1]), juniors)
                seniors.update(sorted(claims)[: len(lesser)])
                juniors.update(islice(lesser, len(claims)))
        return seniors, juniors

    def _forget(self) -> None:
        self._gone = {key: gone for key, gone in self._gone.items() if gone[0] > self._context.clock.now}
        for until, _ in self._gone.values():
            self._timer.by(until)
