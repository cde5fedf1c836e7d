"""Which mode each group uses: the longest configured range that holds it, or else the default."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from coretree.protocol.common.settings import DEFAULT_MODE, GroupRange
from coretree.wire.addresses import ROUTABLE, Group, GroupSpan


class GroupMap:
    def __init__(self, ranges: Sequence[GroupRange]) -> None:
        edges = {edge for each in ranges for edge in (each.prefix.first, each.prefix.last + 1)}
        edges = {ROUTABLE.first, ROUTABLE.last + 1, *(edge for edge in edges if ROUTABLE.holds(Group(edge)))}
        # Disjoint, in order, and covering every routable group.
        self.spans: list[tuple[GroupSpan, str]] = []
        for first, end in pairwise(sorted(edges)):
            matches = [(r.prefix.length, r.mode) for r in ranges if r.prefix.first <= first <= r.prefix.last]
            mode = max(matches)[1] if matches else DEFAULT_MODE
            if self.spans and self.spans[-1][1] == mode:
                first = self.spans.pop()[0].first
            self.spans.append((GroupSpan(Group(first), Group(end - 1)), mode))
        self._firsts = [span.first for span, _ in self.spans]

    def mode_of(self, group: Group) -> str:
        return self.spans[bisect_right(self._firsts, group) - 1][1]
