"""Which mode each group uses: the longest configured range that holds it, or else the default."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from coretree.protocol.common.settings import DEFAULT_MODE, SOURCE_MODE, GroupRange
from coretree.wire.addresses import ROUTABLE, Group, GroupSpan


def _spans(routable: GroupSpan, ranges: Sequence[GroupRange]) -> list[tuple[GroupSpan, str]]:
    edges = {edge for each in ranges for edge in (each.prefix.first, each.prefix.last + 1)}
    edges = {routable.first, routable.last + 1, *(edge for edge in edges if routable.holds(Group(edge)))}
    spans: list[tuple[GroupSpan, str]] = []
    for first, end in pairwise(sorted(edges)):
        matches = [(r.prefix.length, r.mode) for r in ranges if r.prefix.holds(first)]
        mode = max(matches)[1] if matches else DEFAULT_MODE
        if spans and spans[-1][1] == mode:
            first = spans.pop()[0].first
        spans.append((GroupSpan(Group(first), Group(end - 1)), mode))
    return spans


class GroupMap:
    def __init__(self, ranges: Sequence[GroupRange]) -> None:
        # Disjoint, in order, and covering every routable group.
        self.spans = [span for routable in ROUTABLE.values() for span in _spans(routable, ranges)]
        self._firsts = [span.first for span, _ in self.spans]

    def mode_of(self, group: Group) -> str:
        return self.spans[bisect_right(self._firsts, group) - 1][1]

    def is_source_specific(self, group: Group) -> bool:
        return self.mode_of(group) == SOURCE_MODE
