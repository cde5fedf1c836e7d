"""Sorts routers into priority classes by how little traffic they would concentrate as cores.

This is the traffic-concentration paper, III. A set of cores scores the sum over links of its mean row of the Broadcast
Matrix, to the power alpha; lower is better.
The work is done by generators that pause often, so that the caller can keep sending hellos.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, repeat
from operator import mul

from coretree.protocol.common.slices import Work
from coretree.protocol.cores.broadcast_matrix import PLAIN, MatrixTerms, broadcast_matrix
from coretree.wire.addresses import RouterId

EXACT_UP_TO = 12

Subset = tuple[RouterId, ...]


class _Chooser:
    def __init__(self, matrix: Mapping[RouterId, list[int]], alpha: float) -> None:
        self._matrix = matrix
        self._alpha = alpha
        self._links = max(map(len, matrix.values()))
        self._products: dict[RouterId, dict[RouterId, int]] = {router: {} for router in matrix}
        self._best: dict[Subset, Subset] = {}

    def best_subset(self, routers: Iterable[RouterId]) -> Work[Subset]:
        pool = tuple(sorted(routers, reverse=True))
        if pool not in self._best:
            if self._alpha == 2:
                yield from self._multiply_rows(pool)
            if len(pool) <= EXACT_UP_TO:
                subsets = (s for size in range(len(pool)) for s in combinations(pool, size + 1))
                self._best[pool] = yield from self._lowest(subsets)
            else:
                self._best[pool] = yield from self._descend(pool)
        return self._best[pool]

    def _multiply_rows(self, pool: Subset) -> Work[None]:
        """With alpha = 2 a score is a sum of dot products, whatever the number of links."""
        for position, one in enumerate(pool):
            for other in pool[position:]:
                if other not in self._products[one]:
                    product = sum(map(mul, self._matrix[one], self._matrix[other]))
                    self._products[one][other] = self._products[other][one] = product
                    yield self._links

    def _score(self, subset: Subset) -> tuple[float, int]:
        """The score, and the work that it took."""
        if self._alpha == 2:
            total = sum(sum(map(self._products[router].__getitem__, subset)) for router in subset)
            return total / len(subset) ** 2, 50 + len(subset) * (len(subset) + 10)
        sums = map(sum, zip(*(self._matrix[router] for router in subset), strict=True))
        score = math.fsum(map(math.pow, sums, repeat(self._alpha))) / len(subset) ** self._alpha
        # Rounded, so that sets that tie on paper tie here.
        return float(f"{score:.12g}"), 50 + self._links * (len(subset) + 4)

    def _lowest(self, subsets: Iterable[Subset]) -> Work[Subset]:
        """Ties go to the larger set, then to higher ids. Each subset is sorted from high to low."""
        best: tuple[float, int, Subset] = (-math.inf, 0, ())
        for subset in subsets:
            score, work = self._score(subset)
            best = max(best, (-score, len(subset), subset))
            yield work
        return best[2]

    def _descend(self, pool: Subset) -> Work[Subset]:
        """From both ends: from one router alone, no single step may be better though a large set is."""
        best_alone = yield from self._lowest((router,) for router in pool)
        ends = []
        for current in (best_alone, pool):
            while (better := (yield from self._lowest(_one_step_from(current, pool)))) != current:
                current = better
            ends.append(current)
        return (yield from self._lowest(ends))


def _one_step_from(subset: Subset, pool: Subset) -> Iterator[Subset]:
    """The subset itself, and each made by adding, dropping or swapping one router."""
    outside = [router for router in pool if router not in subset]
    for kept in (subset, *combinations(subset, len(subset) - 1)):
        if kept:
            yield kept
        for router in outside:
            yield tuple(sorted((*kept, router), reverse=True))


def priority_classes(
    next_hops: Mapping[RouterId, Mapping[RouterId, RouterId]],
    neighbors: Mapping[RouterId, Iterable[RouterId]],
    alpha: float,
    terms: MatrixTerms = PLAIN,
) -> Work[list[list[RouterId]]]:
    """The classes, best first."""
    chooser = _Chooser((yield from broadcast_matrix(next_hops, terms)), alpha)
    adjacent = {router: set(neighbors[router]) & neighbors.keys() - {router} for router in neighbors}
    for router, others in adjacent.items():
        for other in others:
            adjacent[other].add(router)
    worst_first: list[list[RouterId]] = []
    while True:
        # The columns of the Combination Matrix that are not all zero.
        picked: set[RouterId] = set()
        for router, others in adjacent.items():
            picked.update((yield from chooser.best_subset({router, *others})))
        unpicked = sorted(adjacent.keys() - picked)
        if not unpicked:
            break
        worst_first.append(unpicked)
        for router in unpicked:
            others = adjacent.pop(router)
            for other in others:
                adjacent[other] = (adjacent[other] | others) - {other, router}
            yield len(others) ** 2
    top = yield from chooser.best_subset(adjacent)
    classes = [sorted(top), sorted(adjacent.keys() - top), *reversed(worst_first)]
    return [routers for routers in classes if routers]
