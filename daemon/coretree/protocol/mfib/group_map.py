"""Which mode each group uses: the longest configured range that holds it, or else backbone."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from coretree.protocol.common.settings import GroupRange
from coretree.wire.addresses import FIRST_GROUP, LAST_GROUP

DEFAULT_MODE = "backbone"


class Span(NamedTuple):
    first: int
    last: int
    mode: str


class GroupMap:
    def __init__(self, ranges: Sequence[GroupRange]) -> None:
        edges = {edge for prefix, _ in ranges for edge in (prefix.first, prefix.last + 1)}
        edges = {FIRST_GROUP, LAST_GROUP + 1, *(edge for edge in edges if FIRST_GROUP < edge <= LAST_GROUP)}
        # Disjoint, in order, and covering every routable group.
        self.spans: list[Span] = []
        for first, end in pairwise(sorted(edges)):
            matches = [(prefix.length, mode) for prefix, mode in ranges if prefix.first <= first <= prefix.last]
            mode = max(matches)[1] if matches else DEFAULT_MODE
            if self.spans and self.spans[-1].mode == mode:
                first = self.spans.pop().first
            self.spans.append(Span(first, end - 1, mode))
        self._firsts = [span.first for span in self.spans]

    def mode_of(self, group: int) -> str:
        return self.spans[bisect_right(self._firsts, group) - 1].mode
